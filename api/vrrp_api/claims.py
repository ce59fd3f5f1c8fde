"""What routers cannot share: an address, or a VRID on one node."""

from collections import Counter

from vrrp_api.problems import Problem, Refused
from vrrp_api.router import RouterSpec


class Claims:
    def __init__(self) -> None:
        self.virtual: dict[str, str] = {}
        """The router by each virtual address."""
        self.vrids: dict[tuple[str, int], str] = {}
        """The router by node and VRID."""
        self._member_addresses: Counter[str] = Counter()

    def add(self, name: str, spec: RouterSpec) -> None:
        self.virtual |= dict.fromkeys(spec.ips, name)
        self.vrids |= dict.fromkeys(_seats(spec), name)
        self._member_addresses.update(_member_addresses(spec))

    def remove(self, spec: RouterSpec) -> None:
        for ip in spec.ips:
            self.virtual.pop(ip, None)
        for seat in _seats(spec):
            self.vrids.pop(seat, None)
        self._member_addresses.subtract(_member_addresses(spec))

    def check(self, spec: RouterSpec) -> None:
        """Raises `Refused` if `spec` wants what has been added."""
        problems = []
        for at, ip in enumerate(spec.ips):
            if ip in self.virtual:
                cause = f"{ip} belongs to VirtualRouter {self.virtual[ip]}"
                problems.append(Problem(f"spec.addresses[{at}]", cause, "AddressInUse"))
            elif self._member_addresses[ip] > 0:
                cause = f"{ip} is a member's own address in another VirtualRouter"
                problems.append(Problem(f"spec.addresses[{at}]", cause, "AddressInUse"))
        for at, member in enumerate(spec.members or ()):
            if member.address in self.virtual:
                cause = f"{member.address} belongs to VirtualRouter {self.virtual[member.address]}"
                problems.append(Problem(f"spec.members[{at}].address", cause, "AddressInUse"))
        for node, vrid in _seats(spec):
            if other := self.vrids.get((node, vrid)):
                cause = f"{vrid} is used by VirtualRouter {other} on node {node}"
                problems.append(Problem("spec.vrid", cause, "VRIDInUse"))
                break
        if problems:
            raise Refused(*problems)


def _seats(spec: RouterSpec) -> list[tuple[str, int]]:
    return [(member.node, spec.vrid) for member in spec.members or () if spec.vrid]


def _member_addresses(spec: RouterSpec) -> list[str]:
    return [member.address for member in spec.members or () if member.address]
