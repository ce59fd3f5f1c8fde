"""One router as one node runs it."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

OWNER = 255
"""The priority of the member whose own addresses these are."""
UNABLE = 1
"""The priority of a member that cannot move the addresses in its cloud."""


class CloudConfig(TypedDict):
    provider: str
    target: str
    settings: dict[str, Any]
    credentials: dict[str, str]
    addresses: list[str]
    node: str
    id: str
    members: list[str]
    """Their ids, best first."""


class PrefixConfig(TypedDict):
    prefix: str
    on_link: bool
    autonomous: bool
    valid: int
    preferred: int


class RouterAdvertConfig(TypedDict):
    interval: int
    lifetime: int
    managed: bool
    other: bool
    prefixes: list[PrefixConfig]


class ConntrackConfig(TypedDict):
    address: str
    peers: list[str]
    port: int
    protocols: list[str]
    networks: list[str]
    max_wait: float


@dataclass(frozen=True)
class RouterConfig:
    """Times are in seconds. Every value is plain JSON, because a plan is sent and stored so.

    A stored plan lacks the fields that came after it, so a new field needs a default.
    """

    name: str
    vrid: int
    priority: int
    source: str
    peers: list[str]
    addresses: list[str]
    """Each with its prefix length. The family of the first carries the adverts."""
    keys: dict[str, str] = field(repr=False)
    """Hex text by key id."""
    active_key: int
    window: int = 5
    interval: float = 0.1
    preempt: bool = True
    preempt_delay: float = 0
    checksum: Literal["Auto", "RFC9568", "PseudoHeader"] = "Auto"
    interface: str | None = None
    version: int = 3
    transport: Literal["Unicast", "Multicast", "UDP"] = "Unicast"
    udp_port: int = 0
    authentication: Literal["HMAC", "None", "SimpleText", "AH"] = "HMAC"
    password: str = field(default="", repr=False)
    """Hex text."""
    mode: Literal["Enforce", "Permissive", "ReceiveOnly"] = "Enforce"
    replay: Literal["Time", "Monotonic"] = "Time"
    hmac_input: Literal["Current", "Draft00"] = "Current"
    virtual_mac: bool = False
    accept: bool = True
    router_adverts: RouterAdvertConfig | None = None
    cloud: CloudConfig | None = field(default=None, repr=False)
    checks: list[dict[str, Any]] = field(default_factory=list)
    allowed_ports: list[str] | None = None
    """Each as "address protocol port", the protocol by its number."""
    is_joining: bool = False
    """Some members do not know this one yet, so silence means nothing, and it must not preempt."""
    join_patience: float = 0
    """Seconds that a newcomer leaves to the others when the Active has gone."""
    is_changing: bool = False
    """Some members have not taken up the last edit yet."""
    yielding: int = 0
    """An Active with at most this priority asks to be relieved, also with preemption off."""
    group: str | None = None
    hooks: list[dict[str, Any]] = field(default_factory=list, repr=False)
    conntrack: ConntrackConfig | None = None
    is_held_back: bool = False
    """Set by the engine: it lacks the Active's connections so far, and must not preempt."""

    @property
    def is_translated(self) -> bool:
        """The cloud rewrites the address to the node's own, so it is never on a link."""
        return self.cloud is not None and self.cloud["settings"].get("mode") == "ElasticIP"

    @property
    def family(self) -> int:
        return 6 if ":" in self.addresses[0] else 4

    @property
    def is_multicast(self) -> bool:
        return self.transport == "Multicast"
