"""Wires a source of routers to an engine."""

import asyncio
import signal
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from vrrp_api.problems import Problem, Refused
from vrrp_speaker.agent import health
from vrrp_speaker.agent.checks import Checks
from vrrp_speaker.agent.clouds import Clouds
from vrrp_speaker.agent.file_source import FileSource
from vrrp_speaker.agent.hooks import Hooks
from vrrp_speaker.agent.journal import Journal
from vrrp_speaker.agent.readiness import Readiness
from vrrp_speaker.agent.source import Source
from vrrp_speaker.agent.state_dir import StateDir
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.agent.syncs import Syncs
from vrrp_speaker.kernel.marks import mark_for
from vrrp_speaker.messages import EngineSettings

_LAST_WORD_TIMEOUT = 2.0
# With a handover, less than a pod's usual 30 s of grace.
_LAST_HOOKS_TIMEOUT = 20.0


@dataclass(frozen=True)
class Options:
    node: str
    file: Path | None
    keys_dir: Path | None
    namespace: str
    state_dir: Path
    address_lifetime: int
    hold_off: float
    health_port: int | None
    program_dir: Path | None = None
    metrics: tuple[str, int] | None = None


async def run(options: Options) -> None:
    """Until SIGTERM or SIGINT. Raises `Refused` or `EngineFailed` if it cannot start."""
    source = _source(options)
    state = StateDir(options.state_dir, source.identity)
    mark = mark_for(options.state_dir)
    settings = EngineSettings(
        -1, mark, options.address_lifetime, options.hold_off, str(state.replay_dir)
    )
    supervisor, journal = Supervisor(settings, state.lock), Journal()

    def record() -> None:
        journal.record(supervisor.routers)
        clouds = {name: cloud.to_json() for name, cloud in supervisor.clouds.items()}
        syncs = {name: sync.to_json() for name, sync in supervisor.syncs.items()}
        engine = {"routers": supervisor.routers, "drops": supervisor.drops}
        state.save_status(engine | {"clouds": clouds, "syncs": syncs})
        if supervisor.in_force:
            state.save_plan(supervisor.plan.routers)

    supervisor.advisers.append(Clouds(supervisor, state, options.program_dir).step)
    supervisor.advisers.append(Checks(supervisor, options.program_dir).step)
    hooks, syncs = Hooks(supervisor, options.node, options.program_dir), Syncs(supervisor)
    supervisor.advisers += [syncs.step, hooks.step]
    supervisor.listeners.append(record)
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, source.reload)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, supervisor.stop)
    if options.health_port:
        await health.serve(options.health_port, Readiness(supervisor, source))
    if options.metrics:
        from vrrp_speaker.agent import metrics

        metrics.serve(*options.metrics, supervisor)

    plans = asyncio.create_task(source.run(supervisor, state.load_plan()))
    plans.add_done_callback(lambda _: supervisor.stop())
    try:
        await supervisor.run()
    finally:
        plans.cancel()
        await syncs.close()
        hooks.step()
        with suppress(TimeoutError):
            await asyncio.wait_for(hooks.finish(), _LAST_HOOKS_TIMEOUT)
        state.save_status(None)
    with suppress(asyncio.CancelledError):
        await plans
    with suppress(TimeoutError):
        await asyncio.wait_for(source.close(supervisor), _LAST_WORD_TIMEOUT)


def _source(options: Options) -> Source:
    if options.file:
        return FileSource(options.file, options.node, options.keys_dir)
    # The Kubernetes client is large, and a file's speaker has no use for it.
    from vrrp_api.client import ApiError
    from vrrp_speaker.agent.cluster_source import ClusterSource

    try:
        return ClusterSource(options.node, options.namespace)
    except ApiError as error:
        raise Refused(Problem("", f"{error}; outside a cluster, give --file")) from None
