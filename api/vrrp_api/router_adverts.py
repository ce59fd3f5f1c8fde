"""A VirtualRouter's `routerAdvertisements`. The docstrings become the CRD's descriptions."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from vrrp_api.addresses import IPv6Prefix
from vrrp_api.fields import Model, Rule, cel_for, duration, enforce, seconds

PrefixLifetime = Annotated[str, *duration("0s", "87600h", step="1s")]
Interval = Annotated[str, *duration("4s", "30m", step="1s")]
RouterLifetime = Annotated[str, *duration("0s", "150m", step="1s")]

_PREFIX_RULES: list[Rule["Prefix"]] = [
    Rule(
        "preferredLifetime",
        "cannot be longer than validLifetime",
        "!has(self.preferredLifetime)"
        " || duration(self.preferredLifetime) <= duration(self.validLifetime)",
        lambda p: seconds(p.preferred_lifetime or "0s") <= seconds(p.valid_lifetime),
    ),
    Rule(
        "autonomous",
        "needs a /64, from which alone hosts make addresses",
        "!self.autonomous || self.prefix.endsWith('/64')",
        lambda p: not p.autonomous or p.prefix.endswith("/64"),
    ),
]
_RULES: list[Rule["RouterAdvertisements"]] = [
    Rule(
        "lifetime",
        "must be 0s, or at least the interval",
        "duration(self.lifetime) == duration('0s')"
        " || duration(self.lifetime) >= duration(self.interval)",
        lambda r: not 0 < seconds(r.lifetime) < seconds(r.interval),
    )
]


class Prefix(Model):
    model_config = ConfigDict(json_schema_extra=cel_for(_PREFIX_RULES))

    prefix: IPv6Prefix
    """Such as 2001:db8::/64."""
    on_link: bool = True
    """Whether hosts reach its addresses without a router."""
    autonomous: bool = True
    """Whether hosts make themselves an address in it."""
    valid_lifetime: PrefixLifetime = "720h"
    """How long such an address lasts."""
    preferred_lifetime: PrefixLifetime | None = None
    """How long it is used for new connections; 168h by default, or validLifetime if shorter."""

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        enforce(_PREFIX_RULES, self)
        return self


class RouterAdvertisements(Model):
    model_config = ConfigDict(json_schema_extra=cel_for(_RULES))

    prefixes: Annotated[list[Prefix], Field(max_length=32)] = Field(default_factory=list)
    """The prefixes of the link."""
    interval: Interval = "1m"
    """The longest time between two advertisements."""
    lifetime: RouterLifetime = "30m"
    """How long hosts keep their default route; with 0s they make none."""
    managed: bool = False
    """Tells hosts to get addresses by DHCPv6."""
    other_config: bool = False
    """Tells hosts to get other settings by DHCPv6."""

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        enforce(_RULES, self)
        return self
