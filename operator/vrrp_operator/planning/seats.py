"""What is known of each member of a router, and which of them holds the addresses."""

from collections.abc import Mapping
from typing import NamedTuple

from vrrp_api.router import Member, RouterSpec
from vrrp_api.speaker import CloudState, Rollout, RouterState
from vrrp_operator.planning.load import by_priority
from vrrp_operator.planning.speakers import Liveness, Word


class Seat(NamedTuple):
    member: Member
    liveness: Liveness
    said: RouterState | None
    standing: str | None = None

    @property
    def state(self) -> str:
        if not self.member.node:
            return "Outside"
        if self.said is None:
            return "Pending"
        return "Unknown" if self.liveness is Liveness.SILENT else self.said.state

    @property
    def cloud(self) -> CloudState:
        return (self.state != "Unknown" and self.said and self.said.cloud) or CloudState()

    @property
    def source(self) -> str | None:
        """The address that the others hear."""
        return (self.said and self.said.source) or self.member.address


class Holder(NamedTuple):
    node: str | None
    """None for a router outside the cluster."""
    address: str | None


def seats_of(
    name: str, spec: RouterSpec, rollout: Rollout, words: Mapping[str, Word]
) -> list[Seat]:
    standings: dict[str | None, str] = {each.node: each.reason for each in rollout.avoided}
    standings |= dict.fromkeys(rollout.joining, "Joining")
    members = by_priority(spec)
    for each in rollout.departing:
        # One that is told to stop is shown until it has.
        is_there = each.serves or name in words.get(each.node, Word()).routers
        if is_there and each.node not in spec.node_members:
            members.append(each.model_copy(update={"serves": True}).member)
            standings[each.node] = "Departing"
    paired = ((member, words.get(member.node or "", Word())) for member in members)
    return [Seat(m, w.liveness, w.routers.get(name), standings.get(m.node)) for m, w in paired]


def holder_among(seats: list[Seat]) -> Holder | None:
    def weight(seat: Seat) -> tuple[bool, str]:
        return seat.liveness is Liveness.ANSWERED, (seat.said and seat.said.since) or ""

    heard = {seat.said.hears for seat in seats if seat.said and seat.state == "Backup"} - {None}
    claimants = sorted((s for s in seats if s.state == "Active"), key=weight, reverse=True)
    leavers = [seat for seat in seats if seat.state == "Leaving"]
    # A holder that has lost only the API server is still heard by its Backups, as is an outsider.
    unreachable = [s for s in seats if s.liveness is not Liveness.ANSWERED and s.source in heard]
    for seat in (*claimants, *leavers, *unreachable):
        return Holder(seat.member.node, seat.source)
    unlisted = sorted(map(str, heard - {seat.source for seat in seats}))
    return Holder(None, unlisted[0]) if unlisted else None
