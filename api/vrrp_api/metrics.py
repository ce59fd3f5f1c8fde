"""Serves metrics that are read off the program's state when Prometheus asks."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from vrrp_api.problems import Problem, Refused

Samples = Mapping[Any, float]
"""By the tuple of their labels' values."""


def gauge(name: str, meaning: str, labels: str, samples: Samples) -> Metric:
    return _filled(GaugeMetricFamily(f"kube_vrrp_{name}", meaning, labels=labels.split()), samples)


def counter(name: str, meaning: str, labels: str, samples: Samples) -> Metric:
    return _filled(
        CounterMetricFamily(f"kube_vrrp_{name}", meaning, labels=labels.split()), samples
    )


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Samples) -> Metric:
    for values, sample in samples.items():
        family.add_metric(list(map(str, values)), sample)
    return family


class _Collector:
    def __init__(self, source: Callable[[], Iterator[Metric]]) -> None:
        self._source = source

    def collect(self) -> Iterator[Metric]:
        return self._source()


def serve(address: str, port: int, collect: Callable[[], Iterator[Metric]]) -> None:
    """Raises `Refused`."""
    registry = CollectorRegistry()
    registry.register(_Collector(collect))
    try:
        start_http_server(port, address, registry)
    except OSError as error:
        raise Refused(Problem(f"--metrics-port {port} on {address}", str(error.strerror))) from None
