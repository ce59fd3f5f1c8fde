"""A VirtualRouter's `checks`. The docstrings become the CRD's descriptions."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from vrrp_api.addresses import AnyAddress
from vrrp_api.fields import (
    Interface,
    Model,
    Port,
    ProgramName,
    Rule,
    cel_for,
    duration,
    enforce,
    text_matching,
)

Path = Annotated[str, *text_matching(r"^/[!-~]*$", 1000, "must begin with / and have no spaces")]
Argument = Annotated[str, *text_matching(r"^[^\x00]*$", 1000, "is too long, or has a NUL")]
Period = Annotated[str, *duration("100ms", "1h", step="10ms")]
Timeout = Annotated[str, *duration("100ms", "1m", step="10ms")]
Threshold = Annotated[int, Field(ge=1, le=100)]


class TcpSocket(Model):
    port: Port
    """The port to connect to."""
    host: AnyAddress | None = None
    """An IP address; by default the member's own."""


class HttpGet(TcpSocket):
    path: Path = "/"
    """The path to get. A status from 200 to 399 passes."""
    scheme: Literal["HTTP", "HTTPS"] = "HTTP"
    """As in a pod's probe, a certificate is not verified."""


class Link(Model):
    name: Interface
    """It must be up, with a carrier."""


class Exec(Model):
    program: ProgramName
    """A file in the speakers' folder of programs. Exit 0 passes."""
    args: Annotated[list[Argument], Field(max_length=32)] | None = None
    """Its arguments, which no shell sees."""


_KINDS = {"httpGet": "http_get", "tcpSocket": "tcp_socket", "link": "link", "exec": "exec"}
_RULES: list[Rule["Check"]] = [
    Rule(
        "",
        f"must have exactly one of {', '.join(_KINDS)}",
        f"[{', '.join(f'has(self.{name})' for name in _KINDS)}].exists_one(given, given)",
        lambda check: sum(getattr(check, name) is not None for name in _KINDS.values()) == 1,
    )
]


class Check(Model):
    model_config = ConfigDict(json_schema_extra=cel_for(_RULES))

    http_get: HttpGet | None = None
    """An HTTP request."""
    tcp_socket: TcpSocket | None = None
    """A TCP connection."""
    link: Link | None = None
    """A link's state."""
    exec: Exec | None = None
    """A program."""
    period: Period = "1s"
    """How often it runs."""
    timeout: Timeout = "1s"
    """How long it may take."""
    failure_threshold: Threshold = 3
    """Failures in a row that make it fail."""
    success_threshold: Threshold = 1
    """Successes in a row that make it pass."""
    weight: Annotated[int, Field(ge=1, le=253)] | None = None
    """With this, failing lowers the priority by so much, instead of taking the member out."""

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        enforce(_RULES, self)
        return self
