"""Wires a source of routers to an engine."""

import asyncio
import os
import signal
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from vrrp_api.problems import Problem, Refused
from vrrp_speaker.agent import health, orphans
from vrrp_speaker.agent.checks import Checks
from vrrp_speaker.agent.clouds import Clouds
from vrrp_speaker.agent.file_source import FileSource
from vrrp_speaker.agent.hooks import Hooks
from vrrp_speaker.agent.inspection import Inspection, missing_capabilities
from vrrp_speaker.agent.readiness import Readiness
from vrrp_speaker.agent.recorder import Recorder
from vrrp_speaker.agent.source import Source
from vrrp_speaker.agent.state_dir import StateDir
from vrrp_speaker.agent.status import StatusStore
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.agent.syncs import Syncs
from vrrp_speaker.agent.tasks import Tasks
from vrrp_speaker.kernel.marks import mark_for
from vrrp_speaker.messages import EngineSettings

_LAST_WORD_TIMEOUT = 2.0
# Together with a handover, this is less than a pod's usual 30 s of grace.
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
    """Run until SIGTERM or SIGINT. Raises `Refused` or `EngineFailed` if it cannot start."""
    source = _source(options)
    state = StateDir(options.state_dir, source.identity)
    missing = " and ".join(missing_capabilities())
    state.save_failure(cause := f"a speaker needs the capability {missing}" if missing else None)
    if cause:
        raise Refused(Problem("", cause))
    status = StatusStore()
    tasks = Tasks(status.stop)
    settings = EngineSettings(
        socket_fd=-1,
        mark=mark_for(options.state_dir),
        address_lifetime=options.address_lifetime,
        hold_off=options.hold_off,
        replay_dir=str(state.replay_dir),
        links_file=str(state.links_file),
    )
    supervisor = Supervisor(status, settings, state.lock)
    recorder = Recorder(status, state, options.node)
    clouds = Clouds(status, tasks, state, options.program_dir)
    checks = Checks(status, tasks, options.program_dir)
    hooks = Hooks(status, tasks, options.node, options.program_dir)

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, source.reload)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, status.stop)
    if options.health_port:
        readiness = Readiness(status, lambda: source.is_understood)
        tasks.start(health.serve(options.health_port, readiness))
    if os.getpid() == 1:
        tasks.keep_running(orphans.reap)
    if options.metrics:
        from vrrp_speaker.agent.metrics import Metrics

        metrics = Metrics(status, supervisor, recorder.journal, checks, clouds)
        tasks.start(metrics.serve(*options.metrics))

    for part in (clouds, checks, hooks, Syncs(status, tasks)):
        tasks.start(part.run())
    tasks.start(supervisor.send_orders())
    for chore in (recorder.run, Inspection(status).run, state.keep_current):
        tasks.keep_running(chore)
    plans = tasks.start(source.run(status, state.load_plan()))
    try:
        await supervisor.run()
    finally:
        plans.cancel()
        with suppress(TimeoutError):
            await asyncio.wait_for(hooks.finish(), _LAST_HOOKS_TIMEOUT)
        await tasks.close()
        recorder.journal.record({})
        state.save_status(None)
        if status.plan.value.revision and not status.plan.value.routers:
            state.forget_links()
    tasks.raise_failure()
    with suppress(TimeoutError):
        await asyncio.wait_for(source.close(status), _LAST_WORD_TIMEOUT)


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
