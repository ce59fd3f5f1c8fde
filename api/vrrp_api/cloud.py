"""A VirtualRouter's `cloud`. The docstrings become the CRD's descriptions."""

import re
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from vrrp_api.fields import Model, Name, ProgramName, Rule, cel_for, enforce, text_matching

ProviderID = Annotated[str, *text_matching(r"^[!-~]+$", 253, "is not a providerID")]
Region = Annotated[str, *text_matching(r"^[a-z]+(-[a-z]+)+-[0-9]+$", 40, "is not an AWS region")]
RouteTable = Annotated[str, *text_matching(r"^rtb-[0-9a-f]+$", 40, "is not a route table's id")]
# A URL shows in the resource, so it may not carry a password or a query's token.
Url = Annotated[
    str,
    *text_matching(
        r"^https?://[-.:\[\]A-Za-z0-9]+(/[-._~%/A-Za-z0-9]*)?$",
        500,
        "must be an http or https URL with no user, query or fragment",
        shown=False,
    ),
]

_IDS = {"aws": r"(?:aws:///[^/]*/)?(i-[0-9a-z]+)", "hetzner": r"(?:hcloud://)?([0-9]+)"}
ID_FORMS = {"aws": "aws:///<zone>/<instance id>", "hetzner": "hcloud://<server id>"}


def instance_id(provider: str, provider_id: str) -> str | None:
    """What the provider calls the machine; None if `provider_id` is not one of its own."""
    found = re.fullmatch(_IDS.get(provider, "([!-~]{1,253})"), provider_id)
    return found[1] if found else None


_AWS_RULES: list[Rule["Aws"]] = [
    Rule(
        "routeTables",
        "need the mode Route",
        "self.mode == 'Route' || !has(self.routeTables)",
        lambda aws: aws.mode == "Route" or not aws.route_tables,
    )
]


class Aws(Model):
    model_config = ConfigDict(json_schema_extra=cel_for(_AWS_RULES))

    mode: Literal["ElasticIP", "SecondaryIP", "Route"]
    """ElasticIP moves one public address. SecondaryIP moves private IPv4 or IPv6 addresses within
    their subnet. Route repoints each address's host route, and works across zones."""
    route_tables: Annotated[list[RouteTable], Field(min_length=1, max_length=32)] | None = None
    """By default, every table of the VPC that has a route to the address."""
    region: Region | None = None
    """By default, that of the zone in the member's providerID."""

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        enforce(_AWS_RULES, self)
        return self


class Hetzner(Model):
    mode: Literal["FloatingIP", "AliasIP"]
    """FloatingIP moves public addresses, and AliasIP those of a private network."""


class Webhook(Model):
    url: Url
    """It gets POST requests at /holders and /take under this."""


class Exec(Model):
    program: ProgramName
    """A file in the speakers' folder of programs. It is run with `holders` or `take`."""


PROVIDERS = ("aws", "hetzner", "webhook", "exec")
_RULES: list[Rule["Cloud"]] = [
    Rule(
        "",
        f"must have exactly one of {', '.join(PROVIDERS)}",
        f"[{', '.join(f'has(self.{name})' for name in PROVIDERS)}].exists_one(given, given)",
        lambda cloud: sum(getattr(cloud, name) is not None for name in PROVIDERS) == 1,
    )
]


class Cloud(Model):
    model_config = ConfigDict(json_schema_extra=cel_for(_RULES))

    aws: Aws | None = None
    """Amazon EC2."""
    hetzner: Hetzner | None = None
    """Hetzner Cloud."""
    webhook: Webhook | None = None
    """Any other cloud, through an HTTP service."""
    exec: Exec | None = None
    """Any other cloud, through a program."""
    secret_name: Name | None = None
    """A Secret in the operator's namespace: `access-key-id` and `secret-access-key` for AWS, and
    `token` for the others. Without it AWS uses the SDK's usual chain."""

    @property
    def provider(self) -> str:
        return next(name for name in PROVIDERS if getattr(self, name))

    @property
    def mode(self) -> str | None:
        settings = self.aws or self.hetzner
        return settings.mode if settings else None

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        enforce(_RULES, self)
        return self
