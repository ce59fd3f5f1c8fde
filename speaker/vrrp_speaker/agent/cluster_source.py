"""Routers from this node's Speaker object, whose status is kept current."""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial

from vrrp_api import client
from vrrp_api.client import Api, ApiError, Object
from vrrp_speaker.agent import speaker_watch
from vrrp_speaker.agent.assignments import Assignments, Reading
from vrrp_speaker.agent.plan import PlannedRouter
from vrrp_speaker.agent.speaker_status import is_worth_writing, speaker_status
from vrrp_speaker.agent.status import StatusStore, Topic, Watcher
from vrrp_speaker.agent.tasks import on_a_thread

log = logging.getLogger(__name__)

_RETRY = 1.0
_REST, _LONGEST_REST = 3, 0.5


class ClusterSource:
    def __init__(self, node: str, namespace: str) -> None:
        self.identity = f"{node} Speaker in {namespace}"
        self._api = Api()
        self._node, self._namespace = node, namespace
        self._speaker = Topic[Object | None](None)
        self._answered = False
        self._spec_changed = asyncio.Event()
        self._applied: tuple[str, int] | None = None
        """The UID and the generation of the Speaker from which the plan was made."""
        secrets = client.SECRETS.path(namespace)
        self._assignments = Assignments(node, lambda name: self._api.get(f"{secrets}/{name}"))
        self._reading = Reading()

    @property
    def is_understood(self) -> bool:
        return not self._reading.refusals

    async def run(self, status: StatusStore, stored: list[PlannedRouter]) -> None:
        def unreachable() -> None:
            # The stored plan waits until now, since it may have a router that has been deleted.
            if not status.plan.value.revision and not self._answered and stored:
                log.warning("Running the last good plan")
                status.apply(stored)

        on_loop = asyncio.get_running_loop().call_soon_threadsafe
        where = (self._api, client.SPEAKERS.path(self._namespace), self._node)
        callbacks = (lambda speaker: on_loop(self._seen, speaker), lambda: on_loop(unreachable))
        await asyncio.gather(
            on_a_thread(partial(speaker_watch.follow, *where, *callbacks)),
            self._follow_spec(status, stored),
            self._follow_status(status, Watcher(self._speaker, *status.shown)),
        )

    def reload(self) -> None:
        self._spec_changed.set()

    async def close(self, status: StatusStore) -> None:
        with suppress(ApiError):
            await self._write_status(status)

    def _seen(self, speaker: Object | None) -> None:
        # After a restore of etcd, a generation can come again with another spec.
        before, now = ((_version(s), s and s["spec"]) for s in (self._speaker.value, speaker))
        if not self._answered or before != now:
            self._spec_changed.set()
        self._answered = True
        self._speaker.publish(speaker)

    async def _follow_spec(self, status: StatusStore, stored: list[PlannedRouter]) -> None:
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(
                    self._spec_changed.wait(), None if self.is_understood else _RETRY
                )
            self._spec_changed.clear()
            if self._answered:
                speaker, plan = self._speaker.value, status.plan.value
                running = plan.routers if plan.revision else stored
                self._reading = await asyncio.to_thread(self._assignments.read, speaker, running)
                status.apply(self._reading.configs)
                self._applied = _version(speaker)

    async def _follow_status(self, status: StatusStore, changes: Watcher) -> None:
        while True:
            await changes.wait()
            if is_worth_writing(status):
                try:
                    started = time.monotonic()
                    await self._write_status(status)
                    # A large status is costly, so changes gather while the server is busy.
                    await asyncio.sleep(min(_REST * (time.monotonic() - started), _LONGEST_REST))
                except ApiError:
                    await asyncio.sleep(_RETRY)
                    changes.wake()

    async def _write_status(self, status: StatusStore) -> None:
        speaker = self._speaker.value
        if not speaker or not self._applied or self._applied[0] != speaker["metadata"]["uid"]:
            return
        wanted = speaker_status(status, self._reading, self._applied[1]).to_json()
        if wanted != speaker.get("status"):
            path = f"{client.SPEAKERS.path(self._namespace)}/{self._node}/status"
            await asyncio.to_thread(self._api.replace_field, path, "status", wanted)


def _version(speaker: Object | None) -> tuple[str, int] | None:
    return (speaker["metadata"]["uid"], speaker["metadata"]["generation"]) if speaker else None
