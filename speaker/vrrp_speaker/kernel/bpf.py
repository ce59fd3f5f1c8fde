"""Classic socket filters."""

import ctypes
import socket
import struct
from collections.abc import Sequence

_SO_ATTACH_FILTER = 26


def attach_filter(to: socket.socket, steps: Sequence[tuple[int, int, int, int]]) -> None:
    """Each step is a code, a jump if true, a jump if false, and a value."""
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = struct.pack("HP", len(steps), ctypes.addressof(code))
    to.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
