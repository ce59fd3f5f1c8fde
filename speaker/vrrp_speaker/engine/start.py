"""Sets the engine's process up."""

import gc
import os
import signal
import socket
import sys
import time
from contextlib import suppress

from vrrp_speaker.engine.loop import Engine
from vrrp_speaker.engine.runner import Node
from vrrp_speaker.engine.sockets import AdvertSocket, ArpSocket
from vrrp_speaker.engine.uplink import Uplink
from vrrp_speaker.kernel.netlink import Netlink
from vrrp_speaker.kernel.view import View
from vrrp_speaker.kernel.vips import Vips, sweep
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
    try:
        adverts, arp = AdvertSocket(), ArpSocket()
    except PermissionError:
        sys.exit("kube-vrrp: a speaker needs the capabilities NET_RAW and NET_ADMIN")
    netlink = Netlink()
    sweep(netlink, settings.mark)
    vips = Vips(netlink, settings.mark, settings.address_lifetime)
    node = Node(View(netlink), vips, adverts, arp, settings.hold_off, started=time.monotonic())
    # What the imports made lives for good, and would only lengthen the collector's pauses.
    gc.freeze()
    try:
        Engine(node, Uplink(settings.socket_fd), stop_signal).run()
    finally:
        sweep(Netlink(), settings.mark)
