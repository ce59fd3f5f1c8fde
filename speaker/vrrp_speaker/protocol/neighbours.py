"""The frames that tell a LAN where an address is. Addresses are packed bytes."""

import struct

from vrrp_speaker.protocol import ip

_EVERYONE = b"\xff" * 6
_ETHERTYPE_ARP, _ETHERTYPE_IPV4, _ETHERTYPE_IPV6 = b"\x08\x06", 0x0800, b"\x86\xdd"
_ARP_REQUEST, _ARP_REPLY = 1, 2
_ICMPV6 = 58
_ALL_NODES = b"\xff\x02" + bytes(13) + b"\x01"
_ALL_NODES_MAC = b"\x33\x33" + _ALL_NODES[-4:]
_NEIGHBOR_ADVERT = 136
_ROUTER, _OVERRIDE = 0x80, 0x20
_TARGET_MAC_OPTION = b"\x02\x01"


def virtual_mac(family: int, vrid: int) -> bytes:
    return bytes((0, 0, 0x5E, 0, 1 if family == 4 else 2, vrid))


def announcements(address: bytes, mac: bytes) -> list[bytes]:
    """Gratuitous ARP in both forms, since some hosts heed only one; or a neighbor advertisement."""
    if ip.family(address) == 6:
        body = bytes((_ROUTER | _OVERRIDE, 0, 0, 0)) + address + _TARGET_MAC_OPTION + mac
        return [to_all_nodes(_NEIGHBOR_ADVERT, body, address, mac)]
    start = _EVERYONE + mac + _ETHERTYPE_ARP + struct.pack("!HHBB", 1, _ETHERTYPE_IPV4, 6, 4)
    forms = ((_ARP_REQUEST, bytes(6)), (_ARP_REPLY, mac))
    return [start + kind.to_bytes(2) + mac + address + target + address for kind, target in forms]


def to_all_nodes(kind: int, body: bytes, source: bytes, mac: bytes) -> bytes:
    """An Ethernet frame with an ICMPv6 message."""
    length, start = 4 + len(body), bytes((kind, 0))
    checksum = ip.checksum(ip.pseudo_header(source, _ALL_NODES, _ICMPV6, length) + start + body)
    header = struct.pack("!IHBB", 6 << 28, length, _ICMPV6, ip.HOP_LIMIT) + source + _ALL_NODES
    return _ALL_NODES_MAC + mac + _ETHERTYPE_IPV6 + header + start + checksum + body
