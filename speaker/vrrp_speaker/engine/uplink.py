"""The engine's end of its socket to the agent. A stuck agent must never hold the engine up."""

import socket

from vrrp_speaker.messages import Advice, Plan, Report, decode_order


class Uplink:
    def __init__(self, fd: int) -> None:
        self._socket = socket.socket(fileno=fd)
        self._socket.setblocking(False)
        self._inbox = self._outbox = b""
        self.closed = False

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def backed_up(self) -> bool:
        return bool(self._outbox)

    def receive(self) -> tuple[Plan | None, Advice | None]:
        """The newest whole one of each that has come."""
        try:
            data = self._socket.recv(1 << 20)
        except ConnectionError:
            data = b""
        self.closed = not data
        *lines, self._inbox = (self._inbox + data).split(b"\n")
        newest = {type(order): order for order in map(decode_order, lines)}
        return newest.get(Plan), newest.get(Advice)  # type: ignore[return-value]

    def send(self, report: Report) -> None:
        self._outbox += report.encode()
        self.flush()

    def flush(self) -> None:
        try:
            self._outbox = self._outbox[self._socket.send(self._outbox) :]
        except BlockingIOError:
            pass
        except ConnectionError:
            self._outbox = b""
