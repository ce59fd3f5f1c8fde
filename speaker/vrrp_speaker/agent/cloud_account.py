"""Makes the calls that are due for the routers that share a provider. No call blocks the loop."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import TypeVar

from vrrp_speaker.agent.tasks import Tasks, on_a_thread
from vrrp_speaker.callouts.outcome import Starved
from vrrp_speaker.cloud.provider import (
    Access,
    Batch,
    CloudError,
    ErrorClass,
    HolderLookup,
    Job,
    Provider,
    connect,
)
from vrrp_speaker.cloud.tracker import Tracker

T = TypeVar("T")

# Each request has its own time-out. This one is for an answer that trickles, and for long queues.
_PATIENCE = 60
_LEAST_GAP = 0.25


@dataclass(eq=False)
class Entry:
    access: Access
    job: Job
    tracker: Tracker
    attempt: object = None
    """The move that is under way."""


class Account:
    def __init__(
        self,
        access: Access,
        tasks: Tasks,
        changed: Callable[[], None],
        calls: Counter[tuple[str, str, str]],
    ) -> None:
        self._access, self._changed, self._calls = access, changed, calls
        self._provider: Provider | None = None
        self._next_look = -inf
        self._tasks = tasks

    def start_what_is_due(self, entries: list[Entry], now: float) -> float:
        """Return when the next call is due."""
        due = inf
        for entry in entries:
            if entry.attempt is None and entry.tracker.move_at <= now:
                entry.attempt = object()
                entry.tracker.moving()
                self._tasks.start(self._move(entry))
            elif entry.attempt is None:
                due = min(due, entry.tracker.move_at)
        look_at = max(self._next_look, min(entry.tracker.look_at for entry in entries))
        if look_at > now:
            return min(due, look_at)
        self._next_look = inf
        self._tasks.start(self._look(entries, now))
        return due

    def _count(self, call: str, outcome: object) -> None:
        result = outcome.reason if isinstance(outcome, CloudError) else "Success"
        self._calls[self._access.provider, call, result] += 1

    async def _look(self, entries: list[Entry], started: float) -> None:
        batch = Batch([entry.job for entry in entries])

        def look() -> list[HolderLookup | CloudError]:
            provider = self._provider = self._provider or connect(self._access)
            return [_outcome(provider.look, job, batch) for job in batch.jobs]

        outcomes = await _on_a_thread(look)
        now = time.monotonic()
        for at, entry in enumerate(entries):
            if entry.job is batch.jobs[at]:
                outcome = outcomes if isinstance(outcomes, CloudError) else outcomes[at]
                entry.tracker.looked(outcome, started, now)
                self._count("look", outcome)
        self._next_look = now + _LEAST_GAP
        self._changed()

    async def _move(self, entry: Entry) -> None:
        provider, job, attempt = self._provider, entry.job, entry.attempt
        assert provider

        def permit() -> None:
            def check() -> None:
                if not entry.tracker.active or entry.attempt is not attempt or entry.job is not job:
                    raise CloudError("Abandoned", "the move was called off", ErrorClass.BUSY)

            check()
            provider.changes.wait()
            check()

        error = await _on_a_thread(lambda: provider.take(job, permit))
        self._count("move", error)
        entry.attempt = None
        entry.tracker.moved(error, time.monotonic())
        self._changed()


def _outcome(call: Callable[..., T], *arguments: object) -> T | CloudError:
    try:
        return call(*arguments)
    except CloudError as error:
        return error
    except Exception as error:
        # An SDK's own words may quote a request, with its credentials.
        return CloudError(
            "CallFailed", f"the call raised {type(error).__name__}", ErrorClass.PASSING
        )


async def _on_a_thread(call: Callable[[], T]) -> T | CloudError:
    try:
        return await asyncio.wait_for(on_a_thread(lambda: _outcome(call)), _PATIENCE)
    except Starved as error:
        return CloudError("CallFailed", str(error), ErrorClass.PASSING)
    except TimeoutError:
        return CloudError("Unreachable", f"a call took over {_PATIENCE} s", ErrorClass.PASSING)
