"""Runs the routers' health checks, each on its own, and tells the engine what they come to."""

import asyncio
import json
import os
import ssl
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from vrrp_speaker.agent import probes
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.messages import Health


class Watch:
    """One check. Routers that have the same one share it, and it outlives their edits."""

    def __init__(self, check: dict[str, Any], folder: Path | None, changed: Callable[[], None]):
        self.passes: bool | None = None
        """None until a threshold has been reached."""
        self.cause = ""
        self._check, self._folder, self._changed = check, folder, changed
        self._streak, self._last = 0, True
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        while True:
            started = time.monotonic()
            self._count(await self._try())
            await asyncio.sleep(started + self._check["period"] - time.monotonic())

    async def _try(self) -> str:
        try:
            async with asyncio.timeout(self._check["timeout"]):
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
        if (
            passed != self.passes
            and self._streak >= self._check["successes" if passed else "failures"]
        ):
            self.passes, self.cause = passed, f"{probes.describe(self._check)}: {failure}"
            self._changed()


class Checks:
    def __init__(self, supervisor: Supervisor, program_dir: Path | None) -> None:
        self._supervisor, self._program_dir = supervisor, program_dir
        self._watches: dict[str, Watch] = {}
        self._routers: dict[str, list[tuple[Watch, int]]] = {}
        self._revision = 0

    @property
    def passing(self) -> dict[tuple[str, int], bool]:
        """By router, and by place in its list."""
        routers = self._routers.items()
        return {(n, at): bool(w.passes) for n, each in routers for at, (w, _) in enumerate(each)}

    def step(self) -> None:
        """Call after any change of the plan."""
        plan = self._supervisor.plan
        if plan.revision == self._revision:
            return
        self._revision, before, self._watches = plan.revision, self._watches, {}

        def watch(check: dict[str, Any]) -> Watch:
            key = json.dumps(check | {"weight": 0})
            if key in before:
                self._watches[key] = before.pop(key)
            elif key not in self._watches:
                self._watches[key] = Watch(check, self._program_dir, self._tell)
            return self._watches[key]

        checked = (config for config in plan.routers if config.checks)
        self._routers = {
            c.name: [(watch(each), each["weight"]) for each in c.checks] for c in checked
        }
        for unused in before.values():
            unused.task.cancel()
        self._tell()

    def _tell(self) -> None:
        self._supervisor.advise(
            health={name: _health(each) for name, each in self._routers.items()}
        )


def _health(watches: list[tuple[Watch, int]]) -> Health:
    failing = [(watch, weight) for watch, weight in watches if watch.passes is False]
    return Health(
        is_pending=any(watch.passes is None for watch, _ in watches),
        has_failed=any(not weight for _, weight in failing),
        penalty=sum(weight for _, weight in failing),
        message="; ".join(f"check {watch.cause}" for watch, _ in failing),
    )
