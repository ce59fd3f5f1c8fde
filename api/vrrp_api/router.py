"""The VirtualRouter's spec. The docstrings become the CRD's descriptions."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import ConfigDict, Field, model_validator

from vrrp_api import cloud_rules, router_rules
from vrrp_api.address_settings import AddressSetting
from vrrp_api.addresses import HostAddress, VirtualAddress, family
from vrrp_api.authentication import Authentication
from vrrp_api.checks import Check
from vrrp_api.cloud import Cloud, ProviderID
from vrrp_api.conntrack import ConntrackSync
from vrrp_api.fields import (
    Interface,
    Interfaces,
    Model,
    Name,
    Port,
    Rule,
    cel_for,
    duration,
    enforce,
    seconds,
)
from vrrp_api.hooks import Hook, HookWebhook
from vrrp_api.router_adverts import RouterAdvertisements
from vrrp_api.routes import Routes, RoutingRules
from vrrp_api.selector import Selector

MAX_MEMBERS = 16
MAX_ADDRESSES = 255
MAX_ALLOWED_PORTS = 8192
MAX_CHECKS = 16
MAX_HOOKS = 16
DEFAULT_REPLICAS = 3
DEFAULT_UDP_PORT = 9112
DEFAULT_DRAIN_TIMEOUT = "15m"

AdvertInterval = Annotated[str, *duration("10ms", "255s", step="10ms")]
HeartbeatInterval = Annotated[str, *duration("10ms", "255s", step="1ms")]
PreemptDelay = Annotated[str, *duration("0s", "1h", step="1ms")]
DrainTimeout = Annotated[str, *duration("0s", "24h", step="1ms")]

_MEMBER_RULES: list[Rule["Member"]] = [
    Rule(
        "address",
        "is required of a member that has no node",
        "has(self.node) || has(self.address)",
        lambda m: m.node or m.address,
    ),
    Rule(
        "interface",
        "has no use for a member that has no node",
        "has(self.node) || !has(self.interface)",
        lambda m: m.node or not m.interface,
    ),
]


class Member(Model):
    model_config = ConfigDict(json_schema_extra=cel_for(_MEMBER_RULES))

    node: Name | None = None
    """The node's name. A member without one is a router outside, such as keepalived."""
    address: HostAddress | None = None
    """The member's own address, from which it sends adverts. In a cluster the default is the node's
    InternalIP. A speaker's file must give it, except for Multicast on a named interface."""
    priority: Annotated[int, Field(ge=1, le=255)] | None = None
    """The highest holds the addresses. By default priorities fall in the order of the list. 255 is
    for their owner, which has them as its own and never removes them."""
    interface: Interface | None = None
    """Overrides the router's interface on this node."""
    sync_address: HostAddress | None = None
    """Its address for conntrackSync, if not the one above: that of a dedicated link, say."""
    provider_id: Annotated[ProviderID | None, Field(alias="providerID")] = None
    """What the cloud calls the machine. In a cluster the default is the node's."""

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        enforce(_MEMBER_RULES, self)
        return self


class AllowedPort(Model):
    address: HostAddress
    """One of the router's."""
    protocol: Literal["TCP", "UDP", "SCTP"] = "TCP"
    """The port's protocol."""
    port: Port
    """The port's number."""


class SecretNeed(NamedTuple):
    field: str
    name: str
    user: Authentication | Cloud | HookWebhook


