"""Which nodes face the subnets of a router's addresses, as far as their speakers have said."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from vrrp_api.addresses import is_link_local
from vrrp_api.names import is_pattern
from vrrp_api.router import RouterSpec

_Network = tuple[int, int, int]
"""The size of an address in bits, the number of host bits, and the value of the others."""


class Sides(NamedTuple):
    """A node whose speaker has never run is on neither side."""

    facing: frozenset[str] = frozenset()
    astray: frozenset[str] = frozenset()
    """These lack a subnet that another node has."""
    may_be_routed: bool = False
    """No node is known to face some address."""


def following_subnets(spec: RouterSpec) -> list[str]:
    """The addresses that go wherever their subnet is.

    A cloud brings the packets to any node, and a named link needs no address.
    """
    is_named = spec.interface or (spec.interfaces and not any(map(is_pattern, spec.interfaces)))
    apart = {each.address for each in spec.address_settings or () if each.interface}
    return [] if spec.cloud or is_named else [ip for ip in spec.ips if ip not in apart]


@lru_cache(maxsize=1 << 16)
def _network(text: str) -> _Network | None:
    """A speaker's status could say anything."""
    try:
        network = ip_network(text)
    except ValueError:
        return None
    host_bits = network.max_prefixlen - network.prefixlen
    return network.max_prefixlen, host_bits, int(network.network_address) >> host_bits


@lru_cache(maxsize=1 << 16)
def bits_of(ip: str) -> tuple[int, int]:
    """The size of the address in bits, and its value."""
    return (address := ip_address(ip)).max_prefixlen, int(address)


class Subnets:
    def __init__(self, by_node: Mapping[str, Iterable[str]]) -> None:
        self._known = frozenset(by_node)
        self._nodes_in: dict[_Network, set[str]] = defaultdict(set)
        for node, subnets in by_node.items():
            for network in filter(None, map(_network, subnets)):
                self._nodes_in[network].add(node)
        self._sizes = {network[:2] for network in self._nodes_in}
        self._sides: dict[object, Sides] = {}

    def sides(self, ips: Iterable[str]) -> Sides:
        if not self._known:
            return Sides()
        homes = frozenset(self._homes(ip) for ip in ips if not is_link_local(ip))
        if homes not in self._sides:
            facing = self._known
            for networks in filter(None, homes):
                facing &= set().union(*(self._nodes_in[each] for each in networks))
            self._sides[homes] = Sides(facing, self._known - facing, frozenset() in homes)
        return self._sides[homes]

    def _homes(self, ip: str) -> frozenset[_Network]:
        size, value = bits_of(ip)
        networks = ((size, host, value >> host) for bits, host in self._sizes if bits == size)
        return frozenset(filter(self._nodes_in.__contains__, networks))
