"""What the agent and the engine say to each other: one JSON object a line, on a Unix socket."""

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypedDict

from vrrp_speaker.protocol.config import RouterConfig

HEARTBEAT = 1.0
"""The engine reports at least this often, in seconds."""


def _line(message: object) -> bytes:
    return json.dumps(message, default=vars).encode() + b"\n"


@dataclass(frozen=True)
class EngineSettings:
    """Passed as the engine's one argument."""

    socket_fd: int
    mark: int
    address_lifetime: int
    hold_off: float
    replay_dir: str
    counts: bool = False
    """Whether anyone wants the routers' counters."""


@dataclass(frozen=True)
class Plan:
    """All the routers that the engine is to run."""

    revision: int
    routers: list[RouterConfig]

    def encode(self) -> bytes:
        return _line(self)


class Standing(NamedTuple):
    """Of a router with its cloud."""

    is_able: bool
    """Whether this node can move the addresses, or has them."""
    keeps: bool
    """Whether the cloud may be sending their packets here."""


class Health(NamedTuple):
    """Of a router's checks."""

    is_pending: bool = False
    has_failed: bool = False
    penalty: int = 0
    message: str = ""


@dataclass(frozen=True)
class Advice:
    standings: dict[str, Standing] = field(default_factory=dict)
    health: dict[str, Health] = field(default_factory=dict)
    stop: bool = False
    synced: list[str] = field(default_factory=list)
    """The routers that have the Active's connections, or have waited long enough."""

    def health_of(self, router: RouterConfig) -> Health:
        return self.health.get(router.name, Health(is_pending=True)) if router.checks else Health()

    def standing_of(self, router: RouterConfig) -> Standing:
        unknown = Standing(is_able=not router.cloud, keeps=False)
        return self.standings.get(router.name, unknown) if router.cloud else unknown

    def about(self, router: str) -> object:
        return self.standings.get(router), self.health.get(router), router in self.synced

    def encode(self) -> bytes:
        return _line(self)


def decode_order(line: bytes) -> Plan | Advice:
    fields = json.loads(line)
    if "standings" in fields:
        standings = {name: Standing(*each) for name, each in fields["standings"].items()}
        health = {name: Health(*each) for name, each in fields["health"].items()}
        return Advice(standings, health, fields["stop"], fields["synced"])
    return Plan(fields["revision"], [RouterConfig(**router) for router in fields["routers"]])


@dataclass(frozen=True)
class RouterReport:
    state: str
    reason: str
    message: str
    since: float
    """Unix time of the last change of state."""
    interface: str | None
    source: str
    """The address that it advertises from."""
    hears: str | None
    rivals: int
    """Grows when an Active hears another."""
    drops: dict[str, int]
    disagreements: list[dict[str, Any]]


class Counters(TypedDict):
    sent: int
    received: int
    skews: dict[str, float]


@dataclass(frozen=True)
class Report:
    revision: int = 0
    """Of the plan in force."""
    routers: dict[str, RouterReport | None] = field(default_factory=dict)
    """Those that changed since the last report. None is one that has gone."""
    drops: dict[str, int] = field(default_factory=dict)
    """Of packets that belong to no router."""
    lag: float = 0
    """The latest that the engine has woken since the last report, in seconds."""
    counters: dict[str, Counters] | None = None
    """Of all routers, once a heartbeat."""

    def encode(self) -> bytes:
        return _line(self)

    @classmethod
    def decode(cls, line: bytes) -> Self:
        fields = json.loads(line)
        routers = {name: one and RouterReport(**one) for name, one in fields["routers"].items()}
        return cls(fields["revision"], routers, fields["drops"], fields["lag"], fields["counters"])
