"""The sockets on which adverts come and go. None ever blocks."""

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from vrrp_speaker.kernel.bpf import attach_filter
from vrrp_speaker.kernel.view import FAMILIES
from vrrp_speaker.protocol import ip
from vrrp_speaker.protocol.advert import GROUPS, IP_PROTOCOL
from vrrp_speaker.protocol.channel import Envelope
from vrrp_speaker.protocol.legacy import AH_PROTOCOL, AH_SIZE

_IP_PKTINFO, _IP_FREEBIND, _IPV6_FREEBIND = 8, 15, 78
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_ETHERTYPE_IPV4 = 0x0800
_LARGEST_PACKET = 4200
_UDP = Envelope("UDP")
_IPV4_HEADER, _LINK = struct.Struct("!BxH4xBB2x4s4s"), struct.Struct("=i")
Details = list[tuple[int, int, bytes]]


Packet = tuple[bytes, bytes, int, bytes, Envelope]
"""Source, destination, link, payload, and how it came. A named tuple is slow to make."""


def _packed(text: str) -> bytes:
    return socket.inet_pton(FAMILIES[6 if ":" in text else 4], text.partition("%")[0])


def _text(address: bytes) -> str:
    return socket.inet_ntop(FAMILIES[ip.family(address)], address)


@lru_cache(maxsize=1024)
def _way(source: bytes, destination: bytes, link: int, port: int) -> tuple[Any, tuple[str, int]]:
    """What `sendmsg` takes as ancillary data, and as the address."""
    index = struct.pack("=i", link)
    if len(source) == 4:
        origin = (socket.IPPROTO_IP, _IP_PKTINFO, index + source + bytes(4))
    else:
        origin = (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, source + index)
    return (origin,), (_text(destination), port)


@lru_cache(maxsize=512)
def _envelope(is_multicast: bool, ttl: int) -> Envelope:
    return Envelope("Multicast" if is_multicast else "Unicast", ttl)


def from_ipv4(packet: bytes, link: int) -> Packet:
    first, end, ttl, protocol, source, destination = _IPV4_HEADER.unpack_from(packet)
    start, via = (first & 0x0F) * 4, _envelope(destination == GROUPS[4], ttl)
    if protocol == AH_PROTOCOL:
        start += AH_SIZE
        via = via._replace(ah=packet[:start])
    elif protocol == socket.IPPROTO_UDP:
        start, via = start + 8, _UDP
    return source, destination, link, packet[start:end], via


class Socket:
    def __init__(self, family: int, kind: int, protocol: int = 0) -> None:
        self._socket = socket.socket(family, kind | socket.SOCK_NONBLOCK, protocol)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()


class Membership(Socket):
    """Makes a link take a group's packets, which every raw socket then gets.

    One serves all the routers on the link. Each has its own socket, since the kernel allows a
    socket only 20.
    """

    def __init__(self, group: bytes, link: int) -> None:
        super().__init__(FAMILIES[ip.family(group)], socket.SOCK_DGRAM)
        if ip.family(group) == 4:
            request = group + struct.pack("=4xi", link)
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        else:
            request = group + struct.pack("=I", link)
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)


class Receiver(Socket):
    def receive(self, limit: int) -> Iterator[Packet]:
        """Up to `limit` waiting packets."""
        with suppress(OSError):
            for _ in range(limit):
                data, details, _, sender = self._socket.recvmsg(_LARGEST_PACKET, 128)
                if packet := self._read(data, details, sender):
                    yield packet

    def _read(self, data: bytes, details: Details, sender: Any) -> Packet | None:
        raise NotImplementedError


