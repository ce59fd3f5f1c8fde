"""The VirtualRouter's spec. The docstrings become the CRD's descriptions."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from vrrp_api.fields import HostAddress, Interface, Model, Name, VirtualAddress, cel, duration
from vrrp_api.problems import Inconsistent
from vrrp_api.selector import Selector

MAX_MEMBERS = 16
MAX_ADDRESSES = 64
DEFAULT_REPLICAS = 3
DEFAULT_INTERVAL = "100ms"

AdvertInterval = Annotated[str, *duration("10ms", "40.95s", step="10ms")]
PreemptDelay = Annotated[str, *duration("0s", "1h", step="1ms")]
Window = Annotated[str, *duration("1s", "300s", step="1s")]


class Member(Model):
    node: Name
    """The node's name."""
    address: HostAddress | None = None
    """The node's own address, from which it sends adverts. In a cluster the default is the node's
    InternalIP; a speaker's file must give it."""
    priority: Annotated[int, Field(ge=1, le=254)] | None = None
    """The highest holds the addresses. By default priorities fall in the order of the list."""
    interface: Interface | None = None
    """Overrides the router's interface on this node."""


class Authentication(Model):
    type: Literal["HMAC"] = "HMAC"
    """Every advert carries an HMAC-SHA256 trailer."""
    secret_name: Name | None = None
    """The Secret, in the operator's namespace, with `key-<id>` and `active-key`. In a cluster the
    default is a generated one; a speaker's file must give it."""
    mode: Literal["Enforce"] = "Enforce"
    """An advert without a valid trailer is dropped."""
    replay: Literal["Time"] = "Time"
    """Replays are told by their time, so the members' clocks must agree within the window."""
    window: Window | None = None
    """How far an advert's time may be from the receiver's. The default is 5s, or three advert
    intervals if that is longer."""
    input: Literal["Current"] = "Current"
    """The HMAC reads the VRRP checksum as zero, as keepalived 2.4.2 and later do."""


class RouterSpec(Model):
    """The addresses, and the nodes that elect their holder."""

    model_config = ConfigDict(
        json_schema_extra=cel(
            (
                "!has(self.members) || !has(self.nodeSelector) && !has(self.replicas)",
                "members cannot be combined with nodeSelector or replicas",
            ),
            (
                "!has(self.members) ||"
                " self.members.all(m, self.members.exists_one(n, n.node == m.node))",
                "members must name each node once",
            ),
            (
                "!has(self.members) || self.members.all(m, !has(m.address) ||"
                " self.members.exists_one(n, has(n.address) && n.address == m.address))",
                "members must have different addresses",
            ),
            (
                "!has(self.members) || self.members.all(m, !has(m.address) ||"
                " !(m.address in self.addresses))",
                "a member's address cannot be one of the virtual addresses",
            ),
        )
    )

    addresses: Annotated[
        list[VirtualAddress],
        Field(
            min_length=1,
            max_length=MAX_ADDRESSES,
            json_schema_extra={"x-kubernetes-list-type": "set"},
        ),
    ]
    """The virtual IPv4 addresses, which move together. Without a prefix length each is a /32."""
    vrid: Annotated[int, Field(ge=1, le=255)] | None = None
    """Tells this router from others on the same nodes. In a cluster the operator picks a free one
    and keeps it; a speaker's file must give it."""
    version: Literal[3] = 3
    """The VRRP version."""
    transport: Literal["Unicast"] = "Unicast"
    """Adverts go to each member's address, as IP protocol 112."""
    interface: Interface | None = None
    """Where the addresses go. By default each goes on the interface that faces its subnet, or else
    on the one with the member's address."""
    advert_interval: AdvertInterval | None = None
    """How often the Active advertises; 100ms by default. A failover takes up to four of these."""
    preempt: bool = True
    """Whether a member takes the addresses from an Active of lower priority."""
    preempt_delay: PreemptDelay = "0s"
    """How long it waits before it does so. The failover from a dead Active is never delayed."""
    node_selector: Selector | None = None
    """The nodes from which the operator picks members; all Linux nodes by default."""
    replicas: Annotated[int, Field(ge=1, le=MAX_MEMBERS)] | None = None
    """The most members that the operator picks; 3 by default."""
    members: Annotated[list[Member], Field(min_length=1, max_length=MAX_MEMBERS)] | None = None
    """The members, instead of nodeSelector and replicas. A speaker's file must give them."""
    authentication: Authentication = Authentication()
    """How adverts are signed. It cannot be turned off."""
    checksum: Literal["Auto", "RFC9568", "PseudoHeader"] = "Auto"
    """The form of the VRRP checksum. Auto accepts both, and sends RFC 9568's until a member is
    heard to use the pseudo-header."""

    @property
    def ips(self) -> list[str]:
        """The addresses without their prefix lengths."""
        return [address.partition("/")[0] for address in self.addresses]

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        members, ips = self.members or [], self.ips
        if members and (self.node_selector is not None or self.replicas):
            raise Inconsistent("members", "cannot be combined with nodeSelector or replicas")
        _check_distinct("addresses[{}]", ips)
        _check_distinct("members[{}].node", [member.node for member in members])
        _check_distinct("members[{}].address", [member.address for member in members])
        for at, member in enumerate(members):
            if member.address in ips:
                cause = f"{member.address} is one of the virtual addresses"
                raise Inconsistent(f"members[{at}].address", cause)
        return self


def _check_distinct(field: str, values: Sequence[str | None]) -> None:
    for at, value in enumerate(values):
        if value is not None and value in values[:at]:
            raise Inconsistent(field.format(at), f"{value} is listed twice")


def priorities(members: Sequence[Member]) -> list[int]:
    """Each member's own priority, or else the next unused rung of 200, 150, 100 and so on.

    Wide steps keep the Backups' timers apart, so that they do not time out together.
    """
    step = min(50, 199 // max(1, len(members) - 1))
    given = {member.priority for member in members}
    rungs = (rung for rung in range(200, 0, -step) if rung not in given)
    return [member.priority or next(rungs) for member in members]
