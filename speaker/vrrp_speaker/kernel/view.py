"""The node's links and IPv4 addresses, kept current from netlink."""

import errno
import socket
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Interface
from typing import NamedTuple

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_NOARP, IFF_RUNNING, IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from vrrp_speaker.kernel.netlink import Message, Netlink, encode

_ARPHRD_ETHER = 1
_RTM_F_FIB_MATCH = 0x2000
_RTN_UNICAST = 1
_SO_RCVBUFFORCE = 33


class Link(NamedTuple):
    number: int
    name: str
    up: bool
    mac: bytes | None
    """None where the link has no ARP."""


class Address(NamedTuple):
    link: int
    cidr: IPv4Interface


def _parse_address(message: Message) -> tuple[Address, int]:
    fields = message.decode(ifaddrmsg)
    cidr = IPv4Interface((fields.get_attr("IFA_LOCAL"), fields["prefixlen"]))
    return Address(fields["index"], cidr), fields.get_attr("IFA_RT_PRIORITY", 0)


def dump_addresses(netlink: Netlink) -> dict[Address, int]:
    """Every IPv4 address with its metric, each subnet's primary before its secondaries."""
    messages = netlink.dump(rtnl.RTM_GETADDR, encode(ifaddrmsg, family=socket.AF_INET))
    return dict(map(_parse_address, messages))


class View:
    """Changes that were made through `netlink` itself are skipped unread."""

    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self._events = Netlink(rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR)
        with suppress(PermissionError):
            self._events.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
        self._read_all()

    def fileno(self) -> int:
        return self._events.socket.fileno()

    def follow(self) -> tuple[bool, set[Address] | None]:
        """Return whether anything changed, and the addresses that went (None if unknown)."""
        changed, removed = False, set()
        try:
            for message in self._events.waiting():
                if message.kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
                    changed |= self._follow_link(message)
                elif message.port != self._netlink.port:
                    address, metric = _parse_address(message)
                    if message.kind == rtnl.RTM_DELADDR:
                        self.addresses.pop(address, None)
                        removed.add(address)
                        changed = True
                    elif self.addresses.get(address) != metric:
                        self.addresses[address] = metric
                        changed = True
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            # What still waits is older than the dump will be.
            with suppress(OSError):
                list(self._events.waiting())
            self._read_all()
            return True, None
        return changed, removed

    def link_routed_to(self, address: IPv4Address) -> int | None:
        """The link of a route that has `address` on-link. A default route does not count."""
        attributes = {"RTA_DST": str(address)}
        body = encode(rtmsg, attributes, family=socket.AF_INET, dst_len=32, flags=_RTM_F_FIB_MATCH)
        if not (answer := self._netlink.ask(rtnl.RTM_GETROUTE, body)):
            return None
        route = answer.decode(rtmsg)
        if route["type"] != _RTN_UNICAST or not route["dst_len"] or route.get_attr("RTA_GATEWAY"):
            return None
        link: int | None = route.get_attr("RTA_OIF")
        return link

    def _read_all(self) -> None:
        self.links: dict[int, Link] = {}
        for message in self._netlink.dump(rtnl.RTM_GETLINK, encode(ifinfmsg)):
            self._follow_link(message)
        self.addresses = dump_addresses(self._netlink)

    def _follow_link(self, message: Message) -> bool:
        fields = message.decode(ifinfmsg)
        # A bridge reports on its ports with these same message types.
        if fields["family"] != socket.AF_UNSPEC:
            return False
        number, flags = fields["index"], fields["flags"]
        if message.kind == rtnl.RTM_DELLINK:
            return self.links.pop(number, None) is not None
        mac = None
        if fields["ifi_type"] == _ARPHRD_ETHER and not flags & IFF_NOARP:
            mac = bytes.fromhex(fields.get_attr("IFLA_ADDRESS").replace(":", ""))
        up = bool(flags & IFF_UP and flags & IFF_RUNNING)
        before = self.links.get(number)
        self.links[number] = Link(number, fields.get_attr("IFLA_IFNAME"), up, mac)
        return self.links[number] != before
