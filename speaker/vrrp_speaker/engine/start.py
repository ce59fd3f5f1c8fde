"""Sets the engine's process up."""

import gc
import os
import signal
import socket
import sys
from contextlib import suppress

from vrrp_speaker.effects.sweep import sweep
from vrrp_speaker.engine.loop import Engine
from vrrp_speaker.engine.node import Node
from vrrp_speaker.engine.uplink import Uplink
from vrrp_speaker.messages import EngineSettings

_NICENESS = -10


def run(settings: EngineSettings) -> None:
    stop_signal, wake_up = socket.socketpair()
    wake_up.setblocking(False)
    signal.set_wakeup_fd(wake_up.fileno())
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: None)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)
    sweep(settings.mark)
    try:
        node = Node(settings)
    except PermissionError:
        sys.exit("kube-vrrp: a speaker needs the capabilities NET_RAW and NET_ADMIN")
    # What the imports made lives for good, and would only lengthen the collector's pauses.
    gc.freeze()
    try:
        Engine(node, Uplink(settings.socket_fd), stop_signal).run()
    finally:
        sweep(settings.mark)
