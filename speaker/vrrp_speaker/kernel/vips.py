"""The one writer of virtual addresses."""

import socket
import struct
import zlib
from collections.abc import Collection, Hashable
from contextlib import suppress
from pathlib import Path

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from vrrp_speaker.kernel.netlink import Netlink, Request, encode
from vrrp_speaker.kernel.view import Address, dump_addresses

_FOREVER = 0xFFFFFFFF
_MARK_PREFIX = 0x70
# IFLA_AF_SPEC > AF_INET > IFLA_INET_CONF > IPV4_DEVCONF_PROMOTE_SECONDARIES, as lengths and types.
# pyroute2 can read this setting but not write it.
_PROMOTE_SECONDARIES = struct.pack("=8H", 20, 26, 16, 2, 12, 1, 8, 20)


def mark_for(state_dir: Path) -> int:
    """The metric by which one speaker knows its addresses from all others.

    A label is IPv4-only and `IFA_PROTO` needs Linux 5.18; neither has room to tell two speakers on
    one node apart. A high metric also keeps a VIP's prefix route behind the node's own.
    """
    return _MARK_PREFIX << 24 | zlib.crc32(bytes(state_dir.resolve())) & 0xFFFFFF


def is_mark(metric: int) -> bool:
    return metric >> 24 == _MARK_PREFIX


def sweep(netlink: Netlink, mark: int) -> None:
    """Remove every address that carries `mark`."""
    for address, metric in dump_addresses(netlink).items():
        if metric == mark:
            _remove(netlink, address)


def _body(address: Address, **attributes: object) -> bytes:
    ip, length = str(address.cidr.ip), address.cidr.network.prefixlen
    attributes = {"IFA_LOCAL": ip, "IFA_ADDRESS": ip, **attributes}
    return encode(
        ifaddrmsg, attributes, family=socket.AF_INET, prefixlen=length, index=address.link
    )


def _remove(netlink: Netlink, address: Address) -> None:
    """A refusal means that the address or its link has gone already."""
    requests = [Request(rtnl.RTM_DELADDR, 0, _body(address))]
    # Unless told otherwise, the kernel takes a subnet's other addresses along with its first one.
    if address.cidr.network.prefixlen < 32 and not _promotes_secondaries(address.link):
        setting = encode(ifinfmsg, index=address.link) + _PROMOTE_SECONDARIES
        on, off = (Request(rtnl.RTM_SETLINK, 0, setting + struct.pack("=I", v)) for v in (1, 0))
        requests = [on, *requests, off]
    netlink.change(requests)


def _promotes_secondaries(link: int) -> bool:
    with suppress(OSError):
        setting = Path(
            "/proc/sys/net/ipv4/conf", socket.if_indextoname(link), "promote_secondaries"
        )
        return setting.read_text().strip() != "0"
    return True


class Vips:
    """An address stays while any owner wants it, so it can pass between routers without a gap."""

    def __init__(self, netlink: Netlink, mark: int, lifetime: int) -> None:
        self.mark = mark
        self._netlink = netlink
        self._lifetime = lifetime or _FOREVER
        self._owners: dict[Address, set[Hashable]] = {}
        self._additions: dict[Address, Request] = {}

    def hold(self, owner: Hashable, addresses: Collection[Address]) -> None:
        """Add the addresses, or put them back. Raises `OSError` if the kernel refuses one."""
        for address in addresses:
            self._owners.setdefault(address, set()).add(owner)
            if address not in self._additions:
                self._additions[address] = self._addition(address)
        for refusal in self._netlink.change([self._additions[a] for a in addresses]).values():
            raise refusal

    def release(self, owner: Hashable, address: Address, *, taken_over: bool) -> None:
        """An address that someone else has `taken_over` is theirs now, and stays."""
        self._owners[address].discard(owner)
        if not self._owners[address]:
            del self._owners[address], self._additions[address]
            if not taken_over:
                _remove(self._netlink, address)

    def renew(self) -> set[Address]:
        """Restart every lifetime, and return the addresses that the kernel refused."""
        addresses = list(self._additions)
        return {addresses[at] for at in self._netlink.change(list(self._additions.values()))}

    def _addition(self, address: Address) -> Request:
        lifetimes = {"ifa_preferred": self._lifetime, "ifa_valid": self._lifetime}
        body = _body(address, IFA_RT_PRIORITY=self.mark, IFA_CACHEINFO=lifetimes)
        return Request(rtnl.RTM_NEWADDR, NLM_F_CREATE | NLM_F_REPLACE, body)
