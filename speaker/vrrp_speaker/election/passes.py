"""What a router with a quorum tells the fence, which keeps its addresses from answering."""

from enum import Enum, auto
from typing import NamedTuple


class Passage(Enum):
    SHUT = auto()
    DRAINING = auto()
    """Only the TCP connections that are open get through."""
    OPEN = auto()


class Pass(NamedTuple):
    """It replaces the last one for these addresses. When it runs out, the kernel shuts them."""

    addresses: tuple[bytes, ...]
    passage: Passage
    until: float = 0
    """On the monotonic clock. The fence may shut earlier, so a pass has to be renewed in time."""
