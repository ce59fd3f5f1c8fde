"""The node's links and addresses, kept current from netlink. Our own are left out."""

import errno
import socket
import struct
from collections import defaultdict
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface, ip_interface
from pathlib import Path
from typing import NamedTuple

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_TENTATIVE, ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_NOARP, IFF_RUNNING, IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from vrrp_speaker.kernel.bpf import attach_filter
from vrrp_speaker.kernel.marks import is_mark, link_groups
from vrrp_speaker.kernel.netlink import IFLA_GROUP, Message, Netlink, encode, u32

IP = IPv4Address | IPv6Address
Cidr = IPv4Interface | IPv6Interface
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}

_ARPHRD_ETHER = 1
IFA_RT_PRIORITY = 9
_LINK_NUMBER_AND_FLAGS = struct.Struct("=20xiI")
_RTM_F_FIB_MATCH = 0x2000
RTN_UNICAST, RTN_LOCAL = 1, 2
_SO_RCVBUFFORCE = 33


class Link(NamedTuple):
    number: int
    name: str
    up: bool
    mac: bytes | None
    """None where the link has no ARP."""
    mtu: int


class Address(NamedTuple):
    link: int
    cidr: Cidr


class Details(NamedTuple):
    metric: int
    tentative: bool
    """Duplicate address detection has not passed."""


Losses = set[Address | int]
"""Addresses that went, and the numbers of our own links that went or were set down."""


class Changes(NamedTuple):
    layout: bool
    """Whether anything changed that is not ours."""
    lost: Losses | None
    """None if anything may be."""


def sysctl(*path: str) -> int:
    """A value under `net`; 0 if there is none."""
    with suppress(OSError):
        return int(Path("/proc/sys/net", *path).read_text())
    return 0


def _parse_address(message: Message) -> tuple[Address, Details]:
    fields = message.decode(ifaddrmsg)
    local = fields.get_attr("IFA_LOCAL") or fields.get_attr("IFA_ADDRESS")
    address = Address(fields["index"], ip_interface((local, fields["prefixlen"])))
    tentative = bool(fields["flags"] & IFA_F_TENTATIVE)
    return address, Details(fields.get_attr("IFA_RT_PRIORITY", 0), tentative)


def dump_addresses(netlink: Netlink) -> dict[Address, Details]:
    """Every IP address, each subnet's primary before its secondaries."""
    messages = netlink.dump(rtnl.RTM_GETADDR, encode(ifaddrmsg))
    return dict(_parse_address(m) for m in messages if m.data[16] in FAMILIES.values())


def route_to(netlink: Netlink, address: IP) -> rtmsg | None:
    size = {"family": FAMILIES[address.version], "dst_len": address.max_prefixlen}
    body = encode(rtmsg, {"RTA_DST": str(address)}, flags=_RTM_F_FIB_MATCH, **size)
    answer = netlink.ask(rtnl.RTM_GETROUTE, body)
    return answer and answer.decode(rtmsg)


def _without_addresses_from(port: int) -> list[tuple[int, int, int, int]]:
    """A filter against the echo of our own changes: each renewal would be a message to read."""
    return [
        (0x20, 0, 0, 12),
        (0x15, 0, 4, socket.htonl(port)),
        (0x28, 0, 0, 4),
        (0x15, 1, 0, socket.htons(rtnl.RTM_NEWADDR)),
        (0x15, 0, 1, socket.htons(rtnl.RTM_DELADDR)),
        (0x06, 0, 0, 0),
        (0x06, 0, 0, 0xFFFFFFFF),
    ]