class RouterSpec(Model):
    """The addresses, and the nodes that elect their holder."""

    model_config = ConfigDict(
        json_schema_extra=cel_for(router_rules.RULES, *router_rules.MEMBER_CEL)
    )

    addresses: Annotated[
        list[VirtualAddress],
        Field(
            min_length=1,
            max_length=MAX_ADDRESSES,
            json_schema_extra={"x-kubernetes-list-type": "set"},
        ),
    ]
    """The virtual addresses, which move together: IPv4, IPv6 or both. The family of the first
    carries the adverts. Without a prefix length each is a single host."""
    vrid: Annotated[int, Field(ge=1, le=255)] | None = None
    """Tells this router from others on the same nodes. In a cluster the operator picks a free one
    and keeps it; a speaker's file must give it."""
    version: Literal[2, 3] = 3
    """The VRRP version. Version 2 has only IPv4 and whole seconds."""
    transport: Literal["Unicast", "Multicast", "UDP"] = "Unicast"
    """Unicast sends IP protocol 112 to each member, and Multicast to the whole link. UDP is for
    networks that drop that protocol, and only kube-vrrp speaks it. On Azure the default is UDP."""
    udp_port: Port | None = None
    """The port for the transport UDP; 9112 by default."""
    interface: Interface | None = None
    """Where the addresses go. By default each goes on the interface that faces its subnet, or else
    on the one with the member's address."""
    interfaces: Interfaces | None = None
    """Instead of interface: names, or patterns such as enp*, of which each node uses the first that
    one of its links has."""
    address_settings: Annotated[list[AddressSetting], Field(max_length=MAX_ADDRESSES)] | None = None
    """For single addresses: a link of their own, or no place in the adverts."""
    adopt: bool | None = None
    """With true, a member that finds an address already on its link takes it over in place, or
    removes it if another member is Active. A node's own address is never adopted."""
    conflict_detection: bool | None = None
    """Whether to ask the LAN for an address before first taking it, and to leave it to any other
    host that answers. This is on by default, except with a cloud."""
    advert_interval: AdvertInterval | None = None
    """How often the Active advertises: 100ms by default, 500ms with a cloud, or 1s in version 2. A
    failover takes up to four of these."""
    heartbeat_interval: HeartbeatInterval | None = None
    """How often the Active's speaker tells the others that it is alive. A failover then takes three
    and a half of these. In a cluster the default is advertInterval; in a file there are none."""
    quorum: bool | None = None
    """With true, a member holds the addresses only with the votes of a majority of the members. So
    there are never two holders, and none while no majority is in contact."""
    preempt: bool = True
    """Whether a member takes the addresses from an Active of lower priority."""
    preempt_delay: PreemptDelay = "0s"
    """How long it waits before it does so. The failover from a dead Active is never delayed."""
    drain_timeout: DrainTimeout | None = None
    """After a planned move, how long the former holder goes on serving the TCP connections that
    were open: 15m by default. With 0s a move cuts them."""
    node_selector: Selector | None = None
    """The nodes from which the operator picks members; all Linux nodes by default."""
    preferred_nodes: Selector | None = None
    """Among those, the nodes that are to hold the addresses while one of them can."""
    replicas: Annotated[int, Field(ge=1, le=MAX_MEMBERS)] | None = None
    """The most members that the operator picks; 3 by default."""
    members: Annotated[list[Member], Field(min_length=1, max_length=MAX_MEMBERS)] | None = None
    """The members, instead of nodeSelector and replicas. A speaker's file must give them."""
    authentication: Authentication = Authentication()
    """How adverts are signed. Only Multicast can do without."""
    checksum: Literal["Auto", "RFC9568", "PseudoHeader"] = "Auto"
    """The form of the checksum in version 3 over IPv4. Auto accepts both, and sends RFC 9568's
    until a peer is heard to use the pseudo-header."""
    virtual_mac: Annotated[bool, Field(alias="virtualMAC")] = False
    """Whether the addresses have a MAC of their own, which moves with them."""
    accept_mode: bool = True
    """With false the Active answers ARP and ND and forwards, but takes no packet for the
    addresses, unless it is their owner."""
    router_advertisements: RouterAdvertisements | None = None
    """Makes the Active advertise itself as an IPv6 router."""
    allowed_ports: Annotated[list[AllowedPort], Field(max_length=MAX_ALLOWED_PORTS)] | None = None
    """With this, only these ports and ICMP can be reached at the addresses, also through NAT. The
    holder then answers pings and can connect from the addresses, whatever acceptMode says."""
    routes: Routes | None = None
    """Routes that the holder of the addresses has, and no other member."""
    rules: RoutingRules | None = None
    """Routing rules, as of `ip rule`, that the holder of the addresses has."""
    publish_routes: bool | None = None
    """With true, the holder has a route for each address that FRR or BIRD on the node can announce
    by BGP."""
    checks: Annotated[list[Check], Field(max_length=MAX_CHECKS)] | None = None
    """A member stands for election only while all pass. One with a weight lowers its priority."""
    cloud: Cloud | None = None
    """The provider that the Active calls, to have the addresses sent to it."""
    group: Name | None = None
    """Routers with the same group are Active on the same node, and move together."""
    hooks: Annotated[list[Hook], Field(max_length=MAX_HOOKS)] | None = None
    """What each member runs or calls, in this order, when its state changes."""
    conntrack_sync: ConntrackSync | None = None
    """Makes the Active send its tracked connections to the Backups."""

    @property
    def ips(self) -> list[str]:
        """The addresses without their prefix lengths."""
        return [address.partition("/")[0] for address in self.addresses]

    @property
    def family(self) -> int:
        """That of the adverts."""
        return family(self.addresses[0])

    @property
    def families(self) -> set[int]:
        return set(map(family, self.addresses))

    @property
    def interval(self) -> Decimal:
        default = "1s" if self.version == 2 else "500ms" if self.cloud else "100ms"
        return seconds(self.advert_interval or default)

    @property
    def secrets(self) -> list[SecretNeed]:
        auth, cloud, needs = self.authentication, self.cloud, []
        if auth.needed_secret:
            needs.append(SecretNeed("spec.authentication.secretName", auth.needed_secret, auth))
        if cloud and cloud.secret_name:
            needs.append(SecretNeed("spec.cloud.secretName", cloud.secret_name, cloud))
        for at, hook in enumerate(self.hooks or ()):
            if (webhook := hook.webhook) and webhook.secret_name:
                field = f"spec.hooks[{at}].webhook.secretName"
                needs.append(SecretNeed(field, webhook.secret_name, webhook))
        return needs

    @property
    def node_members(self) -> dict[str, Member]:
        """The members that are not outside, by node."""
        return {member.node: member for member in self.members or () if member.node}

    @model_validator(mode="before")
    @classmethod
    def _use_the_clouds_transport(cls, data: object) -> object:
        return cloud_rules.with_default_transport(data)

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        enforce(router_rules.RULES, self)
        router_rules.check_lists(self)
        return self


def priorities(members: Sequence[Member]) -> list[int]:
    """Each member's own priority, or else the next unused rung of 200, 150, 100 and so on.

    Wide steps keep the Backups' timers apart, so that they do not time out together.
    """
    step = min(50, 198 // max(1, len(members) - 1))
    given = {member.priority for member in members}
    rungs = (rung for rung in range(200, 0, -step) if rung not in given)
    return [member.priority or next(rungs) for member in members]
