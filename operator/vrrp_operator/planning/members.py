"""Which nodes serve a router, at which addresses and priorities."""

import zlib
from collections import Counter
from collections.abc import Container, Mapping

from vrrp_api.problems import Problem, Refused
from vrrp_api.router import DEFAULT_REPLICAS, Member, RouterSpec, priorities
from vrrp_operator.planning.inputs import Node


class Load:
    """How many routers each node serves, and how many prefer it."""

    def __init__(self) -> None:
        self.serves: Counter[str] = Counter()
        self.leads: Counter[str] = Counter()

    def count(self, spec: RouterSpec, change: int) -> None:
        members = by_priority(spec)
        self.leads[members[0].node] += change
        for member in members:
            self.serves[member.node] += change


def by_priority(spec: RouterSpec) -> list[Member]:
    return sorted(spec.members or (), key=lambda member: -(member.priority or 0))


def choose(
    name: str,
    spec: RouterSpec,
    before: list[Member],
    nodes: Mapping[str, Node],
    virtual: Container[str],
    load: Load,
) -> list[Member]:
    """`before` are the running members, best first, and `virtual` every VIP. Raises `Refused`."""
    known = {member.node: member.address for member in before}

    def address_of(node: Node) -> str | None:
        # A kubelet may report a VIP as its node's address, even in place of the real one.
        own = [ip for ip in node.internal_ips if ":" not in ip and ip not in virtual]
        return own[0] if own and known.get(node.name) not in own else known.get(node.name)

    if spec.members:
        members = []
        for at, member in enumerate(spec.members):
            if member.node not in nodes:
                cause = f"there is no node {member.node}"
                raise Refused(Problem(f"spec.members[{at}].node", cause, "NoMatchingNode"))
            if not (address := member.address or address_of(nodes[member.node])):
                cause = f"is required, because node {member.node} has no IPv4 InternalIP"
                raise Refused(Problem(f"spec.members[{at}].address", cause, "NoNodeAddress"))
            members.append(member.model_copy(update={"address": address}))
    else:
        matching = [node for node in nodes.values() if _matches(spec, node)]
        if not matching:
            raise Refused(Problem("spec.nodeSelector", "matches no Linux node", "NoMatchingNode"))
        if not (usable := {node.name: node for node in matching if address_of(node)}):
            cause = "matches no node with an IPv4 InternalIP"
            raise Refused(Problem("spec.nodeSelector", cause, "NoNodeAddress"))
        kept = [usable[member.node] for member in before if member.node in usable]
        picked = _pick(name, kept, usable, spec.replicas or DEFAULT_REPLICAS, load)
        members = [Member(node=node.name, address=address_of(node)) for node in picked]
    ranked = zip(members, priorities(members), strict=True)
    return [member.model_copy(update={"priority": priority}) for member, priority in ranked]


def _matches(spec: RouterSpec, node: Node) -> bool:
    is_linux = node.labels.get("kubernetes.io/os", "linux") == "linux"
    return is_linux and (spec.node_selector is None or spec.node_selector.matches(node.labels))


def _pick(
    name: str, kept: list[Node], usable: Mapping[str, Node], replicas: int, load: Load
) -> list[Node]:
    """Members stay, in their order, and newcomers rank last: so no VIP moves without need."""
    picked = kept[:replicas]
    while len(picked) < min(replicas, len(usable)):
        taken, zones = {node.name for node in picked}, Counter(node.zone for node in picked)
        ranks = (
            (
                not node.ready,
                node.tainted,
                zones[node.zone],
                0 if picked else load.leads[node.name],
                load.serves[node.name],
                zlib.crc32(f"{name} {node.name}".encode()),
                node.name,
            )
            for node in usable.values()
            if node.name not in taken
        )
        picked.append(usable[min(ranks)[-1]])
    return picked
