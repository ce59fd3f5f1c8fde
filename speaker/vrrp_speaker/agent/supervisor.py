"""Keeps an engine running, tells it the plan and the advice, and stores what it reports."""

import asyncio
import json
import logging
import socket
import sys
import time
from contextlib import suppress
from dataclasses import replace
from math import inf

from vrrp_speaker.agent.engine_feed import EngineFeed
from vrrp_speaker.agent.status import StatusStore, Watcher
from vrrp_speaker.effects.sweep import sweep
from vrrp_speaker.messages import (
    HEARTBEAT,
    EngineSettings,
    Report,
    Request,
    decode_report,
    encode_order,
)

log = logging.getLogger(__name__)

# Missed heartbeats are counted and not timed, so that a stall of the whole machine is not blamed
# on the engine.
_MISSED_HEARTBEATS = 3
_MISSED_WHILE_STARTING = 30
_RESTART_DELAY = 1.0


class EngineFailed(Exception):
    """The first engine did not come up, so another would not either."""


class Supervisor:
    def __init__(self, status: StatusStore, settings: EngineSettings, lock: int) -> None:
        self._status, self._settings, self._lock = status, settings, lock
        self._orders = Watcher(status.plan, status.is_stopping, *status.advisers)
        self._stopping = Watcher(status.is_stopping)
        self._engine: tuple[asyncio.StreamWriter, EngineFeed] | None = None
        self._has_ever_reported = False
        self._counted, self._counters_asked_at = asyncio.Event(), -inf

    async def run(self) -> None:
        """Return once the speaker is stopping and the engine has handed over."""
        is_stopping = self._status.is_stopping
        while not is_stopping.value:
            code = await self._run_engine()
            if is_stopping.value:
                return
            if not self._has_ever_reported and code > 0:
                raise EngineFailed
            log.error("The engine ended with status %d; its addresses are removed", code)
            await self._stopping.wait(time.monotonic() + _RESTART_DELAY)

    async def send_orders(self) -> None:
        try:
            await self._orders.follow(self._send_news)
        except Exception:
            # No order to stop can be sent now, but the engine also hands over when we hang up.
            if self._engine:
                self._engine[0].write_eof()
            raise

    async def refresh_counters(self) -> None:
        """The engine sends them only when asked, and is asked at most once a heartbeat."""
        if self._engine and time.monotonic() >= self._counters_asked_at + HEARTBEAT:
            self._counters_asked_at = time.monotonic()
            self._counted.clear()
            self._write(encode_order(Request.COUNTERS))
        with suppress(TimeoutError):
            await asyncio.wait_for(self._counted.wait(), HEARTBEAT)

    def _send_news(self) -> None:
        if self._engine:
            self._write(self._engine[1].news())

    def _write(self, lines: bytes) -> None:
        if self._engine and not self._engine[0].is_closing():
            self._engine[0].write(lines)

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
        reader, writer = await asyncio.open_unix_connection(sock=ours, limit=1 << 24)
        self._engine = (writer, EngineFeed(self._status))
        try:
            self._send_news()
            if not await self._listen(reader):
                log.error("The engine has stopped answering")
                process.kill()
        finally:
            self._engine = None
            writer.close()
            code = await process.wait()
            sweep(settings.mark)
            self._status.forget_engine()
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
            patience, self._has_ever_reported = _MISSED_HEARTBEATS, True
            self._status.take_report(report := decode_report(line))
            if self._status.has_to_show_life:
                self._write(encode_order(Request.ALIVE))
            if isinstance(report, Report):
                if report.counters is not None:
                    self._counted.set()
                # Hooks and the log must see each transition, even if the next is already waiting.
                await asyncio.sleep(0)
        return False
