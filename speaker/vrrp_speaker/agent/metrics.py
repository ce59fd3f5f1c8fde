"""The speaker's Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client.core import Metric

from vrrp_api.metrics import counter, gauge
from vrrp_speaker.agent.checks import Checks
from vrrp_speaker.agent.clouds import Clouds
from vrrp_speaker.agent.journal import Journal
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.protocol.drops import Drop
from vrrp_speaker.protocol.machine import State

# An alert on their increase would miss the first one of a series that was not there before.
_ALWAYS_SHOWN = {
    why.value: 0 for why in (Drop.BAD_SIGNATURE, Drop.UNKNOWN_KEY, Drop.OUTSIDE_WINDOW)
}


def collect(
    supervisor: Supervisor, journal: Journal, checks: Checks, clouds: Clouds
) -> Iterator[Metric]:
    """On the server's thread, so it works on copies."""
    routers, counters = dict(supervisor.routers).items(), supervisor.counters.items()
    states = {(n, state): report.state == state for n, report in routers for state in State}
    yield gauge("router_state", "1 for the state that it is in.", "router state", states)
    yield counter("transitions", "Changes of state.", "router state reason", dict(journal.counts))
    adverts = {(n, way): each[way] for n, each in counters for way in ("sent", "received")}
    yield counter(
        "adverts", "Adverts sent, and received and believed.", "router direction", adverts
    )
    drops = {
        (n, why): count for n, r in routers for why, count in {**_ALWAYS_SHOWN, **r.drops}.items()
    }
    drops |= {("", why): count for why, count in supervisor.drops.items()}
    yield counter("dropped_adverts", "Adverts that were not believed.", "router reason", drops)
    skews = {(n, peer): skew for n, each in counters for peer, skew in each["skews"].items()}
    yield gauge(
        "peer_clock_skew_seconds", "How far a member's clock is ahead.", "router peer", skews
    )
    yield gauge(
        "engine_lag_seconds",
        "The latest wake-up, over the engine's last ten reports.",
        "",
        {(): max(supervisor.lags.copy(), default=0)},
    )
    yield gauge(
        "check_passing",
        "1 while it passes, by its place in spec.checks.",
        "router check",
        checks.passing,
    )
    yield counter("cloud_calls", "Looks and moves.", "provider call outcome", dict(clouds.calls))
    holds = {(name,): bool(cloud.holds) for name, cloud in supervisor.clouds.items()}
    yield gauge("cloud_holds", "1 while the cloud has the addresses here.", "router", holds)
    failures = {(c.name,): 0 for c in supervisor.plan.routers if c.hooks}
    failures |= {(name,): each.count for name, each in dict(supervisor.hook_failures).items()}
    yield counter("hook_failures", "Hooks that failed or timed out.", "router", failures)
