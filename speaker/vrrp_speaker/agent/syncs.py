"""Runs the connection-tracking sync while some router asks for it, and holds preemption back."""

import asyncio
import json
import logging
import sys
import time
from contextlib import suppress
from math import inf

from vrrp_api.speaker import SyncState
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.conntrack.orders import Order, Word
from vrrp_speaker.protocol.config import RouterConfig

log = logging.getLogger(__name__)

_RESTART_DELAY = 2.0
_ENDED = "the sync process has ended; see the speaker's log"


class Syncs:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._configs: dict[str, RouterConfig] = {}
        self._orders: dict[str, Order] = {}
        self._words: dict[str, Word] = {}
        self._waits_until: dict[str, float] = {}
        self._task: asyncio.Task[None] | None = None
        self._orders_out: asyncio.StreamWriter | None = None
        self._timer: asyncio.TimerHandle | None = None

    def step(self) -> None:
        """Call after any change."""
        supervisor = self._supervisor
        # One that has left the plan is followed until it has handed over.
        leaving = {name: c for name, c in self._configs.items() if name in supervisor.routers}
        self._configs = leaving | {config.name: config for config in supervisor.plan.routers}
        orders = {name: self._order(c) for name, c in self._configs.items() if c.conntrack}
        if not orders and not self._orders:
            return
        if orders != self._orders:
            self._orders = orders
            self._send_orders()
        if orders and not self._task:
            self._task = asyncio.create_task(self._keep_running())
        self._publish()

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _order(self, config: RouterConfig) -> Order:
        assert config.conntrack
        reports, report = self._supervisor.routers, self._supervisor.routers.get(config.name)
        group = [
            c
            for c in self._configs.values()
            if c is config or (c.group and c.group == config.group)
        ]
        links = (reports[c.name].interface or "" for c in group if c.name in reports)
        return Order(
            config=config.conntrack,
            keys=config.keys,
            active_key=config.active_key,
            is_serving=report is not None and report.state in ("Active", "Leaving"),
            vips=[address for each in group for address in each.addresses],
            links=sorted({name for names in links for name in names.split(",") if name}),
        )

    def _send_orders(self) -> None:
        if self._orders_out and self._orders:
            self._orders_out.write(json.dumps(self._orders).encode() + b"\n")
        elif self._orders_out:
            self._orders_out.close()
            self._orders_out = None

    def _publish(self) -> None:
        supervisor, now, states = self._supervisor, time.monotonic(), {}
        waits: dict[str, float | None] = {}
        for name, order in self._orders.items():
            word, report = self._words.get(name), supervisor.routers.get(name)
            is_current, message = (word["is_current"], word["message"]) if word else (False, "")
            if is_current or order["is_serving"]:
                waits[name] = None
            elif report and report.state == "Backup" and report.hears:
                waits[name] = self._waits_until.get(name) or now + order["config"]["max_wait"]
            if (waits.get(name) or inf) <= now:
                message = message or "has not got the Active's connections within maxWait"
            states[name] = SyncState(is_current=is_current, message=message or None)
        self._waits_until = {name: until for name, until in waits.items() if until}
        supervisor.advise(synced=[name for name, until in waits.items() if (until or 0) <= now])
        if self._timer:
            self._timer.cancel()
        if coming := [until for until in self._waits_until.values() if until > now]:
            self._timer = asyncio.get_running_loop().call_later(min(coming) - now, self.step)
        if states != supervisor.syncs:
            before, supervisor.syncs = supervisor.syncs, states
            for name, state in states.items():
                if state.message and state.message != before.get(name, SyncState()).message:
                    log.warning("%s: conntrackSync: %s", name, state.message)
            supervisor.notify()

    async def _keep_running(self) -> None:
        while self._orders:
            await self._run_process()
            self._words = {name: Word(is_current=False, message=_ENDED) for name in self._orders}
            self._publish()
            await asyncio.sleep(_RESTART_DELAY)
        self._task = None

    async def _run_process(self) -> None:
        pipe = asyncio.subprocess.PIPE
        command = (sys.executable, "-P", "-m", "vrrp_speaker.conntrack")
        process = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, limit=1 << 22
        )
        assert process.stdout
        self._orders_out = process.stdin
        try:
            self._send_orders()
            while (line := await process.stdout.readline()).endswith(b"\n"):
                self._words = json.loads(line)
                self._publish()
        except asyncio.CancelledError:
            with suppress(ProcessLookupError):
                process.kill()
            raise
        finally:
            self._orders_out = None
            await process.wait()