class AdvertSocket(Receiver):
    """IP protocol 112. One for each family serves every router."""

    def __init__(self, family: int, kind: int = socket.SOCK_RAW, protocol: int = IP_PROTOCOL):
        super().__init__(FAMILIES[family], kind, protocol)
        self._family, self._port = family, 0
        # Binding freely lets an advert leave a macvlan with its parent's link-local address.
        if family == 4:
            level, on = socket.IPPROTO_IP, (_IP_PKTINFO, _IP_FREEBIND)
            hops = (socket.IP_TTL, socket.IP_MULTICAST_TTL)
            options = {socket.IP_TOS: ip.NETWORK_CONTROL, socket.IP_MULTICAST_LOOP: 0}
        else:
            level = socket.IPPROTO_IPV6
            on = (socket.IPV6_RECVPKTINFO, socket.IPV6_RECVHOPLIMIT, _IPV6_FREEBIND)  # type: ignore[assignment]
            hops = (socket.IPV6_UNICAST_HOPS, socket.IPV6_MULTICAST_HOPS)
            options = {socket.IPV6_TCLASS: ip.NETWORK_CONTROL, socket.IPV6_MULTICAST_LOOP: 0}
        options |= dict.fromkeys(on, 1) | dict.fromkeys(hops, ip.HOP_LIMIT)
        for option, value in options.items():
            self._socket.setsockopt(level, option, value)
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

    def send(self, payload: bytes, source: bytes, destination: bytes, link: int) -> None:
        """With `link` 0 the routes decide."""
        origin, address = _way(source, destination, link, self._port)
        self._socket.sendmsg((payload,), origin, 0, address)

    def _read(self, data: bytes, details: Details, sender: Any) -> Packet | None:
        if self._family == 4:
            return from_ipv4(data, _LINK.unpack_from(details[0][2])[0])
        values = {kind: value for _, kind, value in details}
        destination, link = struct.unpack("=16si", values[socket.IPV6_PKTINFO])
        (hops,) = struct.unpack("=i", values[socket.IPV6_HOPLIMIT])
        via = _envelope(destination == GROUPS[6], hops)
        return _packed(sender[0]), destination, link, data, via


class UdpSocket(AdvertSocket):
    def __init__(self, address: bytes, port: int, scope: int) -> None:
        """`scope` is the link of a link-local address."""
        super().__init__(ip.family(address), socket.SOCK_DGRAM, 0)
        self._address, self._port = address, port
        self._socket.bind((_text(address), port, 0, scope) if scope else (_text(address), port))

    def _read(self, data: bytes, details: Details, sender: Any) -> Packet:
        return _packed(sender[0]), self._address, 0, data, _UDP


class AhSocket(AdvertSocket):
    """Sends whole IP packets. Being bound to the group, it sees none of the node's IPsec."""

    def __init__(self) -> None:
        super().__init__(4, protocol=AH_PROTOCOL)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_HDRINCL, 1)
        self._socket.bind((_text(GROUPS[4]), 0))


class OwnerTap(Receiver):
    """An owner may advertise from the very address that we hold for it, and IPv4 drops a packet
    from one of the node's own addresses. This sees it before IP does, so no sysctl is loosened."""

    # Classic BPF, as (code, jump if true, jump if false, value): take TTL 255 with priority 255.
    _FILTER = (
        (0x30, 0, 0, 8),
        (0x15, 0, 12, ip.HOP_LIMIT),
        (0xB1, 0, 0, 0),
        (0x30, 0, 0, 9),
        (0x15, 0, 2, IP_PROTOCOL),
        (0x50, 0, 0, 2),
        (0x05, 0, 0, 5),
        (0x15, 0, 2, AH_PROTOCOL),
        (0x50, 0, 0, AH_SIZE + 2),
        (0x05, 0, 0, 2),
        (0x15, 0, 3, socket.IPPROTO_UDP),
        (0x50, 0, 0, 8 + 2),
        (0x15, 0, 1, 255),
        (0x06, 0, 0, _LARGEST_PACKET),
        (0x06, 0, 0, 0),
    )

    def __init__(self) -> None:
        super().__init__(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ETHERTYPE_IPV4))
        attach_filter(self._socket, self._FILTER)

    def _read(self, data: bytes, details: Details, sender: Any) -> Packet | None:
        if len(data) < 20 or sender[2] == socket.PACKET_OTHERHOST:
            return None
        return from_ipv4(data, socket.if_nametoindex(sender[0]))
