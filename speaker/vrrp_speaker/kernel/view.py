"""Keeps the inventory of links and addresses current from netlink, and looks routes up."""

import errno
import socket
from collections.abc import Container
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from vrrp_speaker.kernel.bpf import attach_filter
from vrrp_speaker.kernel.buffers import enlarge
from vrrp_speaker.kernel.inventory import SUBNETS, Changes, Inventory, Subject
from vrrp_speaker.kernel.marks import is_mark
from vrrp_speaker.kernel.netlink import Netlink, attribute, encode
from vrrp_speaker.kernel.records import (
    FAMILIES,
    IFLA_ALT_IFNAME,
    IP,
    RTN_LOCAL,
    RTN_UNICAST,
    Address,
    Details,
    Route,
    parse_address,
    parse_link,
    parse_route,
)

_RTM_F_FIB_MATCH = 0x2000
_ROUTES_PER_SECOND = 4
_RTMGRP_IPV4_NETCONF = 1 << 23
_GROUPS = rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR


def sysctl_file(*path: str) -> Path:
    return Path("/proc/sys/net", *path)


def sysctl(*path: str) -> int:
    """Read a value under `net`, or 0 if there is none."""
    with suppress(OSError):
        return int(sysctl_file(*path).read_bytes())
    return 0


def dump_addresses(netlink: Netlink, family: int = socket.AF_UNSPEC) -> dict[Address, Details]:
    """Every IP address, each subnet's primary before its secondaries."""
    messages = netlink.dump(rtnl.RTM_GETADDR, encode(ifaddrmsg, family=family))
    return dict(filter(None, map(parse_address, messages)))


def name_of_link(altname: str) -> str:
    """This is empty if no link has that alternative name."""
    netlink, body = (
        Netlink(),
        encode(ifinfmsg) + attribute(IFLA_ALT_IFNAME, altname.encode(), b"\0"),
    )
    with closing(netlink.socket):
        answer = netlink.ask(rtnl.RTM_GETLINK, body)
    return news.link.name if answer and (news := parse_link(answer, {})) else ""


def route_to(netlink: Netlink, address: IP, link: int = 0) -> Route | None:
    size = {"family": FAMILIES[address.version], "dst_len": address.max_prefixlen}
    attributes = {"RTA_DST": str(address)} | ({"RTA_OIF": link} if link else {})
    body = encode(rtmsg, attributes, flags=_RTM_F_FIB_MATCH, **size)
    answer = netlink.ask(rtnl.RTM_GETROUTE, body)
    return answer and parse_route(answer)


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


class View(Inventory):
    def __init__(self, netlink: Netlink, mark: int) -> None:
        super().__init__(mark)
        self._routed: dict[IP, Route | None] = {}
        self._doubted: set[IP] = set()
        self._netlink, self._events = netlink, Netlink(_GROUPS | _RTMGRP_IPV4_NETCONF)
        attach_filter(self._events.socket, _without_addresses_from(netlink.port))
        enlarge(self._events.socket, socket.SO_RCVBUF, 4 << 20)
        self._read_all()

    def fileno(self) -> int:
        return self._events.socket.fileno()

    def follow(self, limit: int) -> Changes | None:
        """Read up to `limit` events. None means that some were missed, and all may have changed."""
        changes = Changes()
        try:
            for _ in range(limit):
                for message in self._events.receive(socket.MSG_DONTWAIT):
                    self.take(message, changes)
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
            self._doubted = set(self._routed)
        return changes

    def on_link_route(self, address: IP) -> Route | None:
        """The route that has `address` on-link. A default route does not count."""
        # The answer is kept until a subnet changes, since a node may have a thousand VIPs.
        known = self._routed.get(address)
        is_current = address in self._routed and address not in self._doubted
        if not is_current or (known and known.link not in self.links):
            self._look_up_route(address)
        return self._routed[address]

    def look_at_routes(self, in_use: Container[Subject]) -> bool:
        """Look a few up again, and return whether one has changed. Call this once a second.

        Route events would be quicker, but a node that speaks BGP has them by the thousand.
        """
        for address in list(islice(self._routed, _ROUTES_PER_SECOND)):
            if address not in in_use:
                del self._routed[address]
            elif self._routed[address] != self._look_up_route(address):
                self._doubted = set(self._routed)
                return True
        return False

    def _look_up_route(self, address: IP) -> Route | None:
        route, known = route_to(self._netlink, address), self._routed.pop(address, None)
        # While we hold an address, it hides the route that it had.
        if not (route and (route.kind == RTN_LOCAL or is_mark(route.metric))):
            is_on_link = route and route.kind == RTN_UNICAST and not route.has_gateway
            known = route if route and is_on_link and route.prefix_length else None
        self._doubted.discard(address)
        self._routed[address] = known if known and known.link in self.links else None
        return self._routed[address]

    def _read_all(self) -> None:
        self.clear()
        self._doubted = set(self._routed)
        unread = Changes()
        for kind, body in ((rtnl.RTM_GETLINK, ifinfmsg), (rtnl.RTM_GETADDR, ifaddrmsg)):
            for message in self._netlink.dump(kind, encode(body)):
                self.take(message, unread)
