"""A VirtualRouter's status, from the plan and from what its speakers say."""

from collections.abc import Mapping
from typing import NamedTuple

from vrrp_api.router import DEFAULT_UDP_PORT, RouterSpec
from vrrp_api.speaker import Rollout
from vrrp_api.status import Condition, KeyStatus, MemberStatus, RouterStatus, Transition
from vrrp_operator.planning.resolve import Decision
from vrrp_operator.planning.seats import Holder, Seat, holder_among, seats_of
from vrrp_operator.planning.speakers import Liveness, Word

_MAX_MESSAGE = 1000
_NO_ROLLOUT = Rollout()


class _Verdict(NamedTuple):
    holds: bool
    reason: str
    message: str


def router_status(
    name: str,
    generation: int,
    decision: Decision,
    words: Mapping[str, Word],
    before: RouterStatus,
    now: str,
    rollout: Rollout = _NO_ROLLOUT,
    key: KeyStatus | None = None,
) -> RouterStatus:
    spec = decision.resolved.spec if decision.resolved else None
    seats = seats_of(name, spec, rollout, words) if spec else []
    holder = holder_among(seats)
    verdicts = {
        "Accepted": _accepted(decision),
        "Ready": _ready(decision, seats, holder),
        "Redundant": _redundant(seats, holder),
        "PeersAgree": _peers_agree(seats),
        "Settled": _settled(seats, rollout, key),
    }
    if spec and spec.cloud:
        verdicts["CloudReady"] = _cloud_ready(seats)
    if spec and spec.conntrack_sync:
        verdicts["ConnectionsSynced"] = _synced(seats)
    outside = {str(seat.member.node) for seat in seats if seat.cloud.reason == "WrongSubnet"}
    if before.observed_generation == generation:
        outside.update(before.outside_subnet or ())
    else:
        # What the speakers say may be about the spec before.
        outside.clear()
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
        active_node=holder.node if holder else None,
        vrid=spec.vrid if spec else None,
        secret_name=(decision.key_source or spec.authentication.secret_name) if spec else None,
        key=key,
        members=[_member_status(seat, holder) for seat in seats] or None,
        transitions=_transitions(before, seats, holder, now),
        outside_subnet=sorted(outside) or None,
        conditions=conditions,
    )


def _transitions(
    before: RouterStatus, seats: list[Seat], holder: Holder | None, now: str
) -> list[Transition] | None:
    if not holder or not holder.node or holder.node == before.active_node:
        return before.transitions
    seat = next(seat for seat in seats if seat.member.node == holder.node)
    reason = seat.said.reason if seat.said else None
    latest = Transition(time=now, node=holder.node, state=seat.state, reason=reason)
    return [*(before.transitions or ()), latest][-5:]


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


def _ready(decision: Decision, seats: list[Seat], holder: Holder | None) -> _Verdict:
    if not decision.resolved:
        return _accepted(decision)
    for seat in seats:
        if seat.said and seat.state == "Fault" and seat.said.reason == "AddressInUse":
            cause = f"spec.addresses: on node {seat.member.node}, {seat.said.message}"
            return _Verdict(False, "AddressInUse", cause)
    sure = [seat for seat in seats if seat.state == "Active" and seat.liveness is Liveness.ANSWERED]
    if len(sure) > 1:
        nodes = " and ".join(str(seat.member.node) for seat in sure)
        cause = f"they do not hear each other; {_remedy(decision.resolved.spec)}"
        return _Verdict(False, "MultipleActive", f"{nodes} are Active: {cause}")
    outsiders = {seat.source for seat in seats if not seat.member.node}
    for seat in sure:
        # Only an Active advertises.
        for each in seat.said.disagreements if seat.said else ():
            if each.ignored and each.peer in outsiders:
                message = f"{seat.member.node} and {each.peer} are Active: it {each.difference}"
                return _Verdict(False, "MultipleActive", message)
    if decision.resolved.spec.cloud and sure:
        cloud, node = sure[0].cloud, sure[0].member.node
        if not cloud.holds or cloud.reason == "SourceDestCheck":
            cause = cloud.message or "the cloud does not show the addresses there yet"
            return _Verdict(False, cloud.reason or "Moving", f"node {node} is Active, but {cause}")
    if holder:
        who = f"node {holder.node}" if holder.node else f"the outside router {holder.address}"
        return _Verdict(True, "Serving", f"{who} holds the addresses")
    reasons = {seat.said.reason if seat.said else None for seat in seats if seat.state != "Outside"}
    if "CheckFailed" in reasons and reasons <= {"CheckFailed", "ChecksPending"}:
        return _Verdict(False, "ChecksFailing", f"no member passes its checks; {_roll(seats)}")
    starting = "ChecksPending" in reasons or all(
        seat.state in ("Pending", "Backup", "Outside") for seat in seats
    )
    return _Verdict(False, "Starting" if starting else "NoActive", _roll(seats))


