"""Any cloud, through a program in the administrator's folder."""

import os
import selectors
import signal
import subprocess
import time
from contextlib import suppress
from typing import IO

from vrrp_speaker.cloud.contract import MOST_BYTES, Contract
from vrrp_speaker.cloud.provider import Access, CloudError, Outlook

TIMEOUT = 10


class Program(Contract):
    def __init__(self, access: Access) -> None:
        super().__init__(access)
        if not access.program_dir:
            message = "no folder of programs is given; set speaker.programs, or --program-dir"
            raise CloudError("NoProgram", message)
        # The name has no slash, and does not begin with a dot.
        self._path = access.program_dir.absolute() / access.target
        self._environment = dict(os.environ)
        if token := self.credentials.get("token"):
            self._environment["KUBE_VRRP_TOKEN"] = token

    def ask(self, verb: str, request: bytes) -> bytes:
        name = f"`{self._path.name} {verb}`"
        # A file in memory, so that a program which does not read it cannot block us.
        with open(os.memfd_create("request"), "w+b") as stdin:  # noqa: PTH123
            stdin.write(request + b"\n")
            stdin.seek(0)
            try:
                process = subprocess.Popen(
                    [self._path, verb],
                    stdin=stdin,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    env=self._environment,
                    start_new_session=True,
                )
            except OSError as error:
                raise CloudError(
                    "NoProgram", f"cannot run {self._path}: {error.strerror}"
                ) from None
        with process:
            assert process.stdout
            assert process.stderr
            deadline = time.monotonic() + TIMEOUT
            output, errors = _read(deadline, process.stdout, process.stderr)
            try:
                status = process.wait(max(0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                message = f"{name} was killed after {TIMEOUT} s"
                raise CloudError("Unreachable", message, Outlook.PASSING) from None
        if status:
            outlook = Outlook.PASSING if status == os.EX_TEMPFAIL else Outlook.LASTING
            raise CloudError(
                "CallFailed", f"{name} ended with {status}{self.explanation(errors)}", outlook
            )
        return output


def _read(deadline: float, *pipes: IO[bytes]) -> list[bytes]:
    """The first `MOST_BYTES` of each."""
    contents = {pipe.fileno(): b"" for pipe in pipes}
    with selectors.DefaultSelector() as selector:
        for fd in contents:
            selector.register(fd, selectors.EVENT_READ)
        while selector.get_map() and (left := deadline - time.monotonic()) > 0:
            for key, _ in selector.select(left):
                if not (data := os.read(key.fd, 65536)):
                    selector.unregister(key.fd)
                contents[key.fd] += data[: MOST_BYTES - len(contents[key.fd])]
    return list(contents.values())
