"""Serves metrics that are read off the program's state when Prometheus asks."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from threading import Thread
from typing import Any, cast
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, make_wsgi_app, start_http_server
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


def serve(
    address: str,
    port: int,
    collect: Callable[[], Iterator[Metric]],
    why_unready: Callable[[], str | None] | None = None,
) -> Thread:
    """Return the server's thread. With `why_unready` it also serves /readyz. Raises `Refused`."""
    registry = CollectorRegistry()
    registry.register(_Collector(collect))
    metrics = make_wsgi_app(registry)

    def answer(request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if not why_unready or request["PATH_INFO"] != "/readyz":
            return cast(Iterable[bytes], metrics(request, start))
        cause = why_unready()
        status = "503 Service Unavailable" if cause else "200 OK"
        start(status, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{cause or 'ready'}\n".encode()]

    try:
        server, thread = start_http_server(port, address, registry)
    except OSError as error:
        raise Refused(Problem(f"--metrics-port {port} on {address}", str(error.strerror))) from None
    server.set_app(answer)
    return thread
