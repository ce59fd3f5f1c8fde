"""The speaker's Prometheus metrics. Each label has few values, or one for each router."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from vrrp_api.problems import Problem, Refused
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.protocol.machine import State


class Collector:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor

    def collect(self) -> Iterator[Metric]:
        """On the server's thread, so it works on copies."""
        supervisor = self._supervisor
        states = GaugeMetricFamily(
            "kube_vrrp_router_state", "1 for the state that it is in.", labels=["router", "state"]
        )
        for name, report in dict(supervisor.routers).items():
            for state in State:
                states.add_metric([name, state], report.state == state)
        yield states
        hooks = CounterMetricFamily(
            "kube_vrrp_hook_failures", "Hooks that failed or timed out.", labels=["router"]
        )
        for config in supervisor.plan.routers:
            if config.hooks:
                failures = supervisor.hook_failures.get(config.name)
                hooks.add_metric([config.name], failures.count if failures else 0)
        yield hooks


def serve(address: str, port: int, supervisor: Supervisor) -> None:
    """Raises `Refused`."""
    registry = CollectorRegistry()
    registry.register(Collector(supervisor))
    try:
        start_http_server(port, address, registry)
    except OSError as error:
        raise Refused(Problem(f"--metrics-port {port} on {address}", str(error.strerror))) from None
