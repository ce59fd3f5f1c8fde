"""The AddressPool. The docstrings become the CRD's descriptions."""

from ipaddress import ip_address, ip_network
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from vrrp_api import cloud_rules, router_rules
from vrrp_api.authentication import Authentication
from vrrp_api.checks import Check
from vrrp_api.cloud import Cloud
from vrrp_api.fields import (
    Interface,
    Interfaces,
    Model,
    Port,
    Rule,
    cel,
    cel_for,
    enforce,
    schema,
    seconds,
)
from vrrp_api.hooks import Hook
from vrrp_api.problems import quoted
from vrrp_api.router import (
    MAX_CHECKS,
    MAX_HOOKS,
    MAX_MEMBERS,
    AdvertInterval,
    DrainTimeout,
    HeartbeatInterval,
    PreemptDelay,
)
from vrrp_api.routes import Routes, RoutingRules, check_lists
from vrrp_api.selector import Selector
from vrrp_api.status import Conditions


class Span(NamedTuple):
    family: int
    first: int
    last: int
    is_block: bool
    """Written as a CIDR, and so perhaps with a subnet's own or broadcast address in it."""


def span(text: str) -> Span:
    """Raises `ValueError`."""
    try:
        if "-" in text:
            first, last = (ip_address(end.strip()) for end in text.split("-"))
        else:
            network = ip_network(text)
            first, last = network[0], network[-1]
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a CIDR, or a range as first-last") from None
    if first.version != last.version or int(first) > int(last):
        raise ValueError(f"{quoted(text)} must go upwards, in one family")
    return Span(
        first.version, int(first), int(last), "-" not in text and int(last) - int(first) > 1
    )


def _check_span(text: str) -> str:
    span(text)
    return text


_IS_RANGE = "self.split('-').size() == 2 && self.split('-').all(end, isIP(end.trim()))"
Addresses = Annotated[
    str,
    AfterValidator(_check_span),
    schema(
        maxLength=100,
        **cel(
            (
                f"isCIDR(self) || isIP(self) || {_IS_RANGE}",
                "must be a CIDR, or a range as first-last",
            )
        ),
    ),
]

_TEMPLATE_RULES: list[Rule["Template"]] = [
    router_rules.ONE_WAY_TO_NAME_LINKS,
    router_rules.PORT_NEEDS_UDP,
    *cloud_rules.NETWORK_RULES,
    router_rules.QUORUM_NEEDS_REPLICAS,
    Rule(
        "advertInterval",
        "must be from 10ms to 40.95s",
        "!has(self.advertInterval) || duration(self.advertInterval) <= duration('40.95s')",
        lambda template: seconds(template.advert_interval or "0s") <= seconds("40.95s"),
    ),
    Rule(
        "authentication.type",
        "must be HMAC: the others are for joining outside routers, and Services have none",
        "!has(self.authentication) || self.authentication.type == 'HMAC'",
        lambda template: not template.authentication or template.authentication.type == "HMAC",
    ),
    Rule(
        "authentication.mode",
        "must be Enforce: the others are for joining outside routers, and Services have none",
        "!has(self.authentication) || self.authentication.mode == 'Enforce'",
        lambda template: not template.authentication or template.authentication.mode == "Enforce",
    ),
]


# A new field must have no default. The API server would fill that in, and then an operator of the
# release before would refuse the pool.
class Template(Model):
    model_config = ConfigDict(json_schema_extra=cel_for(_TEMPLATE_RULES))

    node_selector: Selector | None = None
    """As in a VirtualRouter."""
    preferred_nodes: Selector | None = None
    """As in a VirtualRouter. A Local Service prefers them among the nodes with its pods."""
    replicas: Annotated[int, Field(ge=1, le=MAX_MEMBERS)] | None = None
    """As in a VirtualRouter."""
    transport: Literal["Unicast", "Multicast", "UDP"] = "Unicast"
    """As in a VirtualRouter."""
    udp_port: Port | None = None
    """As in a VirtualRouter."""
    interface: Interface | None = None
    """As in a VirtualRouter."""
    interfaces: Interfaces | None = None
    """As in a VirtualRouter."""
    adopt: bool | None = None
    """As in a VirtualRouter."""
    conflict_detection: bool | None = None
    """As in a VirtualRouter."""
    advert_interval: AdvertInterval | None = None
    """As in a VirtualRouter."""
    heartbeat_interval: HeartbeatInterval | None = None
    """As in a VirtualRouter."""
    quorum: bool | None = None
    """As in a VirtualRouter. A Local Service's members vote also where it has no pod."""
    preempt: bool | None = None
    """As in a VirtualRouter: true by default, but false for a Local Service."""
    preempt_delay: PreemptDelay | None = None
    """As in a VirtualRouter."""
    drain_timeout: DrainTimeout | None = None
    """As in a VirtualRouter."""
    authentication: Authentication | None = None
    """As in a VirtualRouter, with the type HMAC and the mode Enforce."""
    virtual_mac: Annotated[bool | None, Field(alias="virtualMAC")] = None
    """As in a VirtualRouter."""
    routes: Routes | None = None
    """As in a VirtualRouter. A node has them while it holds any of the pool's addresses."""
    rules: RoutingRules | None = None
    """As in a VirtualRouter. A node has them while it holds any of the pool's addresses."""
    publish_routes: bool | None = None
    """As in a VirtualRouter."""
    checks: Annotated[list[Check], Field(max_length=MAX_CHECKS - 1)] | None = None
    """As in a VirtualRouter. A Local Service has its check of kube-proxy besides."""
    cloud: Cloud | None = None
    """As in a VirtualRouter."""
    hooks: Annotated[list[Hook], Field(max_length=MAX_HOOKS)] | None = None
    """As in a VirtualRouter."""
    accept_mode: bool = False
    """Must be true where kube-proxy uses IPVS, which takes a Service's packets as the node's."""

    @model_validator(mode="before")
    @classmethod
    def _use_the_clouds_transport(cls, data: object) -> object:
        return cloud_rules.with_default_transport(data)

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        enforce(_TEMPLATE_RULES, self)
        check_lists(self.routes or (), self.rules or ())
        return self


class PoolSpec(Model):
    """The addresses, and who may have them."""

    addresses: Annotated[list[Addresses], Field(min_length=1, max_length=256)]
    """CIDRs and ranges such as 192.0.2.100-192.0.2.150, IPv4 and IPv6."""
    auto_assign: bool = True
    """With false, only a Service that asks for this pool or one of its addresses gets one."""
    priority: Annotated[int, Field(ge=-1_000_000, le=1_000_000)] | None = None
    """A new address comes from the pool with the highest, and then the oldest; 0 by default."""
    share_across_namespaces: bool | None = None
    """With true, a Service can join an address that only other namespaces' Services have."""
    namespace_selector: Selector | None = None
    """The namespaces to which it is open; all by default."""
    service_selector: Selector | None = None
    """The Services to which it is open; all by default. A Service's author chooses its labels."""
    template: Template | None = None
    """For the VirtualRouters that serve its addresses."""


class PoolStatus(Model):
    """What the operator sees."""

    observed_generation: int | None = None
    """The generation of the spec that this status is about."""
    assigned: int | None = None
    """The addresses that Services have."""
    available: Annotated[int, schema(format="int64")] | None = None
    """Those that are left, counted up to 2^53."""
    conditions: Conditions | None = None
    """Accepted: it gives out addresses."""
