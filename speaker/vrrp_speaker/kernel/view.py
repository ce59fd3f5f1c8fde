"""The node's links and addresses, kept current from netlink. Our own are left out."""

import errno
import socket
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from vrrp_speaker.kernel.bpf import attach_filter
from vrrp_speaker.kernel.buffers import enlarge
from vrrp_speaker.kernel.marks import is_mark, link_groups
from vrrp_speaker.kernel.netlink import Message, Netlink, encode
from vrrp_speaker.kernel.records import (
    FAMILIES,
    IP,
    Address,
    Cidr,
    Details,
    Link,
    parse_address,
    parse_link,
)

_RTM_F_FIB_MATCH = 0x2000
RTN_UNICAST, RTN_LOCAL = 1, 2

Losses = set[Address | int]
"""Addresses that have gone, and the numbers of our own links that have gone or were set down."""
SUBNETS = "all subnets"
Subject = int | str | IP
"""What an event can touch: a link by number or by name, an address, or `SUBNETS`."""


class Changes(NamedTuple):
    touched: set[Subject]
    lost: Losses


def sysctl(*path: str) -> int:
    """Read a value under `net`, or 0 if there is none."""
    with suppress(OSError):
        return int(Path("/proc/sys/net", *path).read_text())
    return 0


def dump_addresses(netlink: Netlink) -> dict[Address, Details]:
    """Every IP address, each subnet's primary before its secondaries."""
    messages = netlink.dump(rtnl.RTM_GETADDR, encode(ifaddrmsg))
    return dict(filter(None, map(parse_address, messages)))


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


def _shows_a_subnet(cidr: Cidr) -> bool:
    is_on_every_link = cidr.version == 6 and cidr.is_link_local
    return cidr.network.prefixlen < cidr.max_prefixlen and not is_on_every_link


class View:
    """An event costs what it touches, however many links and addresses the node has."""

    def __init__(self, netlink: Netlink, mark: int) -> None:
        self._netlink, self._mark = netlink, mark
        self._events = Netlink(rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR)
        attach_filter(self._events.socket, _without_addresses_from(netlink.port))
        enlarge(self._events.socket, socket.SO_RCVBUF, 4 << 20)
        self._read_all()

    def fileno(self) -> int:
        return self._events.socket.fileno()

    def follow(self, limit: int) -> Changes | None:
        """Read up to `limit` events. None means that some were missed, and all may have changed."""
        changes = Changes(set(), set())
        try:
            for _ in range(limit):
                for message in self._events.receive(socket.MSG_DONTWAIT):
                    if message.kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
                        self._follow_link(message, changes)
                    else:
                        self._follow_address(message, changes)
        except BlockingIOError:
            pass
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            # What still waits is older than the dump will be.
            with suppress(OSError):
                list(self._events.waiting())
            self._read_all()
            return None
        if SUBNETS in changes.touched:
            self._routed.clear()
        return changes

    def with_ip(self, ip: IP) -> list[Address]:
        """Where the node has this IP address. Other speakers' VIPs count too."""
        return [address for address in self._by_ip.get(ip, ()) if address.link in self.links]

    def own_on(self, link: int) -> list[Address]:
        """The link's addresses that are no speaker's VIP, with each subnet's primary first."""
        return [address for address in self._by_link.get(link, ()) if self.is_own(address)]

    def is_own(self, address: Address) -> bool:
        return not is_mark(self.addresses[address].metric)

    @property
    def subnets(self) -> list[Address]:
        """The node's own addresses that show where a subnet is."""
        return [address for address in self._subnets if address.link in self.links]

    def link_routed_to(self, address: IP) -> int | None:
        """The link of a route that has `address` on-link. A default route does not count."""
        # The answer is kept until a subnet changes, since a node may have a thousand VIPs.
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
        self.by_name: dict[str, Link] = {}
        self.addresses: dict[Address, Details] = {}
        # These are dicts for their order, which is the kernel's.
        self._by_ip: dict[IP, dict[Address, None]] = {}
        self._by_link: dict[int, dict[Address, None]] = {}
        self._subnets: dict[Address, None] = {}
        self._routed: dict[IP, int | None] = {}
        unread = Changes(set(), set())
        for message in self._netlink.dump(rtnl.RTM_GETLINK, encode(ifinfmsg)):
            self._follow_link(message, unread)
        for address, details in dump_addresses(self._netlink).items():
            if details.metric != self._mark:
                self._set_address(address, details, unread)

    def _follow_address(self, message: Message, changes: Changes) -> None:
        if not (parsed := parse_address(message)):
            return
        address, details = parsed
        if message.kind == rtnl.RTM_DELADDR:
            changes.lost.add(address)
            self._set_address(address, None, changes)
        elif details.metric != self._mark:
            self._set_address(address, details, changes)

    def _set_address(self, address: Address, details: Details | None, changes: Changes) -> None:
        if details == self.addresses.get(address):
            return
        ip, link = address.cidr.ip, address.link
        if details:
            self.addresses[address] = details
            self._by_ip.setdefault(ip, {})[address] = None
            self._by_link.setdefault(link, {})[address] = None
        else:
            del self.addresses[address], self._by_ip[ip][address], self._by_link[link][address]
            if not self._by_ip[ip]:
                del self._by_ip[ip]
            if not self._by_link[link]:
                del self._by_link[link]
        changes.touched.add(ip)
        # Another speaker's VIP matters only to a router with that same address.
        if not details or not is_mark(details.metric):
            changes.touched.add(link)
        is_subnet = bool(details) and self.is_own(address) and _shows_a_subnet(address.cidr)
        if is_subnet != (address in self._subnets):
            changes.touched.add(SUBNETS)
            if is_subnet:
                self._subnets[address] = None
            else:
                del self._subnets[address]

    def _follow_link(self, message: Message, changes: Changes) -> None:
        if not (news := parse_link(message)):
            return
        is_deleted = message.kind == rtnl.RTM_DELLINK
        if news.group not in link_groups(self._mark):
            self._set_link(news.link.number, None if is_deleted else news.link, changes)
        elif is_deleted or not news.is_set_up:
            changes.lost.add(news.link.number)

    def _set_link(self, number: int, link: Link | None, changes: Changes) -> None:
        if link == (before := self.links.get(number)):
            return
        if before:
            del self.links[number]
            # After a dump, an older event can name a link whose name another has by now.
            if self.by_name.get(before.name) is before:
                del self.by_name[before.name]
        if link:
            self.links[number] = self.by_name[link.name] = link
        changes.touched.update((number, *(each.name for each in (before, link) if each)))
        for address in self._by_link.get(number, ()):
            changes.touched.add(address.cidr.ip)
            if address in self._subnets:
                changes.touched.add(SUBNETS)
