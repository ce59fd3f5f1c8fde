"""The engine's one loop."""

import select
import socket
import time
from collections import Counter
from typing import Any

from vrrp_speaker.engine.runner import Node, Runner
from vrrp_speaker.engine.timers import Timers
from vrrp_speaker.engine.uplink import Uplink
from vrrp_speaker.kernel.view import Address
from vrrp_speaker.messages import HEARTBEAT, Report, RouterReport
from vrrp_speaker.protocol.config import RouterConfig
from vrrp_speaker.protocol.drops import Drop
from vrrp_speaker.protocol.machine import State

# Enough for an advert of every router, and few enough that a flood cannot starve the timers.
_PACKETS_PER_TURN = 512


class Engine:
    def __init__(self, node: Node, uplink: Uplink, stop_signal: socket.socket) -> None:
        self._node, self._uplink, self._stop_signal = node, uplink, stop_signal
        self._runners: dict[str, Runner] = {}
        self._by_wire: dict[tuple[bytes, int], Runner] = {}
        self._timers = Timers()
        self._touched: set[Runner] = set()
        self._stopping = False
        self._upkeep_at = 0.0
        self._revision = 0
        self._drops: Counter[str] = Counter()
        self._summaries: dict[Runner, object] = {}
        self._reported: dict[str, RouterReport] = {}
        self._report_due = False

    def run(self) -> None:
        """Until told to stop, or the agent has gone, and every router has handed over."""
        while self._runners or not self._stopping:
            self._turn()

    def _turn(self) -> None:
        node, uplink = self._node, self._uplink
        sources: list[Any] = [node.view, node.adverts]
        if not self._stopping:
            sources += [uplink, self._stop_signal]
        timeout = max(0, min(self._timers.next, self._upkeep_at) - time.monotonic())
        readable, writable, _ = select.select(sources, [uplink] * uplink.backed_up, [], timeout)
        now = time.monotonic()
        if writable:
            uplink.flush()
        if node.view in readable:
            changed, removed = node.view.follow()
            if changed:
                self._reconcile(now, removed)
        if uplink in readable and (plan := uplink.receive()):
            self._revision = plan.revision
            self._apply(plan.routers, now)
        if not self._stopping and (uplink.closed or self._stop_signal in readable):
            self._stopping = True
            self._apply([], now)
        # Packets come before timers: after a stall, the advert that seems missing is waiting.
        if node.adverts in readable:
            self._receive(now)
        if now >= self._upkeep_at:
            self._upkeep(now)
        self._tick(now)
        if self._report_due and not uplink.backed_up:
            self._report()

    def _apply(self, configs: list[RouterConfig], now: float) -> None:
        names = {config.name for config in configs}
        dropped = {
            (runner.machine.config.source, runner.machine.config.vrid): name
            for name, runner in self._runners.items()
            if name not in names
        }
        for config in configs:
            if config.name not in self._runners:
                # On the wire a renamed router is the same router.
                old_name = dropped.pop((config.source, config.vrid), None)
                runner = self._runners.pop(old_name) if old_name else Runner(config, self._node)
                self._runners[config.name] = runner
            self._runners[config.name].configure(config, now)
        for name, runner in self._runners.items():
            if name not in names:
                runner.stop(now)
        self._touched.update(self._runners.values())
        self._index()

    def _index(self) -> None:
        self._by_wire = {
            (runner.channel.source, runner.machine.config.vrid): runner
            for runner in sorted(self._runners.values(), key=lambda runner: runner.wanted)
        }
        self._summaries = {r: self._summaries.get(r) for r in self._runners.values()}
        self._report_due = True

    def _reconcile(self, now: float, removed: set[Address] | None) -> None:
        for runner in self._runners.values():
            runner.reconcile(now, removed)
        self._touched.update(self._runners.values())

    def _receive(self, now: float) -> None:
        wall = time.time()
        for source, destination, payload in self._node.adverts.receive(_PACKETS_PER_TURN):
            if len(payload) < 2:
                self._drops[Drop.TRUNCATED] += 1
            elif runner := self._by_wire.get((destination, payload[1])):
                runner.receive(payload, source, now, wall)
                self._touched.add(runner)
            else:
                self._drops[Drop.UNKNOWN_ROUTER] += 1

    def _upkeep(self, now: float) -> None:
        """Renew the addresses, give faulty routers another try, and show that we are alive."""
        self._upkeep_at = (now // HEARTBEAT + 1) * HEARTBEAT
        if refused := self._node.vips.renew():
            self._reconcile(now, refused)
        for runner in self._runners.values():
            if runner.machine.state is State.FAULT:
                runner.reconcile(now, set())
                self._touched.add(runner)
        self._report_due = True

    def _tick(self, now: float) -> None:
        touched, self._touched = self._touched.union(self._timers.expired(now)), set()
        for runner in touched:
            while runner.machine.due <= now:
                runner.tick(now)
            self._timers.watch(runner)
            if runner in self._summaries and self._summaries[runner] != runner.summary:
                self._summaries[runner] = runner.summary
                self._report_due = True
        if any(runner.finished for runner in touched):
            self._runners = {name: r for name, r in self._runners.items() if not r.finished}
            self._index()

    def _report(self) -> None:
        before, self._reported = self._reported, {n: r.report() for n, r in self._runners.items()}
        changes = {
            name: self._reported.get(name)
            for name in before | self._reported
            if before.get(name) != self._reported.get(name)
        }
        self._uplink.send(Report(self._revision, changes, dict(self._drops)))
        self._report_due = False
