"""What planning knows of the cluster."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from vrrp_api.problems import Problem
from vrrp_api.router import RouterSpec


@dataclass(frozen=True)
class Node:
    name: str
    internal_ips: tuple[str, ...]
    external_ips: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    ready: bool = True
    tainted: bool = False
    """Cordoned, or kept from ordinary pods."""

    @property
    def zone(self) -> str | None:
        return self.labels.get("topology.kubernetes.io/zone")


@dataclass(frozen=True)
class Router:
    name: str
    spec: Mapping[str, Any]
    """As the user wrote it."""
    uid: str = ""
    created: str = ""
    last_vrid: int | None = None
    """From the status, for when no Speaker remembers the router."""


@dataclass(frozen=True)
class Secret:
    version: str
    problem: Problem | None = None
    """With its keys."""
    password_problem: Problem | None = None

    def problem_for(self, spec: RouterSpec) -> Problem | None:
        return self.password_problem if spec.authentication.uses_password else self.problem


@dataclass(frozen=True)
class Resolved:
    """A router as the speakers run it."""

    spec: RouterSpec
    secret_version: str


@dataclass(frozen=True)
class Cluster:
    routers: list[Router]
    nodes: Mapping[str, Node]
    secrets: Mapping[str, Secret]
    running: Mapping[str, Resolved] = field(default_factory=dict)
    """The last good plan, by the router's UID."""
