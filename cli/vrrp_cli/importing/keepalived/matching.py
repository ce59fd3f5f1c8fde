"""Finds the instances in several nodes' files that are one virtual router. Names may differ."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from ipaddress import ip_interface

from vrrp_api.problems import Problem, Refused
from vrrp_cli.importing.result import Document


@dataclass
class Part:
    """One node's view of a router."""

    name: str
    spec: Document
    entries: dict[str, str]
    """Those of its Secret."""

    @property
    def member(self) -> Document:
        return dict(self.spec["members"][0])

    @property
    def node(self) -> str:
        return str(self.member["node"])

    @cached_property
    def peers(self) -> list[str]:
        return [plain(each["address"]) for each in self.spec["members"][1:]]

    @cached_property
    def ips(self) -> frozenset[str]:
        return frozenset(map(plain, self.spec["addresses"]))

    @property
    def identity(self) -> tuple[int, bool]:
        """Its VRID, and whether its adverts are IPv6."""
        return self.spec["vrid"], ":" in self.spec["addresses"][0]

    def __str__(self) -> str:
        return f"{self.name} on {self.node}"


def plain(address: str) -> str:
    return str(ip_interface(address).ip)


def match(parts: Iterable[Part], notes: list[Problem]) -> list[list[Part]]:
    """Raises `Refused`."""
    routers: list[list[Part]] = []
    by_identity: defaultdict[tuple[int, bool], list[list[Part]]] = defaultdict(list)
    for part in parts:
        alike = [r for r in by_identity[part.identity] if all(p.node != part.node for p in r)]
        # Each link may have the same link-local address, so the link's name breaks a tie.
        best = max(alike, key=lambda router: _likeness(part, router[0]), default=None)
        if best and any(_likeness(part, best[0])[:2]):
            best.append(part)
        else:
            routers.append([part])
            by_identity[part.identity].append(routers[-1])
    for alike in by_identity.values():
        _note_lookalikes(alike, notes)
    _check_addresses(routers)
    return routers


def _likeness(part: Part, other: Part) -> tuple[int, bool, bool]:
    is_peer = "address" in other.member and plain(other.member["address"]) in part.peers
    is_on_one_link = part.spec.get("interface") == other.spec.get("interface")
    return len(part.ips & other.ips), is_peer, is_on_one_link


def _note_lookalikes(routers: list[list[Part]], notes: list[Problem]) -> None:
    first, nodes = routers[0][0], {part.node for part in routers[0]}
    for router in routers[1:]:
        if nodes.isdisjoint(part.node for part in router):
            cause = f"has the VRID of {first}, but none of its addresses, so they stay two routers"
            notes.append(Problem(str(router[0]), f"{cause}; on one link that cannot work"))


def _check_addresses(routers: list[list[Part]]) -> None:
    holders: dict[str, Part] = {}
    for part, *_ in routers:
        for ip in sorted(part.ips):
            other = holders.setdefault(ip, part)
            if other.node != part.node and not ip_interface(ip).is_link_local:
                vrids = f"VRID {part.spec['vrid']}, while {other} has it with {other.spec['vrid']}"
                raise Refused(Problem(str(part), f"has {ip} with {vrids}; make the files agree"))
