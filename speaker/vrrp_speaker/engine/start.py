"""Sets the engine's process up, and waits on real sockets between the turns of its loop."""

import gc
import itertools
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from vrrp_speaker.effects.sweep import sweep
from vrrp_speaker.engine import bequest
from vrrp_speaker.engine.agent_socket import AgentSocket
from vrrp_speaker.engine.kernel_thread import KernelStuck, KernelThread
from vrrp_speaker.engine.loop import Engine
from vrrp_speaker.engine.succession import Heirs, Predecessor, PredecessorGone, has_confirmed
from vrrp_speaker.messages import BEQUEATHED, EngineSettings
from vrrp_speaker.transport.sockets import UdpSocket

_NICENESS = -10
# A takeover of 255 routers makes thousands of objects, and should not pause to collect them.
_OBJECTS_PER_COLLECTION = 10_000
# The loop waits at most this long for the interpreter while the kernel thread is using it.
_SWITCH_INTERVAL = 0.0002
# Waking up costs more than reading an advert, so while they come in a crowd they are let gather.
_GATHER = 0.001
# Together these are less than the agent's patience, and than an address's usual lifetime.
_KERNEL_PATIENCE, _HEIR_PATIENCE = 0.5, 1.5
_ASK_AGAIN, _MOST_REFUSALS = 0.5, 5
_BACKLOG = 1 << 16


def run(settings: EngineSettings) -> None:
    stop_signal, wake_up = socket.socketpair()
    wake_up.setblocking(False)
    signal.set_wakeup_fd(wake_up.fileno())
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: None)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)
    sys.setswitchinterval(_SWITCH_INTERVAL)
    # The agent then finds out anew who has the state folder.
    with suppress(PredecessorGone):
        _run(settings, stop_signal)


def _run(settings: EngineSettings, stop: socket.socket) -> None:
    predecessor = Predecessor(fd) if (fd := settings.predecessor_fd) is not None else None
    if not predecessor:
        sweep(settings.mark)
    try:
        kernel = KernelThread(settings, predecessor.udp_sockets if predecessor else ())
    except PermissionError:
        sys.exit("kube-vrrp: a speaker needs the capabilities NET_RAW and NET_ADMIN")
    # What the imports made lives for good, and would only lengthen the collector's pauses.
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    agent = AgentSocket(settings.socket_fd)
    engine = Engine(
        time,
        agent,
        kernel,
        settings.hold_off,
        stop_grace=settings.stop_grace,
        is_heir=bool(predecessor),
    )
    process, heirs = _Process(engine, agent, kernel, stop), None
    try:
        with closing(kernel):
            if predecessor:
                process.inherit(predecessor)
            if not engine.roster.is_heir:
                heirs = Heirs(settings.folder_fd)
                process.serve(heirs)
    except KernelStuck as stuck:
        sys.exit(f"kube-vrrp: {stuck}, so the engine gives its routers up")
    finally:
        if heirs:
            heirs.remove()
        if not engine.roster.is_heir:
            sweep(settings.mark)


class _Process:
    def __init__(
        self, engine: Engine, agent: AgentSocket, kernel: KernelThread, stop: socket.socket
    ) -> None:
        self._engine, self._agent, self._kernel, self._stop = engine, agent, kernel, stop
        self._others: list[Any] = [kernel, agent, stop]

    def inherit(self, predecessor: Predecessor) -> None:
        """Return as an heir still, if it is told to stop first. Raises `PredecessorGone`."""
        if answer := self._ask_for_bequests(predecessor):
            engine, instances = self._engine, self._engine.roster.by_name.values()
            # The old engine has dealt with what these have gathered.
            for receiver in engine.all_receivers:
                receiver.receive(_BACKLOG)
            engine.inherit(bequest.decode(answer))
            end = time.monotonic() + _HEIR_PATIENCE / 2
            self._turn_until(lambda: time.monotonic() > end or all(i.is_settled for i in instances))
            predecessor.confirm()

    def _ask_for_bequests(self, predecessor: Predecessor) -> bytes:
        roster, ask_at = self._engine.roster, 0.0

        def is_time() -> bool:
            return roster.is_stopping or (roster.can_inherit and time.monotonic() >= ask_at)

        for refusals in itertools.count():
            if self._turn_until(is_time, [predecessor]):
                break
            if roster.is_stopping:
                return b""
            if answer := predecessor.ask(list(roster.by_name), insists=refusals >= _MOST_REFUSALS):
                return answer
            ask_at = time.monotonic() + _ASK_AGAIN
        raise PredecessorGone

    def serve(self, heirs: Heirs) -> None:
        engine = self._engine
        while caller := self._turn_until(lambda: engine.is_finished, heirs.sockets):
            udp = (each.fileno() for each in engine.receivers if isinstance(each, UdpSocket))
            if heirs.attend(caller, udp, engine.roster.holding):
                self._bequeath(caller)

    def _bequeath(self, heir: socket.socket) -> None:
        """This never returns. If the heir dies now, the engine ends as if it had crashed.

        One that is only slow still takes over, so the agent must not start an engine beside it.
        """
        self._kernel.wind_down()
        self._repeat_adverts([self._kernel.end], _KERNEL_PATIENCE)
        with suppress(OSError):
            heir.sendall(bequest.encode(self._engine.bequeath()))
        if self._repeat_adverts([heir], _HEIR_PATIENCE) and not has_confirmed(heir):
            sys.exit("kube-vrrp: the speaker that was to take over has failed")
        os._exit(BEQUEATHED)

    def _repeat_adverts(self, awaited: list[Any], patience: float) -> bool:
        """Return whether what is awaited has become readable in time."""
        end = time.monotonic() + patience
        while (now := time.monotonic()) < end:
            if select.select(awaited, (), (), max(0, min(end, self._engine.repeat()) - now))[0]:
                return True
        return False

    def _turn_until(self, is_done: Callable[[], bool], callers: list[Any] | None = None) -> Any:
        """Return early with any of `callers` that is readable."""
        engine, agent, stop, callers = self._engine, self._agent, self._stop, callers or []
        others = self._others + callers
        last_read_at = gathers_until = 0.0
        while not is_done():
            now, writing = time.monotonic(), [agent] if agent.is_backed_up else []
            if now < gathers_until:
                timeout = max(0, min(engine.due, gathers_until) - now)
                readable, writable, _ = select.select(others, writing, (), timeout)
                readable = engine.receivers + readable
            else:
                sources: list[Any] = engine.receivers + others
                timeout = max(0, engine.due - now)
                readable, writable, _ = select.select(sources, writing, (), timeout)
            if writable:
                agent.flush()
            if stop in readable:
                self._others.remove(stop)
                others.remove(stop)
                engine.stop()
            if count := engine.turn(readable):
                now = time.monotonic()
                if count > 1 or now - last_read_at < _GATHER:
                    gathers_until = now + _GATHER
                last_read_at = now
            if agent.is_closed and agent in others:
                self._others.remove(agent)
                others.remove(agent)
            # They come last in what `select` returns.
            if readable and readable[-1] in callers:
                return readable[-1]
        return None
