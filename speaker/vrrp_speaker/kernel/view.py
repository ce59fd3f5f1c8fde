"""Keeps the inventory of links and addresses current from netlink, and looks routes up."""

import errno
import socket
from contextlib import suppress
from pathlib import Path

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from vrrp_speaker.kernel.bpf import attach_filter
from vrrp_speaker.kernel.buffers import enlarge
from vrrp_speaker.kernel.inventory import SUBNETS, Changes, Inventory
from vrrp_speaker.kernel.marks import is_mark
from vrrp_speaker.kernel.netlink import Netlink, encode
from vrrp_speaker.kernel.records import (
    FAMILIES,
    IP,
    RTN_UNICAST,
    Address,
    Details,
    Route,
    parse_address,
    parse_route,
)

_RTM_F_FIB_MATCH = 0x2000
_RTMGRP_IPV4_NETCONF = 1 << 23
_GROUPS = rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR


def sysctl(*path: str) -> int:
    """Read a value under `net`, or 0 if there is none."""
    with suppress(OSError):
        return int(Path("/proc/sys/net", *path).read_text())
    return 0


def dump_addresses(netlink: Netlink) -> dict[Address, Details]:
    """Every IP address, each subnet's primary before its secondaries."""
    messages = netlink.dump(rtnl.RTM_GETADDR, encode(ifaddrmsg))
    return dict(filter(None, map(parse_address, messages)))


def route_to(netlink: Netlink, address: IP) -> Route | None:
    size = {"family": FAMILIES[address.version], "dst_len": address.max_prefixlen}
    body = encode(rtmsg, {"RTA_DST": str(address)}, flags=_RTM_F_FIB_MATCH, **size)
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
            self._routed.clear()
        return changes

    def link_routed_to(self, address: IP) -> int | None:
        """The link of a route that has `address` on-link. A default route does not count."""
        # The answer is kept until a subnet changes, since a node may have a thousand VIPs.
        known = self._routed.get(address)
        if address not in self._routed or (known and known not in self.links):
            self._routed[address] = self._look_up_route(address)
        return self._routed[address]

    def _look_up_route(self, address: IP) -> int | None:
        route = route_to(self._netlink, address)
        if not route or route.kind != RTN_UNICAST or not route.prefix_length:
            return None
        return None if is_mark(route.metric) or route.has_gateway else route.link

    def _read_all(self) -> None:
        self.clear()
        self._routed: dict[IP, int | None] = {}
        unread = Changes()
        for kind, body in ((rtnl.RTM_GETLINK, ifinfmsg), (rtnl.RTM_GETADDR, ifaddrmsg)):
            for message in self._netlink.dump(kind, encode(body)):
                self.take(message, unread)
