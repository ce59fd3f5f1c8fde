"""Learns the nodes' subnets, which Kubernetes does not know.

A speaker tells of its node's. If a router lacks members that face its subnet, other candidates get
a speaker without routers, for just as long as that takes. No member changes for it.
"""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from heapq import nsmallest
from math import inf

from vrrp_operator.routers.observed import Router, Speaker
from vrrp_operator.routers.planning.inputs import Node
from vrrp_operator.routers.planning.resolve import Decision
from vrrp_operator.routers.planning.subnets import bits_of

AT_A_TIME, MOST_FOR_A_SUBNET = 4, 32
PATIENCE = 120.0
"""A speaker has this many seconds to start and answer."""
NEW_FOR = 600.0
"""An address that no node is known to face counts as routed once its router is this old."""


class Scouts:
    def __init__(self) -> None:
        self.subnets: dict[str, list[str]] = {}
        """By node. This is replaced and never changed in place, and outlives the node's Speaker."""
        self._uids: dict[str, str] = {}
        """The UID of each node that has been asked, whether or not it has answered."""
        self._out: dict[str, float] = {}
        """When to give up on each node that is being asked."""
        self._sent: Counter[object] = Counter()

    @property
    def due(self) -> float:
        return min(self._out.values(), default=inf)

    def learn(self, speakers: Mapping[str, Speaker], nodes: Mapping[str, Node], now: float) -> None:
        self._uids = {n: uid for n, uid in self._uids.items() if n in nodes and nodes[n].uid == uid}
        subnets = {name: some for name, some in self.subnets.items() if name in self._uids}
        answered = {n for n, each in speakers.items() if each.status.observed_generation}
        for name in answered & nodes.keys():
            self._uids[name] = nodes[name].uid
            if (told := speakers[name].status.subnets) is not None:
                subnets[name] = told
        self.subnets = subnets
        self._out = {
            name: end
            for name, end in self._out.items()
            if now < end and name in self._uids and name not in answered
        }

    def send(
        self,
        decided: Mapping[str, Decision],
        routers: Mapping[str, Router],
        now: float,
        wall: float,
    ) -> list[str]:
        """Return the nodes that are to run a speaker, if only to tell of their subnets."""
        for name, decision in decided.items():
            if len(self._out) < AT_A_TIME and _lacks_nodes(decision, routers[name], wall):
                self._send_for(decision, now)
        return list(self._out)

    def _send_for(self, decision: Decision, now: float) -> None:
        assert decision.resolved
        assert decision.candidates
        spec, candidates = decision.resolved.spec, decision.candidates
        size, value = bits_of(spec.ips[0])
        subnet = (size, value >> (8 if size == 32 else 64))
        room = min(AT_A_TIME - len(self._out), MOST_FOR_A_SUBNET - self._sent[subnet])

        def distance(name: str) -> tuple[int, str]:
            """A node that has an address near the VIP is likely to face it."""
            node = candidates.nodes[name]
            own = map(bits_of, node.internal_ips + node.external_ips)
            bits = ((other ^ value).bit_length() for its_size, other in own if its_size == size)
            return min(bits, default=size), name

        unknown = candidates.fit - self._uids.keys() - spec.node_members.keys() if room > 0 else ()
        for name in nsmallest(room, unknown, key=distance):
            self._uids[name], self._out[name] = candidates.nodes[name].uid, now + PATIENCE
            self._sent[subnet] += 1


def _lacks_nodes(decision: Decision, router: Router, wall: float) -> bool:
    sides, candidates = decision.sides, decision.candidates
    if not (decision.resolved and candidates and (sides.astray or sides.may_be_routed)):
        return False
    if sides.may_be_routed:
        age = wall - datetime.fromisoformat(router.input.created).timestamp()
        if age < NEW_FOR:
            return True
    if candidates.without(sides.astray) is candidates:
        return False
    members = [candidates.nodes.get(name) for name in decision.resolved.spec.node_members]
    return any(node and (node.name in sides.astray or not node.is_fit) for node in members)
