"""Routers from a file, read again when it or its keys change."""

import asyncio
import logging
from contextlib import suppress
from pathlib import Path

from vrrp_api import manifest
from vrrp_api.problems import Problem, Refused, quoted
from vrrp_speaker.agent.configs import config_for
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.protocol.config import RouterConfig

log = logging.getLogger(__name__)

_POLL = 0.25


class FileSource:
    is_understood = True
    """A speaker does not start from a file that it cannot read."""

    def __init__(self, path: Path, node: str, keys_dir: Path | None) -> None:
        self.identity = f"{node} {path.absolute()}"
        self._path, self._node, self._keys_dir = path, node, keys_dir
        self._asked = asyncio.Event()

    async def run(self, supervisor: Supervisor, stored: list[RouterConfig]) -> None:
        read = seen = self._fingerprint()
        try:
            supervisor.apply(await asyncio.to_thread(self._read, starting=True))
        except Refused as refused:
            if not stored:
                raise
            self._complain(refused, "running the last good plan")
            supervisor.apply(stored)
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL):
                    await self._asked.wait()
            before, seen = seen, self._fingerprint()
            # A file that is still being written could be valid, and yet lack a router.
            if self._asked.is_set() or read != seen == before:
                self._asked.clear()
                read = seen
                try:
                    supervisor.apply(await asyncio.to_thread(self._read, starting=False))
                    log.info("Reloaded %s", self._path)
                except Refused as refused:
                    self._complain(refused, "nothing changes")

    def reload(self) -> None:
        self._asked.set()

    async def close(self, supervisor: Supervisor) -> None:
        """A file has nobody to tell."""

    def _read(self, starting: bool) -> list[RouterConfig]:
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
