"""Routers from this node's Speaker object, whose status is kept current."""

import asyncio
import logging
import threading
from contextlib import suppress
from datetime import UTC, datetime

from vrrp_api import client, keys
from vrrp_api.client import Api, ApiError, Object
from vrrp_api.keys import Keyring
from vrrp_api.problems import Refused, parse
from vrrp_api.router import RouterSpec
from vrrp_api.speaker import Assignment, Disagreement, RouterState, SpeakerSpec, SpeakerStatus
from vrrp_speaker.agent import speaker_watch
from vrrp_speaker.agent.configs import config_for
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.protocol.config import RouterConfig

log = logging.getLogger(__name__)

_RETRY = 1.0


class ClusterSource:
    def __init__(self, node: str, namespace: str) -> None:
        self.identity = f"{node} Speaker in {namespace}"
        self._api = Api()
        self._node, self._namespace = node, namespace
        self._speaker: Object | None = None
        self._answered = False
        self._spec_changed, self._status_changed = asyncio.Event(), asyncio.Event()
        self._applied: tuple[str, int] | None = None
        """UID and generation of the Speaker behind the supervisor's plan."""
        self._keyrings: dict[tuple[str, str], Keyring] = {}
        self._refusals: dict[str, str] = {}

    async def run(self, supervisor: Supervisor, stored: list[RouterConfig]) -> None:
        def unreachable() -> None:
            # Only now: the stored plan may have a router that was deleted while we were down.
            if not supervisor.plan.revision and not self._answered and stored:
                log.warning("Running the last good plan")
                supervisor.apply(stored)

        on_loop = asyncio.get_running_loop().call_soon_threadsafe
        where = (self._api, client.SPEAKERS.path(self._namespace), self._node)
        callbacks = (lambda speaker: on_loop(self._seen, speaker), lambda: on_loop(unreachable))
        threading.Thread(target=speaker_watch.follow, args=where + callbacks, daemon=True).start()
        supervisor.listeners.append(self._status_changed.set)
        await asyncio.gather(self._follow_spec(supervisor, stored), self._follow_status(supervisor))

    def reload(self) -> None:
        self._spec_changed.set()

    async def close(self, supervisor: Supervisor) -> None:
        with suppress(ApiError):
            await self._write_status(supervisor)

    def _seen(self, speaker: Object | None) -> None:
        if not self._answered or _version(speaker) != _version(self._speaker):
            self._spec_changed.set()
        self._speaker, self._answered = speaker, True
        self._status_changed.set()

    async def _follow_spec(self, supervisor: Supervisor, stored: list[RouterConfig]) -> None:
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(
                    self._spec_changed.wait(), _RETRY if self._refusals else None
                )
            self._spec_changed.clear()
            if self._answered:
                speaker = self._speaker
                running = supervisor.plan.routers if supervisor.plan.revision else stored
                configs, self._refusals = await asyncio.to_thread(self._configs, speaker, running)
                supervisor.apply(configs)
                self._applied = _version(speaker)

    def _configs(
        self, speaker: Object | None, running: list[RouterConfig]
    ) -> tuple[list[RouterConfig], dict[str, str]]:
        """A router that cannot be read runs on as it was, and the cause is returned by its name."""
        before = {config.name: config for config in running}
        configs, refusals, keyrings = [], {}, dict[tuple[str, str], Keyring]()
        for assignment in SpeakerSpec.model_validate(speaker["spec"] if speaker else {}).routers:
            name = assignment.name
            try:
                config = self._config(assignment, keyrings)
            except (Refused, ApiError) as error:
                config, refusals[name] = before.get(name), str(error)
                if self._refusals.get(name) != refusals[name]:
                    log.error("%s: cannot take up its spec: %s", name, error)
            if config:
                configs.append(config)
        self._keyrings = keyrings
        return configs, refusals

    def _config(
        self, assignment: Assignment, keyrings: dict[tuple[str, str], Keyring]
    ) -> RouterConfig | None:
        def read(name: str) -> Keyring:
            if (secret := (name, assignment.secret_version)) not in keyrings:
                path = f"{client.SECRETS.path(self._namespace)}/{name}"
                keyrings[secret] = self._keyrings.get(secret) or keys.from_secret(
                    self._api.get(path)
                )
            return keyrings[secret]

        spec = parse(RouterSpec, assignment.spec, "spec")
        return config_for(self._node, assignment.name, spec, read)

    async def _follow_status(self, supervisor: Supervisor) -> None:
        while True:
            await self._status_changed.wait()
            self._status_changed.clear()
            # Once a new plan is on its way, the engine's answer to it is only moments off.
            if supervisor.in_force or supervisor.running_revision is None:
                try:
                    await self._write_status(supervisor)
                except ApiError:
                    await asyncio.sleep(_RETRY)
                    self._status_changed.set()

    async def _write_status(self, supervisor: Supervisor) -> None:
        speaker = self._speaker
        if not speaker or not self._applied or self._applied[0] != speaker["metadata"]["uid"]:
            return
        states = {config.name: _stopped(config.name) for config in supervisor.plan.routers}
        states |= {name: _refused(name, cause) for name, cause in self._refusals.items()}
        for name, report in supervisor.routers.items():
            states[name] = RouterState(
                name=name,
                state=report.state,
                reason=report.reason,
                message=report.message or self._refusals.get(name),
                since=datetime.fromtimestamp(report.since, UTC).isoformat(timespec="milliseconds"),
                interface=report.interface,
                source=report.source,
                hears=report.hears,
                disagreements=[Disagreement(**each) for each in report.disagreements],
                cloud=supervisor.clouds.get(name),
            )
        routers = [states[name] for name in sorted(states)]
        status = SpeakerStatus(observed_generation=self._applied[1], routers=routers).to_json()
        if status != speaker.get("status"):
            path = f"{client.SPEAKERS.path(self._namespace)}/{self._node}/status"
            await asyncio.to_thread(self._api.replace_field, path, "status", status)


def _version(speaker: Object | None) -> tuple[str, int] | None:
    return (speaker["metadata"]["uid"], speaker["metadata"]["generation"]) if speaker else None


def _stopped(name: str) -> RouterState:
    return RouterState(name=name, state="Stopped", reason="SpeakerStopped")


def _refused(name: str, cause: str) -> RouterState:
    return RouterState(name=name, state="Fault", reason="CannotReadSpec", message=cause)
