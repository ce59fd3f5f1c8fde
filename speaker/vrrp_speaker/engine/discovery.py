"""The sockets for ARP and neighbour discovery. Neither ever blocks."""

import socket
import struct
from contextlib import suppress

from vrrp_speaker.engine.sockets import AdvertSocket, Socket
from vrrp_speaker.protocol.router_adverts import SOLICITATION, is_valid_solicitation

_ICMP6_FILTER = 1


class FrameSocket(Socket):
    def __init__(self) -> None:
        super().__init__(socket.AF_PACKET, socket.SOCK_RAW)

    def send(self, frame: bytes, link_name: str) -> None:
        # A link that has just failed is noticed through netlink, and these frames are repeated.
        with suppress(OSError):
            self._socket.sendto(frame, (link_name, int.from_bytes(frame[12:14])))


class SolicitationSocket(AdvertSocket):
    def __init__(self) -> None:
        super().__init__(6, protocol=socket.IPPROTO_ICMPV6)
        blocked = [0xFFFFFFFF] * 8
        blocked[SOLICITATION // 32] ^= 1 << SOLICITATION % 32
        self._socket.setsockopt(socket.IPPROTO_ICMPV6, _ICMP6_FILTER, struct.pack("=8I", *blocked))

    def solicited_links(self, limit: int) -> set[int]:
        return {
            link
            for source, _, link, payload, via in self.receive(limit)
            if is_valid_solicitation(payload, source, via.ttl)
        }