class View:
    def __init__(self, netlink: Netlink, mark: int) -> None:
        self._netlink, self._mark = netlink, mark
        # Decoding is slow, and a failover of many routers brings many messages of our own making.
        self._our_address = u32(IFA_RT_PRIORITY, mark)
        self._our_groups = [u32(IFLA_GROUP, group) for group in link_groups(mark)]
        self._events = Netlink(rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR)
        attach_filter(self._events.socket, _without_addresses_from(netlink.port))
        with suppress(PermissionError):
            self._events.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
        self._routed: dict[IP, int | None] = {}
        self._state_of_subnets: list[tuple[Address, Link]] = []
        self._read_all()

    def fileno(self) -> int:
        return self._events.socket.fileno()

    def follow(self) -> Changes:
        layout, lost = False, Losses()
        try:
            for message in self._events.waiting():
                if message.kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
                    layout |= self._follow_link(message, lost)
                else:
                    layout |= self._follow_address(message, lost)
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            # What still waits is older than the dump will be.
            with suppress(OSError):
                list(self._events.waiting())
            self._read_all()
            return Changes(True, None)
        if layout:
            self._index()
        return Changes(layout, lost)

    def link_routed_to(self, address: IP) -> int | None:
        """The link of a route that has `address` on-link. A default route does not count."""
        # Asking anew for a thousand addresses, each time a pod comes, would stall the adverts.
        known = self._routed.get(address)
        if address not in self._routed or (known and known not in self.links):
            self._routed[address] = self._look_up_route(address)
        return self._routed[address]

    def _look_up_route(self, address: IP) -> int | None:
        route = route_to(self._netlink, address)
        if not route or route["type"] != RTN_UNICAST or not route["dst_len"]:
            return None
        link: int | None = route.get_attr("RTA_OIF")
        is_ours = route.get_attr("RTA_PRIORITY") == self._mark
        return None if is_ours or route.get_attr("RTA_GATEWAY") else link

    def _read_all(self) -> None:
        self.links: dict[int, Link] = {}
        for message in self._netlink.dump(rtnl.RTM_GETLINK, encode(ifinfmsg)):
            self._follow_link(message, Losses())
        addresses = dump_addresses(self._netlink).items()
        self.addresses = {a: details for a, details in addresses if details.metric != self._mark}
        self._index()

    def _index(self) -> None:
        before = self._state_of_subnets
        self.by_ip: dict[IP, list[Address]] = defaultdict(list)
        """Also those of other speakers."""
        self.own: dict[int, list[Address]] = defaultdict(list)
        """The node's own, by link."""
        self.subnets: list[Address] = []
        """Those of its own that show where a subnet is."""
        for address, details in self.addresses.items():
            cidr = address.cidr
            if address.link in self.links:
                self.by_ip[cidr.ip].append(address)
                if not is_mark(details.metric):
                    self.own[address.link].append(address)
                    on_every_link = cidr.version == 6 and cidr.is_link_local
                    if cidr.network.prefixlen < cidr.max_prefixlen and not on_every_link:
                        self.subnets.append(address)
        self._state_of_subnets = [(address, self.links[address.link]) for address in self.subnets]
        if self._state_of_subnets != before:
            self._routed.clear()

    def _follow_address(self, message: Message, lost: Losses) -> bool:
        if message.kind == rtnl.RTM_NEWADDR and self._our_address in message.data:
            return False
        address, details = _parse_address(message)
        if message.kind == rtnl.RTM_DELADDR:
            lost.add(address)
            return self.addresses.pop(address, None) is not None
        before, self.addresses[address] = self.addresses.get(address), details
        return before != details

    def _follow_link(self, message: Message, lost: Losses) -> bool:
        number, flags = _LINK_NUMBER_AND_FLAGS.unpack_from(message.data)
        if any(group in message.data for group in self._our_groups):
            if message.kind == rtnl.RTM_DELLINK or not flags & IFF_UP:
                lost.add(number)
            return False
        fields = message.decode(ifinfmsg)
        # A bridge reports on its ports with these same message types.
        if fields["family"] != socket.AF_UNSPEC:
            return False
        if message.kind == rtnl.RTM_DELLINK:
            return self.links.pop(number, None) is not None
        mac = None
        if fields["ifi_type"] == _ARPHRD_ETHER and not flags & IFF_NOARP:
            mac = bytes.fromhex(fields.get_attr("IFLA_ADDRESS").replace(":", ""))
        up = bool(flags & IFF_UP and flags & IFF_RUNNING)
        before = self.links.get(number)
        name, mtu = fields.get_attr("IFLA_IFNAME"), fields.get_attr("IFLA_MTU")
        self.links[number] = Link(number, name, up, mac, mtu)
        return self.links[number] != before
