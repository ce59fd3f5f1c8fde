"""Sets the engine's process up, and waits on real sockets between the turns of its loop."""

import gc
import os
import select
import signal
import socket
import sys
import time
from contextlib import closing, suppress
from typing import Any

from vrrp_speaker.effects.sweep import sweep
from vrrp_speaker.engine.agent_socket import AgentSocket
from vrrp_speaker.engine.kernel_thread import KernelStuck, KernelThread
from vrrp_speaker.engine.loop import Engine
from vrrp_speaker.messages import EngineSettings

_NICENESS = -10
# A takeover of 255 routers makes thousands of objects, and should not pause to collect them.
_OBJECTS_PER_COLLECTION = 10_000
# The loop waits at most this long for the interpreter while the kernel thread is using it.
_SWITCH_INTERVAL = 0.0002
# Waking up costs more than reading an advert, so while they come in a crowd they are let gather.
_GATHER = 0.001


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
    sweep(settings.mark)
    try:
        kernel = KernelThread(settings)
    except PermissionError:
        sys.exit("kube-vrrp: a speaker needs the capabilities NET_RAW and NET_ADMIN")
    # What the imports made lives for good, and would only lengthen the collector's pauses.
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    agent = AgentSocket(settings.socket_fd)
    try:
        with closing(kernel):
            _serve(Engine(time, agent, kernel, settings.hold_off), agent, kernel, stop_signal)
    except KernelStuck as stuck:
        sys.exit(f"kube-vrrp: {stuck}, so the engine gives its routers up")
    finally:
        sweep(settings.mark)


def _serve(engine: Engine, agent: AgentSocket, kernel: KernelThread, stop: socket.socket) -> None:
    others: list[Any] = [kernel, agent, stop]
    last_read_at = gathers_until = 0.0
    while not engine.is_finished:
        now, writing = time.monotonic(), [agent] if agent.is_backed_up else []
        if now < gathers_until:
            timeout = max(0, min(engine.due, gathers_until) - now)
            readable, writable, _ = select.select(others, writing, (), timeout)
            readable = engine.receivers + readable
        else:
            sources: list[Any] = engine.receivers + others
            readable, writable, _ = select.select(sources, writing, (), max(0, engine.due - now))
        if writable:
            agent.flush()
        if stop in readable:
            others.remove(stop)
            engine.stop()
        if count := engine.turn(readable):
            now = time.monotonic()
            if count > 1 or now - last_read_at < _GATHER:
                gathers_until = now + _GATHER
            last_read_at = now
        if agent.is_closed and agent in others:
            others.remove(agent)
