"""Finds the nodes that keep taking a router's addresses back, only to drop them again."""

from math import inf

from vrrp_api.speaker import Rollout
from vrrp_api.states import Reason, State
from vrrp_operator.routers.planning.member_views import MemberView, holder_among

FALLS, WITHIN, REST = 3, 300.0, 300.0
"""So many falls within so many seconds give a node so many seconds of rest."""


class Flaps:
    """Of one router."""

    def __init__(self, holder: str | None, rollout: Rollout, now: float) -> None:
        """From what the operator before has left. Its count of falls is lost."""
        self._holder = holder
        self._falls: dict[str, dict[object, float]] = {}
        """By the takeover that followed: two Actives may be named in turn, with no new fall."""
        self._rests_until = {a.node: now + REST for a in rollout.avoided if a.reason == "Flapping"}

    def observe(self, views: list[MemberView], now: float) -> None:
        holder = holder_among(views)
        if not holder or not holder.node or holder.node == self._holder:
            return
        before, self._holder = self._holder, holder.node
        reported = {view.member.node: view.reported for view in views}
        old, new = reported.get(before), reported[holder.node]
        has_failed = old and (old.state == State.FAULT or old.reason == Reason.CHECK_FAILED)
        if before and (has_failed or (new and new.reason == "ActiveSilent")):
            falls = {k: at for k, at in self._falls.get(before, {}).items() if at > now - WITHIN}
            self._falls[before] = {(holder.node, new and new.since): now} | falls
            if len(self._falls[before]) >= FALLS:
                self._rests_until[before] = now + REST

    def resting(self, now: float) -> set[str]:
        return {node for node, until in self._rests_until.items() if until > now}

    def next_change(self, now: float) -> float:
        return min((until for until in self._rests_until.values() if until > now), default=inf)
