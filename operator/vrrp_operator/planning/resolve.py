"""Fills in what a standalone user writes by hand: members, VRID and Secret."""

import zlib
from contextlib import suppress
from dataclasses import dataclass, replace

from vrrp_api.claims import Claims
from vrrp_api.names import CONTROL_PLANE_VRID
from vrrp_api.problems import Problem, Refused, parse
from vrrp_api.router import Member, RouterSpec
from vrrp_api.router_rules import OWNER
from vrrp_operator.planning import members
from vrrp_operator.planning.inputs import Cluster, Resolved, Router


@dataclass(frozen=True)
class Decision:
    resolved: Resolved | None
    """What is to run. Beside `problems` it is the last good plan, if there was one."""
    problems: tuple[Problem, ...] = ()
    warning: Problem | None = None
    needs_key: bool = False
    """All that it lacks is its generated Secret. Make that, and plan again."""


def generated_secret_name(router: str) -> str:
    name = f"vrrp-key-{router}"
    return (
        name if len(name) <= 253 else f"{name[:243].rstrip('.-')}-{zlib.crc32(name.encode()):08x}"
    )


def plan(cluster: Cluster) -> dict[str, Decision]:
    """A decision for each router, by name. What runs keeps its claims; then the oldest chooses."""
    planner = _Planner(cluster)
    routers = sorted(cluster.routers, key=lambda router: (router.created, router.name))
    return {router.name: planner.decide(router) for router in routers}


class _Planner:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._claims, self._load = Claims(), members.Load()
        self._node_at = {
            ip: node.name
            for node in cluster.nodes.values()
            for ip in node.internal_ips + node.external_ips
        }
        self._asked_vrids = {router.spec.get("vrid") for router in cluster.routers}
        for router in cluster.routers:
            if running := cluster.running.get(router.uid):
                self._take(router.name, running.spec)

    def decide(self, router: Router) -> Decision:
        running = self._cluster.running.get(router.uid)
        if running:
            self._claims.remove(router.name, running.spec)
            self._load.count(running.spec, -1)
        try:
            spec = self._resolve(router, running.spec if running else None)
            decision = self._with_secret(router, spec, running)
        except Refused as refused:
            decision = Decision(self._with_current_keys(router, running), refused.problems)
            if running:
                self._take(router.name, running.spec)
            return decision
        self._take(router.name, spec)
        return replace(decision, warning=next(iter(self._node_clashes(spec, [])), None))

    def _take(self, name: str, spec: RouterSpec) -> None:
        self._claims.add(name, spec)
        self._load.count(spec, +1)

    def _resolve(self, router: Router, before: RouterSpec | None) -> RouterSpec:
        asked = parse(RouterSpec, router.spec, "spec")
        held = before.ips if before else []
        if clashes := self._node_clashes(asked, excused=[*held, *self._claims.virtual]):
            raise Refused(*clashes)
        virtual = {*self._claims.virtual.keys() - self._claims.owned, *asked.ips, *held}
        former = members.by_priority(before) if before else []
        chosen = members.choose(router, asked, former, self._cluster.nodes, virtual, self._load)
        last_vrid = before.vrid if before else router.last_vrid
        secret = asked.authentication.needed_secret
        if asked.authentication.type == "HMAC":
            secret = secret or generated_secret_name(router.name)
        filled = asked.to_json() | {
            "nodeSelector": None,
            "replicas": None,
            "members": [member.to_json() for member in chosen],
            "vrid": asked.vrid or self._free_vrid(router.name, asked, chosen, last_vrid),
            "authentication": asked.authentication.to_json() | {"secretName": secret},
        }
        # Checked again, because a node's address may clash with one that the user gave.
        spec = parse(RouterSpec, filled, "spec")
        self._claims.check(spec)
        return spec

    def _node_clashes(self, spec: RouterSpec, excused: list[str]) -> list[Problem]:
        owners = [member.node for member in spec.members or () if member.priority == OWNER]
        return [
            Problem(f"spec.addresses[{at}]", f"{ip} is an address of node {node}", "AddressInUse")
            for at, ip in enumerate(spec.ips)
            if (node := self._node_at.get(ip)) and ip not in excused and node not in owners
            # A cloud lists the floating address among those of the node that has it.
            if not spec.cloud or self._cluster.nodes[node].internal_ips[:1] == (ip,)
        ]

    def _free_vrid(
        self, name: str, spec: RouterSpec, chosen: list[Member], last: int | None
    ) -> int:
        def is_free(vrid: int) -> bool:
            return not self._claims.rival(spec, chosen, vrid)

        if last and is_free(last):
            return last
        # Starting from the name keeps two clusters on one LAN apart, mostly.
        start = zlib.crc32(name.encode())
        free = [vrid for n in range(255) if is_free(vrid := (start + n) % 255 + 1)]
        if not free:
            raise Refused(Problem("spec.vrid", "all 255 are in use on its nodes", "NoFreeVRID"))
        # One that is unused everywhere stays good when the members change.
        used = {vrid for _, vrid in self._claims.vrids} | self._asked_vrids
        return min(free, key=lambda vrid: (vrid == CONTROL_PLANE_VRID, vrid in used))

    def _with_secret(self, router: Router, spec: RouterSpec, running: Resolved | None) -> Decision:
        versions = []
        for need in spec.secrets:
            secret = self._cluster.secrets.get(need.name)
            if secret is None:
                cause = f"there is no Secret {need.name} in the operator's namespace"
                missing = Problem(need.field, cause, "SecretMissing")
                is_key = need.user is spec.authentication and spec.authentication.type == "HMAC"
                if not is_key or need.name != generated_secret_name(router.name):
                    raise Refused(missing)
                return Decision(running, (missing,), needs_key=True)
            if problem := secret.problem_for(need):
                raise Refused(Problem(need.field, f"Secret {need.name}: {problem}", "InvalidKey"))
            versions.append(secret.version)
        return Decision(Resolved(spec, " ".join(versions)))

    def _with_current_keys(self, router: Router, running: Resolved | None) -> Resolved | None:
        """A speaker that restarts reads the Secret as it is now, so the others must follow it."""
        with suppress(Refused):
            return running and self._with_secret(router, running.spec, running).resolved
        return running
