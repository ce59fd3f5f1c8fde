"""Routers from a file, read again when it or its keys change."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from vrrp_api import manifest
from vrrp_api.problems import Problem, Refused, quoted
from vrrp_speaker.agent.configs import config_for
from vrrp_speaker.agent.plan import PlannedRouter
from vrrp_speaker.agent.status import StatusStore
from vrrp_speaker.agent.tasks import on_a_thread

log = logging.getLogger(__name__)

_POLL = 0.25
# With more key files than this, they are looked at less often, so that looking stays cheap.
_FILES_PER_POLL = 32


class FileSource:
    is_understood = True
    """A speaker does not start from a file that it cannot read."""

    def __init__(self, path: Path, node: str, keys_dir: Path | None) -> None:
        self.identity = f"{node} {path.absolute()}"
        self._path, self._node, self._keys_dir = path, node, keys_dir
        self._asked = asyncio.Event()
        self._last_read: list[object] = []

    async def run(self, status: StatusStore, stored: list[PlannedRouter]) -> None:
        self._last_read = self._fingerprint()
        try:
            status.apply(await asyncio.to_thread(self._read, starting=True))
        except Refused as refused:
            if not stored:
                raise
            self._complain(refused, "running the last good plan")
            status.apply(stored)
        tell = partial(asyncio.get_running_loop().call_soon_threadsafe, self._asked.set)
        await asyncio.gather(self._follow(status), on_a_thread(lambda: self._poll(tell)))

    def reload(self) -> None:
        self._last_read = self._fingerprint()
        self._asked.set()

    async def close(self, status: StatusStore) -> None:
        """A file has nobody to tell."""

    async def _follow(self, status: StatusStore) -> None:
        while True:
            await self._asked.wait()
            self._asked.clear()
            try:
                status.apply(await asyncio.to_thread(self._read, starting=False))
                log.info("Reloaded %s", self._path)
            except Refused as refused:
                self._complain(refused, "nothing changes")

    def _poll(self, tell: Callable[[], object]) -> None:
        """This runs on a thread, where a look costs a fraction of a turn of the event loop."""
        seen = self._last_read
        while True:
            is_quiet = seen == self._last_read
            time.sleep(_POLL * (1 + len(seen) // _FILES_PER_POLL * is_quiet))
            before, seen = seen, self._fingerprint()
            # A file that is still being written could be valid, and yet lack a router.
            if self._last_read != seen == before:
                self._last_read = seen
                tell()

    def _read(self, starting: bool) -> list[PlannedRouter]:
        try:
            found = manifest.read(self._path, for_speaker=True, keys_dir=self._keys_dir)
        except Refused as refused:
            raise Refused(*(Problem(str(self._path), str(p)) for p in refused.problems)) from None
        configs = []
        for name, spec in found.routers.items():
            if config := config_for(self._node, name, spec, found.keyrings.__getitem__):
                configs.append(config)
        # At the start this is a typing mistake; later it is how a node is retired.
        if starting and found.routers and not configs:
            cause = f"no router in {self._path} has a member {quoted(self._node)}"
            raise Refused(Problem("--node", cause, "NotAMember"))
        return configs

    def _complain(self, refused: Refused, outcome: str) -> None:
        if refused.problems[0].reason == "NotAMember":
            raise refused
        log.error("%s; %s", refused, outcome)

    def _fingerprint(self) -> list[object]:
        stamps: list[object] = []
        for path in (self._path, *(sorted(self._keys_dir.glob("*/*")) if self._keys_dir else ())):
            with suppress(OSError):
                stat = path.stat()
                stamps.append((path, stat.st_ino, stat.st_size, stat.st_ctime_ns))
        return stamps
