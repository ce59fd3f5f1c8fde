"""The VirtualRouter's status. The docstrings become the CRD's descriptions."""

from typing import Annotated, Literal

from vrrp_api.fields import Model, schema

Time = Annotated[str, schema(format="date-time")]


class Condition(Model):
    type: str
    """Accepted: the spec is in force. Ready: exactly one node serves the addresses. Redundant: a
    Backup stands by, and it and the Active hear each other. PeersAgree: no router on this VRID is
    heard to differ.
    CloudReady: no member has trouble with the cloud. Settled: no change is under way.
    ConnectionsSynced: every Backup has the Active's connections. SoleHolder: no other host is
    known to answer for the addresses."""
    status: Literal["True", "False", "Unknown"]
    """Whether the condition holds."""
    reason: str
    """The cause, in one word."""
    message: str
    """The cause, for people."""
    last_transition_time: Time
    """When `status` last changed."""
    observed_generation: int
    """The generation of the spec that was judged."""


Conditions = Annotated[
    list[Condition],
    schema(**{"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"]}),
]


class DrainStatus(Model):
    connections: int | None = None
    """How many are still open; absent until they have been counted."""
    until: Time
    """When it lets go at the latest, by the node's clock."""


class MemberStatus(Model):
    node: str | None = None
    """The node's name; none for an outside member."""
    address: str
    """The address from which it sends adverts."""
    priority: int | None = None
    """Its priority in the election; for an outside member, only if the spec gives it."""
    state: str
    """Active, Backup, Leaving, Fault or Stopped; Pending before its speaker's first word, and
    Unknown when its speaker does not answer. An outside member is Active while it is heard, and
    otherwise Outside."""
    reason: str | None = None
    """Why it is in that state, in one word."""
    message: str | None = None
    """What is wrong, if anything."""
    interface: str | None = None
    """Where it puts the addresses."""
    standing: str | None = None
    """Joining, Departing, or why it is a last resort: NotFacing, ChecksStalled, Cordoned, NotReady,
    Flapping, Excluded (from load balancers, by its label) or MovedAway."""
    drain: DrainStatus | None = None
    """Present while it serves the connections that were open when the addresses moved away."""
    cannot_drain: str | None = None
    """Why a planned move away from it cuts the open connections, if it does."""
    hook_failures: int | None = None
    """How many hooks have failed since its speaker started."""
    last_hook_failure: str | None = None
    """Which one did last, and how."""


class Transition(Model):
    time: Time
    """When the operator learnt of it."""
    node: str
    """The node that got the addresses."""
    state: str
    """The one that it was in."""
    reason: str | None = None
    """Why it took them, in one word."""


class KeyStatus(Model):
    id: int
    """Of the key that signs."""
    since: Time | None = None
    """When it came into use."""
    rotating: bool = False
    """Whether a rotation is under way."""
    request: str | None = None
    """The last value of the annotation kube-vrrp.io/rotate-key that was acted on."""


class RouterStatus(Model):
    """What the operator sees."""

    observed_generation: int | None = None
    """The generation of the spec that this status is about."""
    active_node: str | None = None
    """The node that holds the addresses."""
    vrid: int | None = None
    """The VRID in use."""
    secret_name: str | None = None
    """The Secret in use."""
    key: KeyStatus | None = None
    """The HMAC key in use."""
    members: list[MemberStatus] | None = None
    """The members in use, highest priority first."""
    transitions: list[Transition] | None = None
    """The last five changes of holder, oldest first."""
    outside_subnet: list[str] | None = None
    """Nodes that were found not to face the addresses' subnet, or to which the cloud cannot give
    them."""
    conditions: Conditions | None = None
    """Accepted, Ready, Redundant, PeersAgree, Settled and, where they apply, SoleHolder,
    CloudReady and ConnectionsSynced."""
