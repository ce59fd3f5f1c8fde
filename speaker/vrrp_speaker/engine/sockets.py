"""Adverts and gratuitous ARP on the wire. Neither socket ever blocks."""

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress

from vrrp_speaker.kernel.view import Link
from vrrp_speaker.protocol.advert import IP_PROTOCOL

_IP_PKTINFO = 8
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_NETWORK_CONTROL = 0xC0
_ETHERTYPE_ARP = 0x0806
_ARP_HEADER = struct.Struct("!HHBBH")
_ARP_REQUEST, _ARP_REPLY = 1, 2


class AdvertSocket:
    """One socket serves every router."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_RAW, IP_PROTOCOL)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _NETWORK_CONTROL)
        # Packets that wait on ARP for a dead peer count against the send buffer. With the default
        # size they would crowd out the adverts for the living.
        for forced, plain, size in (
            (_SO_SNDBUFFORCE, socket.SO_SNDBUF, 16 << 20),
            (_SO_RCVBUFFORCE, socket.SO_RCVBUF, 1 << 20),
        ):
            try:
                self._socket.setsockopt(socket.SOL_SOCKET, forced, size)
            except PermissionError:
                self._socket.setsockopt(socket.SOL_SOCKET, plain, size)

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, payload: bytes, source: bytes, destination: bytes) -> None:
        from_source = (socket.IPPROTO_IP, _IP_PKTINFO, bytes(4) + source + bytes(4))
        self._socket.sendmsg([payload], [from_source], 0, (socket.inet_ntoa(destination), 0))

    def receive(self, limit: int) -> Iterator[tuple[bytes, bytes, bytes]]:
        """Up to `limit` waiting packets, as (source, destination, payload)."""
        with suppress(OSError):
            for _ in range(limit):
                packet = self._socket.recv(2048)
                yield packet[12:16], packet[16:20], packet[(packet[0] & 0x0F) * 4 :]


class ArpSocket:
    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0)
        self._socket.setblocking(False)

    def announce(self, link: Link, ip: bytes) -> None:
        """Send both forms, because some hosts heed only one."""
        if link.mac is None:
            return
        everyone = (link.name, _ETHERTYPE_ARP, 0, 0, b"\xff" * 6)
        for operation, target in ((_ARP_REQUEST, bytes(6)), (_ARP_REPLY, link.mac)):
            header = _ARP_HEADER.pack(1, 0x0800, 6, 4, operation)
            # A link that has just failed is noticed through netlink, and announcements repeat.
            with suppress(OSError):
                self._socket.sendto(header + link.mac + ip + target + ip, everyone)
