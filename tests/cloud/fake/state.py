"""Who has which address, as the network and as the API see it."""

import threading
import time
from typing import NamedTuple

from tests.netns.site import ip, ipv6


class Refusal(Exception):
    pass


class Call(NamedTuple):
    at: float
    caller: str
    action: str


class State:
    """Holders are the hosts' names. Every move really changes where the client's packets go."""

    def __init__(self, hosts, client):
        self.hosts, self._client = hosts, client
        self.addresses = []
        """Those that the user has allocated, or has made routes for."""
        self.delay = self.staleness = 0
        """Seconds until a move reaches the network, and from then until reads show it."""
        self.refusals = {}
        """An error code by (caller, action), where either may be "*"."""
        self.gates = {}
        """By the same key, an Event that a call waits for."""
        self.allowed = None
        self.calls, self.moves = [], []
        self.actual, self.shown = {}, {}
        self._timers = []

    def enter(self, caller, action):
        self.calls.append(Call(time.time(), caller, action))
        for key in ((caller, action), ("*", action), (caller, "*"), ("*", "*")):
            if gate := self.gates.get(key):
                gate.wait()
            if code := self.refusals.get(key):
                raise Refusal(code)
        if self.allowed is not None and f"ec2:{action}" not in self.allowed:
            raise Refusal("UnauthorizedOperation")

    def move(self, address, holder, table=None):
        """A route has its `table`."""
        self.moves.append((address, holder))
        self._after(self.delay, self._steer, address, holder, table)
        self._after(self.delay + self.staleness, self.shown.update, {(address, table): holder})

    def holder(self, address, table=None):
        return self.shown.get((address, table))

    def count(self, action, caller=None):
        return sum(c.action == action and caller in (None, c.caller) for c in self.calls)

    def close(self):
        for gate in self.gates.values():
            gate.set()
        for timer in self._timers:
            timer.cancel()
            timer.join()

    def _after(self, delay, call, *arguments):
        if not delay:
            call(*arguments)
            return
        self._timers.append(timer := threading.Timer(delay, call, arguments))
        timer.start()

    def _steer(self, address, holder, table):
        self.actual[address, table] = holder
        if host := self.hosts.get(holder):
            gateway = ipv6(host) if ":" in address else host.address
            ip(self._client, f"route replace {address} via {gateway}")
