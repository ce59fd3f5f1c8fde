"""Which nodes are a router's members, and in which order. Those that it has stay if they can."""

import zlib
from collections import Counter
from collections.abc import Callable

from vrrp_operator.routers.planning.candidates import Candidates
from vrrp_operator.routers.planning.inputs import Node
from vrrp_operator.routers.planning.load import Load
from vrrp_operator.routers.planning.subnets import Sides


def pick(
    name: str,
    replicas: int,
    kept: list[Node],
    candidates: Candidates,
    load: Load,
    nearness: Callable[[Node], int] | None = None,
) -> list[Node]:
    """Best first. Newcomers rank last unless they are preferred, so no VIP moves without need."""
    picked = _without_the_replaceable(trim(kept, replicas, candidates), replicas, candidates)
    picked = _without_the_shunned(picked, replicas, candidates)
    lacks_favourite = candidates.has_fit_favourite and not any(
        node.is_fit and candidates.prefers(node) for node in picked
    )
    settled = len(picked)
    if settled < replicas or lacks_favourite:
        seed = zlib.crc32(name.encode())
        spare = list(candidates.nodes.values()) if nearness else candidates.sample(seed, replicas)
        taken = {node.name for node in picked}
        spare = [node for node in spare if node.name not in taken]
        # Ties are broken differently for each router.
        spare = spare[seed % len(spare) :] + spare[: seed % len(spare)] if spare else []
        if lacks_favourite:
            favourites = [node for node in spare if node.is_fit and candidates.prefers(node)]
            favourite = _take_best(favourites, [], candidates, load, nearness)
            picked = trim([favourite, *picked], replicas, candidates)
            spare = [node for node in spare if node is not picked[0]]
        while len(picked) < replicas and any(node.is_up or not picked for node in spare):
            picked.append(_take_best(spare, picked, candidates, load, nearness))
    if not settled:
        leader = picked[0].name
        picked[1:] = sorted(picked[1:], key=lambda n: (n.tainted, load.inherits[leader, n.name]))
    return sorted(picked, key=lambda node: (candidates.shuns(node), not candidates.prefers(node)))


def pick_facing(
    name: str, replicas: int, kept: list[Node], candidates: Candidates, load: Load, sides: Sides
) -> list[Node]:
    """As `pick`, where some candidates are known not to face the subnet.

    Such a member gives its place only to a node that is known to face it.
    """
    facing = candidates.among(sides.facing)
    spare = len(facing.up) - sum(node.name in facing.up for node in kept)
    # Free places are filled first, and then those of the last members.
    to_replace = max(spare - max(replicas - len(kept), 0), len(kept) - replicas, 0)
    replaced = [node for node in reversed(kept) if node.name in sides.astray][:to_replace]
    staying = [node for node in kept if node not in replaced]
    size = min(replicas, len(staying) + spare)
    picked = pick(name, size, staying, facing, load) if size else []
    for others in (candidates.without(sides.astray), candidates):
        if len(picked) < replicas:
            rest = [n for n in others.nodes.values() if n.is_up and n not in picked]
            while rest and len(picked) < replicas:
                picked.append(_take_best(rest, picked, others, load, None))
    return picked or pick(name, replicas, kept, candidates, load)


def trim(nodes: list[Node], replicas: int, candidates: Candidates) -> list[Node]:
    """The unfit go first, then the shunned, then those whose zone has another, then the last."""
    nodes = list(nodes)
    while len(nodes) > replicas:
        zones = Counter(node.zone for node in nodes)
        ranks = (
            (not n.is_fit, candidates.shuns(n), at and zones[n.zone] > 1, at)
            for at, n in enumerate(nodes)
        )
        del nodes[max(ranks)[-1]]
    return nodes


def _without_the_replaceable(
    nodes: list[Node], replicas: int, candidates: Candidates
) -> list[Node]:
    """A cordon passes, so it costs a member its place only if too few others are fit."""
    fit = sum(node.is_fit for node in nodes)
    spare = len(candidates.fit) - sum(node.name in candidates.fit for node in nodes)
    staying = []
    for node in sorted(nodes, key=lambda node: not node.is_dead):
        if spare and (node.is_dead or (node.cordoned and fit < min(2, replicas))):
            spare, fit = spare - 1, fit + 1
        else:
            staying.append(node.name)
    return [node for node in nodes if node.name in staying]


def _without_the_shunned(nodes: list[Node], replicas: int, candidates: Candidates) -> list[Node]:
    """Free places are filled first, and then those of the last members."""
    spare = len(candidates.welcome) - sum(node.name in candidates.welcome for node in nodes)
    to_replace = max(spare - (replicas - len(nodes)), 0)
    replaced = [node for node in reversed(nodes) if candidates.shuns(node)][:to_replace]
    return [node for node in nodes if node not in replaced]


def _take_best(
    spare: list[Node],
    picked: list[Node],
    candidates: Candidates,
    load: Load,
    nearness: Callable[[Node], int] | None,
) -> Node:
    zones = [node.zone for node in picked]
    leader = picked[0].name if len(picked) == 1 else ""
    ranks = [
        (
            not node.is_up,
            node.cordoned,
            candidates.shuns(node),
            node.tainted,
            -nearness(node) if nearness else 0,
            zones.count(node.zone),
            not candidates.prefers(node),
            load.inherits.get((leader, node.name), 0) if picked else load.leads.get(node.name, 0),
            load.serves.get(node.name, 0),
            at,
        )
        for at, node in enumerate(spare)
    ]
    return spare.pop(min(ranks)[-1])