def _settled(seats: list[Seat], rollout: Rollout, key: KeyStatus | None) -> _Verdict:
    behind = [
        str(seat.member.node)
        for seat in seats
        if seat.member.node and not (seat.said and seat.said.revision == rollout.revision)
    ]
    waiting = f"waiting for {', '.join(behind) or 'the next step'}"
    if rollout.joining:
        return _Verdict(False, "Joining", f"{', '.join(rollout.joining)} may not claim; {waiting}")
    if rollout.departing:
        former = ", ".join(each.node for each in rollout.departing)
        return _Verdict(False, "Departing", f"{former} is not relieved yet; {waiting}")
    if key and key.rotating:
        return _Verdict(False, "RotatingKey", waiting)
    if behind or rollout.changing:
        return _Verdict(False, "Changing", waiting)
    return _Verdict(True, "UpToDate", "no change is under way")


def _cloud_ready(seats: list[Seat]) -> _Verdict:
    if troubled := [seat for seat in seats if seat.cloud.reason]:
        lines = (f"node {seat.member.node}: {seat.cloud.message}" for seat in troubled)
        return _Verdict(False, str(troubled[0].cloud.reason), "; ".join(lines))
    if any(seat.cloud.holds is not None for seat in seats):
        return _Verdict(True, "NoTrouble", "no member has trouble with the cloud")
    return _Verdict(False, "Starting", "no member has heard from the cloud yet")


def _synced(seats: list[Seat]) -> _Verdict:
    syncs = [(s, s.said.sync) for s in seats if s.said and s.said.sync and s.state != "Unknown"]
    if troubles := [f"node {s.member.node}: {sync.message}" for s, sync in syncs if sync.message]:
        return _Verdict(False, "SyncFailing", "; ".join(troubles))
    backups = {str(s.member.node): sync for s, sync in syncs if s.state == "Backup"}
    if backups and all(sync.is_current for sync in backups.values()):
        return _Verdict(True, "Synced", f"following the Active: {', '.join(backups)}")
    return _Verdict(False, "Starting", "a Backup has yet to get the table")


def _remedy(spec: RouterSpec) -> str:
    clocks = ", and check clocks" if spec.authentication.type == "HMAC" else ""
    if spec.cloud:
        clocks = f" (in the cloud's security group or firewall){clocks}"
    if spec.transport == "UDP":
        return f"allow UDP port {spec.udp_port or DEFAULT_UDP_PORT} between them{clocks}"
    what = "multicast of IP protocol 112" if spec.transport == "Multicast" else "IP protocol 112"
    return f"allow {what} between them or use `transport: UDP`{clocks}"


def _peers_agree(seats: list[Seat]) -> _Verdict:
    names = {s.source: f"node {s.member.node} ({s.source})" for s in seats if s.member.node}
    heard = {
        (each.reason, names.get(each.peer, each.peer)): each.difference
        for seat in seats
        if seat.said and seat.state != "Unknown"
        for each in seat.said.disagreements
    }
    if not heard:
        return _Verdict(True, "NoDifference", "no router on this VRID is heard to differ")
    lines = (f"{peer} {difference}" for (_, peer), difference in sorted(heard.items()))
    return _Verdict(False, min(heard)[0], "; ".join(lines))


def _redundant(seats: list[Seat], holder: Holder | None) -> _Verdict:
    others = [seat for seat in seats if not holder or seat.source != holder.address]
    backups = [
        str(seat.member.node) for seat in others if seat.state == "Backup" and not seat.cloud.reason
    ]
    if holder and backups:
        return _Verdict(True, "BackupReady", f"standing by: {', '.join(backups)}")
    return _Verdict(False, "NoBackup", _roll(others) or "there is no other member")


def _roll(seats: list[Seat]) -> str:
    lines = (_member_status(seat, None) for seat in seats)
    return "; ".join(
        f"{m.node or m.address} is {m.state}" + (f": {m.message}" if m.message else "")
        for m in lines
    )


def _member_status(seat: Seat, holder: Holder | None) -> MemberStatus:
    said, member = seat.said, seat.member
    reason, message = (said.reason, said.message) if said else (None, None)
    message, failures = message or seat.cloud.message, said and said.hook_failures
    if seat.state == "Unknown":
        reason, message = "NoAnswer", "its speaker does not answer"
    return MemberStatus(
        node=member.node,
        address=str(member.address),
        priority=member.priority,
        state="Active" if holder == (None, member.address) else seat.state,
        reason=reason,
        message=message,
        interface=said.interface if said else None,
        standing=seat.standing,
        hook_failures=failures.count if failures else None,
        last_hook_failure=failures.last if failures else None,
    )
