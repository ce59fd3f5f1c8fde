"""What comes of a call."""

import errno
from typing import NamedTuple

MOST_BYTES = 1 << 20


class NotMade(Exception):
    """The call could not be made as it is set up."""


class Starved(NotMade):
    """This process lacks the descriptors, memory or processes for it."""


def is_starvation(error: OSError) -> bool:
    return error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS, errno.EAGAIN)


class NoAnswer(Exception):
    pass


class Answer(NamedTuple):
    status: int
    body: bytes
    """The body is cut off after `MOST_BYTES`."""
    complaint: str
    """The last line that the other side wrote of a failure, made safe to show, after a colon."""


def complaint_in(text: bytes, token: str | None) -> str:
    words = text.decode(errors="replace").strip()
    words = words.replace(token, "…") if token else words
    return f": {words.splitlines()[-1][:200]!r}" if words else ""
