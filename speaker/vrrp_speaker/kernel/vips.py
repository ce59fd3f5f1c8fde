"""The one writer of virtual addresses."""

import socket
import struct
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from ipaddress import ip_interface

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_NODAD, IFA_F_NOPREFIXROUTE
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from vrrp_speaker.kernel.netlink import Netlink, Request, attribute, encode, ipv4_settings, u32
from vrrp_speaker.kernel.view import (
    FAMILIES,
    IFA_RT_PRIORITY,
    Address,
    dump_addresses,
    route_to,
    sysctl,
)

_FOREVER = 0xFFFFFFFF
_PROMOTE_SECONDARIES = 20
_IFA_ADDRESS, _IFA_LOCAL, _IFA_CACHEINFO, _IFA_FLAGS, _RTA_EXPIRES = 1, 2, 6, 8, 23
_MAIN_TABLE, _RTPROT_STATIC, _RTN_UNICAST, _RTN_LOCAL = 254, 4, 1, 2


def remove_all(netlink: Netlink, mark: int) -> None:
    for address, details in dump_addresses(netlink).items():
        if details.metric == mark:
            _remove(netlink, address)
            if subnet := _subnet_to_route(address):
                netlink.change([Request(rtnl.RTM_DELROUTE, 0, _route(subnet, mark))])


def _body(address: Address) -> bytes:
    """By hand, since pyroute2 would take longer over it than the kernel does."""
    cidr, packed = address.cidr, address.cidr.packed
    header = struct.pack("=BB2xi", FAMILIES[cidr.version], cidr.network.prefixlen, address.link)
    return header + attribute(_IFA_LOCAL, packed) + attribute(_IFA_ADDRESS, packed)


def _subnet_to_route(address: Address) -> Address | None:
    """We route an IPv6 prefix ourselves. The kernel would replace the node's own route with it."""
    if address.cidr.version == 4 or (network := address.cidr.network).prefixlen == 128:
        return None
    return Address(address.link, ip_interface(str(network)))


def _route(subnet: Address, mark: int) -> bytes:
    attributes = {"RTA_DST": str(subnet.cidr.ip), "RTA_OIF": subnet.link, "RTA_PRIORITY": mark}
    kind = {"table": _MAIN_TABLE, "proto": _RTPROT_STATIC, "type": _RTN_UNICAST}
    length = subnet.cidr.network.prefixlen
    return encode(rtmsg, attributes, family=socket.AF_INET6, dst_len=length, **kind)


def _remove(netlink: Netlink, address: Address) -> None:
    """A refusal means that the address or its link has gone already."""
    requests = [Request(rtnl.RTM_DELADDR, 0, _body(address))]
    # Unless told otherwise, the kernel takes a subnet's other addresses along with its first one.
    has_subnet = address.cidr.version == 4 and address.cidr.network.prefixlen < 32
    if has_subnet and not _promotes_secondaries(address.link):
        on, off = (ipv4_settings(address.link, {_PROMOTE_SECONDARIES: v}) for v in (1, 0))
        requests = [on, *requests, off]
    netlink.change(requests)


def _promotes_secondaries(link: int) -> bool:
    with suppress(OSError):
        return bool(sysctl("ipv4/conf", socket.if_indextoname(link), "promote_secondaries"))
    return True


class Vips:
    """An address stays while any owner wants it, so it can pass between routers without a gap."""

    def __init__(self, netlink: Netlink, mark: int, lifetime: int) -> None:
        self._netlink, self._mark = netlink, mark
        self._lifetime = lifetime or _FOREVER
        self._owners: dict[Address, set[Hashable]] = {}
        self._additions: dict[Address, Request] = {}
        self._routes: dict[Address, Request] = {}
        self._route_users: Counter[Address] = Counter()
        self.ips: dict[bytes, int] = {}
        """On how many links each is held."""

    def hold(self, owner: Hashable, addresses: Collection[Address]) -> None:
        """Add the addresses, or put them back. Raises `OSError` if the kernel refuses one."""
        for address in addresses:
            self._owners.setdefault(address, set()).add(owner)
            if address not in self._additions:
                self._record(address)
        self._netlink.insist([self._additions[address] for address in addresses])
        if ipv6 := [address for address in addresses if address.cidr.version == 6]:
            self._netlink.change([self._routes[s] for s in set(map(_subnet_to_route, ipv6)) if s])

    def all_work(self, addresses: Sequence[Address]) -> bool:
        """A kernel thread puts IPv6 addresses to work, in turn, a moment after they are added."""
        last = next((a for a in reversed(addresses) if a.cidr.version == 6), None)
        if last is None:
            return True
        route = route_to(self._netlink, last.cidr.ip)
        return bool(route and route["type"] == _RTN_LOCAL)

    def release(self, owner: Hashable, address: Address, *, taken_over: bool) -> None:
        """An address that someone else has `taken_over` is theirs now, and stays."""
        self._owners[address].discard(owner)
        if self._owners[address]:
            return
        del self._owners[address], self._additions[address]
        if others := self.ips.pop(address.cidr.packed) - 1:
            self.ips[address.cidr.packed] = others
        if not taken_over:
            _remove(self._netlink, address)
        if subnet := _subnet_to_route(address):
            self._route_users[subnet] -= 1
            if not self._route_users[subnet]:
                del self._route_users[subnet], self._routes[subnet]
                self._netlink.change([Request(rtnl.RTM_DELROUTE, 0, _route(subnet, self._mark))])

    def renew(self) -> set[Address]:
        """Restart every lifetime, and return the addresses that the kernel refused."""
        addresses = list(self._additions)
        refused = self._netlink.change(list(self._additions.values()))
        # Adding a route that is there restarts its lifetime, and is then refused.
        self._netlink.change(list(self._routes.values()))
        return {addresses[at] for at in refused}

    def _record(self, address: Address) -> None:
        is_ipv6 = address.cidr.version == 6
        # An IPv6 address that is not preferred does not become the source of the node's traffic.
        lifetimes = struct.pack("=II8x", 0 if is_ipv6 else self._lifetime, self._lifetime)
        body = _body(address) + u32(IFA_RT_PRIORITY, self._mark)
        body += attribute(_IFA_CACHEINFO, lifetimes)
        if is_ipv6:
            body += u32(_IFA_FLAGS, IFA_F_NODAD | IFA_F_NOPREFIXROUTE)
        self._additions[address] = Request(rtnl.RTM_NEWADDR, NLM_F_CREATE | NLM_F_REPLACE, body)
        self.ips[address.cidr.packed] = self.ips.get(address.cidr.packed, 0) + 1
        if subnet := _subnet_to_route(address):
            self._route_users[subnet] += 1
            body = _route(subnet, self._mark) + u32(_RTA_EXPIRES, self._lifetime)
            self._routes[subnet] = Request(rtnl.RTM_NEWROUTE, NLM_F_CREATE, body)
