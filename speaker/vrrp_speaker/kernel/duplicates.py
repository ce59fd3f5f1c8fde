"""Asks the links whether another host has an address. It blocks."""

import select
import socket
import time
from contextlib import ExitStack, suppress
from ipaddress import ip_address

from vrrp_speaker.kernel.bpf import attach_filter
from vrrp_speaker.protocol import neighbours

_WAIT, _BURST = 0.3, 50
_ARP, _IPV6 = 0x0806, 0x86DD
# This filter takes ARP and ICMPv6, and not all else that the link carries.
_ONLY_CLAIMS = (
    (0x28, 0, 0, 12),
    (0x15, 2, 0, _ARP),
    (0x30, 0, 0, 20),
    (0x15, 0, 1, socket.IPPROTO_ICMPV6),
    (0x06, 0, 0, 128),
    (0x06, 0, 0, 0),
)

Place = tuple[str, str]
"""A link's name and an address."""


def answering(places: list[Place]) -> dict[Place, str]:
    """The MAC that answers, for each place where one does. Raises `OSError`."""
    asked = {(link, ip_address(address).packed): (link, address) for link, address in places}
    sockets: dict[tuple[str, int], socket.socket] = {}
    answers = {}

    def listen(seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            for each in select.select(sockets.values(), [], [], left)[0]:
                with suppress(OSError):
                    frame, (link, *_) = each.recvfrom(128)
                    if place := asked.get((link, neighbours.claimed_address(frame))):
                        answers[place] = frame[6:12].hex(":")

    with ExitStack() as cleanup:
        for number, (link, address) in enumerate(asked, 1):
            kind = _ARP if len(address) == 4 else _IPV6
            if (link, kind) not in sockets:
                raw = cleanup.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
                attach_filter(raw, _ONLY_CLAIMS)
                raw.bind((link, kind))
                sockets[link, kind] = raw
            if len(mac := sockets[link, kind].getsockname()[4]) == 6:
                sockets[link, kind].send(neighbours.probe(address, mac))
            if number % _BURST == 0:
                listen(0.01)
        listen(_WAIT * bool(sockets))
    return answers
