"""Runs the routers' health checks, each on its own, and tells the engine what they come to."""

import asyncio
import os
import ssl
import time
from dataclasses import replace
from pathlib import Path

from vrrp_speaker.agent import probes
from vrrp_speaker.agent.plan import CheckConfig, PlannedRouter
from vrrp_speaker.agent.status import Advised, StatusStore, Watcher
from vrrp_speaker.agent.tasks import Tasks
from vrrp_speaker.election.advice import Health


class RunningCheck:
    """Routers that have the same check share one of these, and it outlives their edits."""

    def __init__(self, check: CheckConfig, folder: Path | None, tasks: Tasks, changed: Watcher):
        self.passes: bool | None = None
        """This is None until a threshold has been reached."""
        self.cause = ""
        self._check, self._folder, self._changed = check, folder, changed
        self._streak, self._last = 0, True
        self.task = tasks.keep_running(self._run)

    async def _run(self) -> None:
        while True:
            started = time.monotonic()
            self._count(await self._try())
            await asyncio.sleep(started + self._check.period - time.monotonic())

    async def _try(self) -> str:
        try:
            async with asyncio.timeout(self._check.timeout):
                await probes.run(self._check, self._folder)
        except TimeoutError:
            return "timed out"
        except ssl.SSLError as error:
            return f"TLS failed ({error.reason})"
        except OSError as error:
            return (
                os.strerror(error.errno)
                if error.errno and error.errno > 0
                else type(error).__name__
            )
        except probes.Failed as failure:
            return str(failure)
        return ""

    def _count(self, failure: str) -> None:
        passed = not failure
        self._streak, self._last = self._streak + 1 if passed == self._last else 1, passed
        if passed != self.passes and self._streak >= (
            self._check.successes if passed else self._check.failures
        ):
            self.passes, self.cause = passed, f"{probes.describe(self._check)}: {failure}"
            self._changed.wake()


class Checks:
    def __init__(self, status: StatusStore, tasks: Tasks, program_dir: Path | None) -> None:
        self._status, self._tasks, self._program_dir = status, tasks, program_dir
        self._changes = Watcher(status.plan)
        self._running: dict[CheckConfig, RunningCheck] = {}
        self._routers: dict[str, list[tuple[RunningCheck, int]]] = {}
        """Each router's checks, with their weights."""
        self._revision = 0

    @property
    def passing(self) -> dict[tuple[str, int], bool]:
        """Whether each check passes, by its router and its place in that router's list."""
        routers = self._routers.items()
        return {(n, at): bool(c.passes) for n, each in routers for at, (c, _) in enumerate(each)}

    async def run(self) -> None:
        await self._changes.follow(self.step)

    def step(self) -> None:
        if (plan := self._status.plan.value).revision != self._revision:
            self._revision = plan.revision
            self._follow_plan(plan.routers)
        health = {name: _health(checks) for name, checks in self._routers.items()}
        self._status.health.publish(Advised(self._revision, health))

    def _follow_plan(self, routers: list[PlannedRouter]) -> None:
        before, self._running = self._running, {}

        def running(check: CheckConfig) -> RunningCheck:
            if (key := replace(check, weight=0)) in before:
                self._running[key] = before.pop(key)
            elif key not in self._running:
                folder = self._program_dir
                self._running[key] = RunningCheck(check, folder, self._tasks, self._changes)
            return self._running[key]

        self._routers = {
            router.name: [(running(check), check.weight) for check in router.checks]
            for router in routers
            if router.checks
        }
        for unused in before.values():
            unused.task.cancel()


def _health(checks: list[tuple[RunningCheck, int]]) -> Health:
    failing = [(check, weight) for check, weight in checks if check.passes is False]
    return Health(
        is_pending=any(check.passes is None for check, _ in checks),
        has_failed=any(not weight for _, weight in failing),
        penalty=sum(weight for _, weight in failing),
        message="; ".join(f"check {check.cause}" for check, _ in failing),
    )
