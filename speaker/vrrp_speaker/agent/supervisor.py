"""Keeps an engine running with the current plan, and knows what it last said."""

import asyncio
import json
import logging
import socket
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from vrrp_api.speaker import CloudState, Finding, HookFailures, SyncState
from vrrp_speaker.kernel.sweep import sweep
from vrrp_speaker.messages import (
    HEARTBEAT,
    Advice,
    Counters,
    EngineSettings,
    Plan,
    Report,
    RouterReport,
)
from vrrp_speaker.protocol.config import RouterConfig

log = logging.getLogger(__name__)

# Counted, not timed, so that a stall of the whole machine is not blamed on the engine.
_MISSED_HEARTBEATS = 3
_MISSED_WHILE_STARTING = 30
_RESTART_DELAY = 1.0


class EngineFailed(Exception):
    """The first engine did not come up, so another would not either."""


class Supervisor:
    def __init__(self, settings: EngineSettings, lock: int) -> None:
        self.plan = Plan(0, [])
        self.running_revision: int | None = None
        """None while there is no engine."""
        self.routers: dict[str, RouterReport] = {}
        self.drops: dict[str, int] = {}
        self.clouds: dict[str, CloudState] = {}
        self.hook_failures: dict[str, HookFailures] = {}
        self.syncs: dict[str, SyncState] = {}
        self.findings: dict[str, list[Finding]] = {}
        self.counters: dict[str, Counters] = {}
        self.lags: deque[float] = deque(maxlen=10)
        self.worst_lag = 0.0
        """Since someone last reset it."""
        self.advisers: list[Callable[[], None]] = []
        """Told of each plan and report first, since a failover waits on them."""
        self._advice = Advice()
        self.listeners: list[Callable[[], None]] = []
        self._settings, self._lock = settings, lock
        self._writer: asyncio.StreamWriter | None = None
        self._stopping = asyncio.Event()
        self._ever_reported = False

    @property
    def in_force(self) -> bool:
        """Whether the engine runs the latest plan, and there has been one."""
        return self.running_revision == self.plan.revision > 0

    @property
    def is_stopping(self) -> bool:
        return self._stopping.is_set()

    def is_synced(self, router: str) -> bool:
        """Or has no need to be."""
        report = self.routers.get(router)
        return router in self._advice.synced or not report or report.state != "Backup"

    def apply(self, routers: list[RouterConfig]) -> None:
        self.plan = Plan(self.plan.revision + 1, routers)
        self._consult()
        if self._writer and not self._stopping.is_set():
            self._writer.write(self.plan.encode())

    def advise(self, **changes: Any) -> None:
        advice = replace(self._advice, **changes)
        if advice != self._advice:
            self._advice = advice
            if self._writer and not self._writer.is_closing():
                self._writer.write(advice.encode())

    def stop(self) -> None:
        """`run` returns once the engine has handed over."""
        self._stopping.set()
        self.advise(stop=True)

    async def run(self) -> None:
        while not self._stopping.is_set():
            code = await self._run_engine()
            if self._stopping.is_set():
                return
            if not self._ever_reported and code > 0:
                raise EngineFailed
            log.error("The engine ended with status %d; its addresses are removed", code)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), _RESTART_DELAY)

    async def _run_engine(self) -> int:
        ours, theirs = socket.socketpair()
        settings = replace(self._settings, socket_fd=theirs.fileno())
        # The engine shares the folder's lock, so that no new speaker sweeps under its handover.
        # -P keeps the working directory off its module path.
        command = [sys.executable, "-P", "-m", "vrrp_speaker.engine", json.dumps(vars(settings))]
        with theirs:
            process = await asyncio.create_subprocess_exec(
                *command, pass_fds=(theirs.fileno(), self._lock)
            )
        reader, self._writer = await asyncio.open_unix_connection(sock=ours, limit=1 << 24)
        try:
            self._writer.write(self._advice.encode() + self.plan.encode())
            if not await self._listen(reader):
                log.error("The engine has stopped answering")
                process.kill()
        finally:
            self._writer.close()
            self._writer = None
            code = await process.wait()
            sweep(settings.mark)
            self.running_revision, self.routers = None, {}
            self._consult()
            self.notify()
        return code

    async def _listen(self, reader: asyncio.StreamReader) -> bool:
        """Return True when the engine hangs up, and False when it falls silent."""
        patience = _MISSED_WHILE_STARTING
        while patience:
            try:
                async with asyncio.timeout(HEARTBEAT * 1.1):
                    line = await reader.readline()
            except TimeoutError:
                patience -= 1
                continue
            except ConnectionError:
                return True
            if not line.endswith(b"\n"):
                return True
            patience = _MISSED_HEARTBEATS
            self._take(Report.decode(line))
        return False

    def _take(self, report: Report) -> None:
        self._ever_reported = True
        self.worst_lag = max(self.worst_lag, report.lag)
        self.lags.append(report.lag)
        if report.counters is not None:
            self.counters = report.counters
        if report.routers or (report.revision, report.drops) != (self.running_revision, self.drops):
            self.running_revision, self.drops = report.revision, report.drops
            self.routers = {name: r for name, r in (self.routers | report.routers).items() if r}
            self._consult()
            self.notify()

    def _consult(self) -> None:
        for adviser in self.advisers:
            adviser()

    def notify(self) -> None:
        for listener in self.listeners:
            listener()
