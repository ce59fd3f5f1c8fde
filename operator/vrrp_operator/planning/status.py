"""A VirtualRouter's status, from the plan and from what its speakers say."""

from collections.abc import Mapping
from typing import NamedTuple

from vrrp_api.router import Member
from vrrp_api.speaker import RouterState
from vrrp_api.status import Condition, MemberStatus, RouterStatus
from vrrp_operator.planning.members import by_priority
from vrrp_operator.planning.resolve import Decision
from vrrp_operator.planning.speakers import Liveness, Word

_MAX_MESSAGE = 1000


class _Verdict(NamedTuple):
    holds: bool
    reason: str
    message: str


class _Seat(NamedTuple):
    member: Member
    liveness: Liveness
    said: RouterState | None

    @property
    def state(self) -> str:
        if self.said is None:
            return "Pending"
        return "Unknown" if self.liveness is Liveness.SILENT else self.said.state


def router_status(
    name: str,
    generation: int,
    decision: Decision,
    words: Mapping[str, Word],
    before: RouterStatus,
    now: str,
) -> RouterStatus:
    spec = decision.resolved.spec if decision.resolved else None
    seats = []
    for member in by_priority(spec) if spec else ():
        word = words.get(member.node, Word())
        seats.append(_Seat(member, word.liveness, word.routers.get(name)))
    holder = _holder(seats)
    verdicts = {
        "Accepted": _accepted(decision),
        "Ready": _ready(decision, seats, holder),
        "Redundant": _redundant(seats, holder),
    }
    earlier = {(c.type, c.status): c.last_transition_time for c in before.conditions or ()}
    conditions = [
        Condition(
            type=kind,
            status="True" if verdict.holds else "False",
            reason=verdict.reason,
            message=verdict.message[:_MAX_MESSAGE],
            last_transition_time=earlier.get((kind, str(verdict.holds)), now),  # type: ignore[arg-type]
            observed_generation=generation,
        )
        for kind, verdict in verdicts.items()
    ]
    return RouterStatus(
        observed_generation=generation,
        active_node=holder,
        vrid=spec.vrid if spec else None,
        secret_name=spec.authentication.secret_name if spec else None,
        members=[_member_status(seat) for seat in seats] or None,
        conditions=conditions,
    )


def _holder(seats: list[_Seat]) -> str | None:
    def weight(seat: _Seat) -> tuple[bool, str]:
        return seat.liveness is Liveness.ANSWERED, (seat.said and seat.said.since) or ""

    if claimants := [seat for seat in seats if seat.state == "Active"]:
        return max(claimants, key=weight).member.node
    if leavers := [seat for seat in seats if seat.state == "Leaving"]:
        return leavers[0].member.node
    # A holder that has lost only the API server is still heard by its Backups.
    heard = {seat.said.hears for seat in seats if seat.said and seat.state == "Backup"}
    unreachable = (seat.member for seat in seats if seat.liveness is not Liveness.ANSWERED)
    return next((member.node for member in unreachable if member.address in heard), None)


def _accepted(decision: Decision) -> _Verdict:
    if not decision.problems:
        if warning := decision.warning:
            cause = f"{warning}, says its kubelet; give the kubelet --node-ip"
            return _Verdict(True, "ReportedAsNodeAddress", cause)
        return _Verdict(True, "Accepted", "the spec is in force")
    message = "; ".join(map(str, decision.problems))
    if decision.resolved:
        message += "; the last good spec runs on"
    return _Verdict(False, decision.problems[0].reason, message)


def _ready(decision: Decision, seats: list[_Seat], holder: str | None) -> _Verdict:
    if not decision.resolved:
        return _accepted(decision)
    for seat in seats:
        if seat.said and seat.state == "Fault" and seat.said.reason == "AddressInUse":
            cause = f"spec.addresses: on node {seat.member.node}, {seat.said.message}"
            return _Verdict(False, "AddressInUse", cause)
    sure = [s.member.node for s in seats if s.state == "Active" and s.liveness is Liveness.ANSWERED]
    if len(sure) > 1:
        cause = "they do not hear each other; allow IP protocol 112 between them, and check clocks"
        return _Verdict(False, "MultipleActive", f"{' and '.join(sure)} are Active: {cause}")
    if holder:
        return _Verdict(True, "Serving", f"node {holder} holds the addresses")
    starting = all(seat.state in ("Pending", "Backup") for seat in seats)
    return _Verdict(False, "Starting" if starting else "NoActive", _roll(seats))


def _redundant(seats: list[_Seat], holder: str | None) -> _Verdict:
    others = [seat for seat in seats if seat.member.node != holder]
    backups = [seat.member.node for seat in others if seat.state == "Backup"]
    if holder and backups:
        return _Verdict(True, "BackupReady", f"standing by: {', '.join(backups)}")
    return _Verdict(False, "NoBackup", _roll(others) or "there is no other member")


def _roll(seats: list[_Seat]) -> str:
    lines = (_member_status(seat) for seat in seats)
    return "; ".join(
        f"{m.node} is {m.state}" + (f": {m.message}" if m.message else "") for m in lines
    )


def _member_status(seat: _Seat) -> MemberStatus:
    said, member = seat.said, seat.member
    reason, message = (said.reason, said.message) if said else (None, None)
    if seat.state == "Unknown":
        reason, message = "NoAnswer", "its speaker does not answer"
    return MemberStatus(
        node=member.node,
        address=str(member.address),
        priority=member.priority or 0,
        state=seat.state,
        reason=reason,
        message=message,
        interface=said.interface if said else None,
    )
