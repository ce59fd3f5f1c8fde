"""Which nodes serve a router, at which addresses and priorities."""

import zlib
from collections import Counter
from collections.abc import Container, Mapping

from vrrp_api.addresses import family
from vrrp_api.cloud import ID_FORMS
from vrrp_api.problems import Problem, Refused
from vrrp_api.router import DEFAULT_REPLICAS, Member, RouterSpec, priorities
from vrrp_api.router_rules import OWNER
from vrrp_operator.planning import cloud_members
from vrrp_operator.planning.inputs import Node, Router


class Load:
    """How many routers each node serves, and how many prefer it."""

    def __init__(self) -> None:
        self.serves: Counter[str] = Counter()
        self.leads: Counter[str] = Counter()

    def count(self, spec: RouterSpec, change: int) -> None:
        nodes = [member.node for member in by_priority(spec) if member.node]
        self.leads[nodes[0]] += change
        for node in nodes:
            self.serves[node] += change


def by_priority(spec: RouterSpec) -> list[Member]:
    return sorted(spec.members or (), key=lambda member: -(member.priority or 0))


def choose(
    router: Router,
    spec: RouterSpec,
    before: list[Member],
    nodes: Mapping[str, Node],
    virtual: Container[str],
    load: Load,
) -> list[Member]:
    """`before` are the running members, best first, and `virtual` every VIP. Raises `Refused`."""
    # In multicast the address only names a link, and the speaker finds its source there.
    families = {4, 6} if spec.transport == "Multicast" else {spec.family}
    known = {m.node: m.address for m in before if m.address and family(m.address) in families}
    wanted = f"IPv{spec.family} InternalIP"

    def address_of(node: Node, is_owner: bool = False) -> str | None:
        # A kubelet may report a VIP as its node's address, even in place of the real one.
        own = [ip for ip in node.internal_ips if ip not in virtual or (is_owner and ip in spec.ips)]
        own = [ip for ip in own if family(ip) in families]
        if own and known.get(node.name) not in own:
            return max(own, key=lambda ip: family(ip) == spec.family)
        return known.get(node.name)

    if spec.members:
        members = []
        for at, member in enumerate(spec.members):
            if member.node is None:
                members.append(member)
                continue
            if member.node not in nodes:
                cause = f"there is no node {member.node}"
                raise Refused(Problem(f"spec.members[{at}].node", cause, "NoMatchingNode"))
            address = member.address or address_of(nodes[member.node], member.priority == OWNER)
            if not address:
                cause = f"is required, because node {member.node} has no {wanted}"
                raise Refused(Problem(f"spec.members[{at}].address", cause, "NoNodeAddress"))
            known_as = member.provider_id or cloud_members.provider_id(spec, nodes[member.node])
            if not known_as and spec.cloud and (form := ID_FORMS.get(spec.cloud.provider)):
                cause = f"is required, because that of node {member.node} is not like {form}"
                raise Refused(Problem(f"spec.members[{at}].providerID", cause, "NoProviderID"))
            members.append(member.model_copy(update={"address": address, "provider_id": known_as}))
    else:
        matching = [node for node in nodes.values() if _matches(spec, node)]
        if not matching:
            raise Refused(Problem("spec.nodeSelector", "matches no Linux node", "NoMatchingNode"))
        if not (usable := {node.name: node for node in matching if address_of(node)}):
            cause = f"matches no node with an {wanted}; give members' addresses, or use Multicast"
            raise Refused(Problem("spec.nodeSelector", cause, "NoNodeAddress"))
        outside = [nodes[name] for name in router.outside_subnet if name in nodes]
        if not (usable := cloud_members.reachable(spec, usable, outside)):
            cause = "matches no node that has this cloud's providerID and can get the addresses"
            raise Refused(Problem("spec.nodeSelector", cause, "NoMatchingNode"))
        kept = [usable[member.node] for member in before if member.node in usable]
        picked = _pick(router.name, spec, kept, usable, load)
        members = [
            Member(
                node=n.name, address=address_of(n), provider_id=cloud_members.provider_id(spec, n)
            )
            for n in picked
        ]
    ranked = zip(members, priorities(members), strict=True)
    return [m.model_copy(update={"priority": rank}) if m.node else m for m, rank in ranked]


def _matches(spec: RouterSpec, node: Node) -> bool:
    return node.is_linux and (spec.node_selector is None or spec.node_selector.matches(node.labels))


def _pick(
    name: str, spec: RouterSpec, kept: list[Node], usable: Mapping[str, Node], load: Load
) -> list[Node]:
    """Members stay, in their order, and newcomers rank last: so no VIP moves without need."""
    replicas = spec.replicas or DEFAULT_REPLICAS
    picked = kept[:replicas]
    while len(picked) < min(replicas, len(usable)):
        taken, zones = {node.name for node in picked}, Counter(node.zone for node in picked)
        ranks = (
            (
                not node.ready,
                node.tainted,
                -cloud_members.nearness(spec, node),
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
