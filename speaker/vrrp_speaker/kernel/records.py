"""What netlink says of a link or an address."""

import os
import socket
import struct
import sys
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface, ip_interface
from typing import NamedTuple

from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_TENTATIVE
from pyroute2.netlink.rtnl.ifinfmsg import IFF_NOARP, IFF_RUNNING, IFF_UP

from vrrp_speaker.kernel.netlink import IFLA_GROUP, Message

IP = IPv4Address | IPv6Address
Cidr = IPv4Interface | IPv6Interface
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
IFA_ADDRESS, IFA_LOCAL, IFA_RT_PRIORITY = 1, 2, 9

_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU = 1, 3, 4
_ARPHRD_ETHER = 1
# These skip netlink's own header, and read struct ifinfmsg and struct ifaddrmsg.
_LINK, _ADDRESS = struct.Struct("=16xBxHiI4x"), struct.Struct("=16xBBBxi")


class Link(NamedTuple):
    number: int
    name: str
    up: bool
    mac: bytes | None
    """This is None where the link has no ARP."""
    mtu: int


class Address(NamedTuple):
    link: int
    cidr: Cidr


class Details(NamedTuple):
    metric: int
    tentative: bool
    """Duplicate address detection has not passed."""


class LinkNews(NamedTuple):
    link: Link
    group: int
    is_set_up: bool
    """It has been set up, whether or not it has a carrier."""


def parse_link(message: Message) -> LinkNews | None:
    """Return None for what a bridge says of its ports, in these same kinds of message."""
    family, kind, number, flags = _LINK.unpack_from(message.data)
    if family != socket.AF_UNSPEC:
        return None
    values = message.attributes(_LINK.size - 16)
    name = os.fsdecode(values.get(_IFLA_IFNAME, b"").rstrip(b"\0"))
    mac = values.get(_IFLA_ADDRESS) if kind == _ARPHRD_ETHER and not flags & IFF_NOARP else None
    up = bool(flags & IFF_UP and flags & IFF_RUNNING)
    link = Link(number, name, up, mac, _number(values, _IFLA_MTU))
    return LinkNews(link, _number(values, IFLA_GROUP), bool(flags & IFF_UP))


def parse_address(message: Message) -> tuple[Address, Details] | None:
    """Return None for an address of another protocol than IP."""
    family, prefix_length, flags, link = _ADDRESS.unpack_from(message.data)
    values = message.attributes(_ADDRESS.size - 16)
    local = values.get(IFA_LOCAL) or values.get(IFA_ADDRESS)
    if family not in FAMILIES.values() or not local:
        return None
    details = Details(_number(values, IFA_RT_PRIORITY), bool(flags & IFA_F_TENTATIVE))
    return Address(link, ip_interface((local, prefix_length))), details


def _number(values: dict[int, bytes], kind: int) -> int:
    return int.from_bytes(values.get(kind, b""), sys.byteorder)
