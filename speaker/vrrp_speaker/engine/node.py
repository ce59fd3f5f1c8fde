"""What all routers share."""

import time
from pathlib import Path

from vrrp_speaker.engine.discovery import FrameSocket
from vrrp_speaker.engine.pool import Pool
from vrrp_speaker.kernel.guard import Guard
from vrrp_speaker.kernel.macvlans import Bin
from vrrp_speaker.kernel.netlink import Netlink
from vrrp_speaker.kernel.view import View
from vrrp_speaker.kernel.vips import Vips
from vrrp_speaker.messages import Advice, EngineSettings


class Node:
    def __init__(self, settings: EngineSettings) -> None:
        """Raises `PermissionError`."""
        self.frames = FrameSocket()
        self.mark, self.hold_off = settings.mark, settings.hold_off
        self.replay_dir = Path(settings.replay_dir)
        netlink = Netlink()
        self.view = View(netlink, self.mark)
        self.bin = Bin(netlink, self.mark)
        self.vips = Vips(netlink, self.mark, settings.address_lifetime)
        self.guard = Guard(self.mark, lambda: self.bin.has_links)
        self.advice = Advice()
        self.pool = Pool()
        self.started = time.monotonic()
