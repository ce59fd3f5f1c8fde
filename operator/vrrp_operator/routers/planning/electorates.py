"""Changes the list of nodes whose majority a holder needs, so that no two ever both have one.

A holder needs a majority of every list that it has been given. A member votes only for one that
counts with the member's own first list. From the old list O to the new one N, the steps are these:

    [O]     The newcomers start, and get ready to vote.
    [O, N]  Every member learns to count with both.
    [N, O]  The members stop voting for one that counts with O alone.
    [N]     No such one can win any more, since a majority of O has stopped.

So safety rests on the last step alone, and that excuses no member, however dead it looks. The other
waits keep the holder in its place. A list's serial is the revision that first had it.
"""

from collections.abc import Collection, Container, Mapping

from vrrp_api.router import RouterSpec
from vrrp_api.speaker import Electorate, Rollout, RouterState
from vrrp_api.states import State
from vrrp_operator.routers.planning import contacts

States = Mapping[str, RouterState]
"""What nodes have reported of the router, by node."""


def is_majority(voters: Container[str], nodes: Collection[str]) -> bool:
    return 2 * sum(node in voters for node in nodes) > len(nodes)


def after_edit(
    lists: list[Electorate] | None, spec: RouterSpec, revision: int
) -> list[Electorate] | None:
    """The lists for the first revision of a new spec."""
    if not spec.quorum:
        return None
    if not lists:
        return [_of_members(spec, revision)]
    # Until a new list has come first, nobody's vote depends on it, and it can be dropped.
    return lists if _is_committed(lists) or _are_members(lists[-1], spec) else lists[:1]


def are_changing(rollout: Rollout, spec: RouterSpec) -> bool:
    lists = rollout.electorates
    return bool(lists and (len(lists) > 1 or not _are_members(lists[0], spec)))


def next_step(
    rollout: Rollout, spec: RouterSpec, reported: States, present: States
) -> list[Electorate] | None:
    """Call only while nobody is behind. `present` is `reported` without the nodes that are gone."""
    lists = rollout.electorates or []
    new = _new(rollout, spec)
    if not is_majority(_voting(rollout, present) - _cut_off(present), new.nodes):
        return None
    if not _is_committed(lists):
        return [lists[0], new] if len(lists) == 1 else [new, lists[0]]
    return [new] if is_majority(_voting(rollout, reported), lists[-1].nodes) else None


def deadlock(rollout: Rollout, answering: Container[str]) -> str | None:
    """Why a change cannot end, if a list that no edit can drop lacks a majority that answers."""
    lists = rollout.electorates or []
    for each in lists if _is_committed(lists) else lists[:1]:
        if not is_majority(answering, each.nodes):
            silent = ", ".join(node for node in each.nodes if node not in answering)
            return (
                f"the change of members waits for a majority of {', '.join(each.nodes)}, and there"
                f" is no answer from {silent}; if those are gone for good, set `quorum: false`"
                " until the change is done"
            )
    return None


def awaited(rollout: Rollout, spec: RouterSpec, present: States) -> str | None:
    """What the next step waits for, once all have the revision."""
    nodes = _new(rollout, spec).nodes
    if cut_off := sorted(_cut_off(present).intersection(nodes)):
        return f"waiting for {', '.join(cut_off)} to get in contact with the holder"
    listed = {*nodes, *(node for each in rollout.electorates or () for node in each.nodes)}
    mute = sorted(listed - _voting(rollout, present))
    return f"waiting for {', '.join(mute)} to vote" if mute else None


def _of_members(spec: RouterSpec, serial: int) -> Electorate:
    return Electorate(serial=serial, nodes=sorted(spec.node_members))


def _are_members(electorate: Electorate, spec: RouterSpec) -> bool:
    return spec.node_members.keys() == set(electorate.nodes)


def _is_committed(lists: list[Electorate]) -> bool:
    return len(lists) > 1 and lists[0].serial > lists[1].serial


def _new(rollout: Rollout, spec: RouterSpec) -> Electorate:
    lists = rollout.electorates or []
    if len(lists) > 1:
        return max(lists, key=lambda each: each.serial)
    return _of_members(spec, rollout.revision + 1)


def _voting(rollout: Rollout, states: States) -> set[str]:
    return {n for n, s in states.items() if s.is_voting and s.revision == rollout.revision}


def _cut_off(states: States) -> set[str]:
    """Counting on the votes of these would cost the holder its majority."""
    holders = (state for state in states.values() if state.state == State.ACTIVE)
    return {c.node for each in holders for c in each.contacts or () if not contacts.is_mutual(c)}
