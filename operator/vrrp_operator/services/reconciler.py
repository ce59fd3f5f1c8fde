"""One pass over the Services: write their addresses, then the routers for them, then the pools."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from datetime import UTC, datetime

from vrrp_api.addresses import canonical_host
from vrrp_api.client import Api, Object
from vrrp_api.names import API_VERSION, POOL_ANNOTATION, SERVICES_LABEL
from vrrp_api.pool import PoolStatus
from vrrp_api.problems import Problem, Refused, parse
from vrrp_api.router import RouterSpec
from vrrp_api.status import Condition
from vrrp_operator.events import Event, Subject
from vrrp_operator.observed import Observed, Router
from vrrp_operator.planning.allocation import Allocation, Allocator, Service
from vrrp_operator.planning.elections import Election, plan_elections
from vrrp_operator.planning.pools import Pool, read_pools
from vrrp_operator.services.observed import SeenPool, SeenService

log = logging.getLogger(__name__)

# So that a crowd of new Services does not hold a failover's status up.
_WRITES_PER_PASS = 50


class ServiceReconciler:
    def __init__(
        self, api: Api, observed: Observed, attempt: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self._api, self._observed, self._attempt = api, observed, attempt
        self._seen = observed.load_balancers
        self._told: dict[str, Problem] = {}
        self._written: dict[str, tuple[Election, str, int]] = {}
        self._writes = 0

    def run(self) -> bool:
        """Return whether there is more to do at once."""
        services, seen_pools = self._seen.services.items(), self._seen.pools.items()
        routers = self._observed.routers.items()
        ours = {name: router for name, router in routers.items() if router.pool}
        before = {name: Election(str(r.pool), r.input.spec) for name, r in ours.items()}
        served = {ip: e.pool for e in before.values() for ip in e.spec["addresses"]}
        pools, pool_problems = read_pools([pool.input for pool in seen_pools.values()])
        reserved = self._reserved({n: r for n, r in routers.items() if n not in ours}, served)
        allocator = Allocator(pools, self._seen.namespaces.items(), reserved, served)
        allocations = allocator.allocate([service.input for service in services.values()])
        self._writes, self._told = (
            0,
            {s.uid: p for s in services.values() if (p := self._told.get(s.uid))},
        )
        assigned = [self._write_service(s, allocations[key]) for key, s in services.items()]
        holders = [service for service in assigned if service.addresses]
        elections = plan_elections(
            holders, pools, before, self._observed.nodes.items(), self._endpoints(holders)
        )
        has_changed = self._write_routers(elections, ours)
        used = Counter(e.pool for e in elections.values() for _ in e.spec["addresses"])
        taken = {*reserved, *(ip for service in holders for ip in service.addresses)}
        for name, seen in seen_pools.items():
            with self._attempt():
                self._write_pool(seen, pools.get(name), pool_problems.get(name), used[name], taken)
        return has_changed or self._writes >= _WRITES_PER_PASS

    def _reserved(self, routers: dict[str, Router], served: dict[str, str]) -> dict[str, str]:
        nodes = self._observed.nodes.items().values()
        reserved = {
            ip: "a node"
            for n in nodes
            for ip in n.internal_ips + n.external_ips
            if ip not in served
        }
        for router in routers.values():
            members = router.input.spec.get("members", ())
            for text in (*router.input.spec["addresses"], *(m.get("address", "") for m in members)):
                with suppress(ValueError):
                    reserved[canonical_host(text.partition("/")[0])] = "a VirtualRouter"
        return reserved

    def _endpoints(self, services: list[Service]) -> dict[str, dict[str, bool]]:
        local = {service.key for service in services if service.health_port}
        endpoints: dict[str, dict[str, bool]] = defaultdict(dict)
        for each in self._seen.slices.items().values() if local else ():
            for node, ready in each.nodes.items() if each.service in local else ():
                endpoints[each.service][node] = endpoints[each.service].get(node) or ready
        return endpoints

    def _write_service(self, seen: SeenService, allocation: Allocation) -> Service:
        """Return it with the addresses that its status has and may keep."""
        service, addresses = seen.input, allocation.addresses
        subject = Subject("v1", "Service", service.name, seen.uid, service.namespace)
        if addresses != service.addresses and self._writes < _WRITES_PER_PASS:
            self._writes += 1
            with self._attempt():
                # With the version, a Service that has changed meanwhile is decided anew.
                status = {"loadBalancer": {"ingress": [{"ip": ip} for ip in addresses] or None}}
                patch = {"metadata": {"resourceVersion": seen.version}, "status": status}
                path = f"{self._seen.services.kind.path(service.namespace)}/{service.name}/status"
                self._seen.services.put(self._api.merge(path, patch))
                log.info("Service %s: %s", service.key, ", ".join(addresses) or "no address")
                service = replace(service, addresses=addresses)
        if not allocation.problem:
            self._told.pop(seen.uid, None)
        elif self._told.get(seen.uid) != allocation.problem and self._writes < _WRITES_PER_PASS:
            self._writes += 1
            self._told[seen.uid] = allocation.problem
            with self._attempt():
                Event("Warning", allocation.problem.reason, str(allocation.problem)).post(
                    self._api, subject
                )
        return replace(service, addresses=tuple(ip for ip in service.addresses if ip in addresses))

    def _write_routers(self, elections: dict[str, Election], ours: dict[str, Router]) -> bool:
        store, has_changed = self._observed.routers, False
        for name in ours.keys() - elections.keys():
            with self._attempt():
                self._api.delete(f"{store.path}/{name}")
                store.forget(name)
                has_changed = True
        self._written = {name: w for name, w in self._written.items() if name in elections}
        for name, election in elections.items():
            router = ours.get(name)
            if router and self._is_current(router, election):
                continue
            with self._attempt():
                if router:
                    body = self._api.replace_field(
                        f"{store.path}/{name}", "spec", dict(election.spec)
                    )
                else:
                    marks = {
                        "labels": {SERVICES_LABEL: "true"},
                        "annotations": {POOL_ANNOTATION: election.pool},
                    }
                    head = {
                        "apiVersion": API_VERSION,
                        "kind": "VirtualRouter",
                        "metadata": {"name": name} | marks,
                    }
                    body = self._api.create(store.path, head | {"spec": election.spec})
                store.put(body)
                has_changed = True
        return has_changed

    def _is_current(self, router: Router, election: Election) -> bool:
        """The stored spec has its defaults filled in, so only the models can be compared."""
        name, version = router.input.name, (election, router.input.uid, router.generation)
        if self._written.get(name) != version:
            with suppress(Refused):
                if parse(RouterSpec, router.input.spec, "") == parse(RouterSpec, election.spec, ""):
                    self._written[name] = version
        return self._written.get(name) == version

    def _write_pool(
        self, seen: SeenPool, pool: Pool | None, problem: Problem | None, used: int, taken: set[str]
    ) -> None:
        name, store = seen.input.name, self._seen.pools
        holds, reason = ("False", problem.reason) if problem else ("True", "Accepted")
        was: Object = next(iter(seen.status.get("conditions", ())), {})
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        condition = Condition(
            type="Accepted",
            status=holds,  # type: ignore[arg-type]
            reason=reason,
            message=f"{problem}; it gives out no address" if problem else "it gives out addresses",
            last_transition_time=was["lastTransitionTime"] if was.get("status") == holds else now,
            observed_generation=seen.generation,
        )
        status = PoolStatus(
            observed_generation=seen.generation,
            assigned=used,
            available=pool.left(taken) if pool else 0,
            conditions=[condition],
        ).to_json()
        if status != seen.status:
            store.put(self._api.replace_field(f"{store.path}/{name}/status", "status", status))
            if problem and was.get("message") != condition.message:
                subject = Subject(API_VERSION, "AddressPool", name, seen.uid)
                Event("Warning", reason, condition.message).post(self._api, subject)
