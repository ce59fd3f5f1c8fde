"""The engine's end of its socket to the agent. A stuck agent must never hold the engine up."""

import socket

from vrrp_speaker.messages import Order, Report, decode_order

# Decoding this many bytes takes about a millisecond.
_AT_A_TIME = 1 << 15


class Uplink:
    def __init__(self, fd: int) -> None:
        self._socket = socket.socket(fileno=fd)
        self._socket.setblocking(False)
        self._start_of_line: list[bytes] = []
        self._outbox = b""
        self.closed = False

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def backed_up(self) -> bool:
        return bool(self._outbox)

    def receive(self) -> list[Order]:
        """The orders that have come whole."""
        try:
            data = self._socket.recv(_AT_A_TIME)
        except ConnectionError:
            data = b""
        self.closed = not data
        *lines, rest = data.split(b"\n")
        if lines:
            lines[0], self._start_of_line = b"".join((*self._start_of_line, lines[0])), []
        self._start_of_line.append(rest)
        return list(map(decode_order, lines))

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
