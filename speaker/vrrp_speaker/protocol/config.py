"""One router as one node runs it."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class RouterConfig:
    """Times are in seconds. Every value is plain JSON, because a plan is sent and stored so."""

    name: str
    vrid: int
    priority: int
    source: str
    peers: list[str]
    addresses: list[str]
    """Each with its prefix length."""
    keys: dict[str, str] = field(repr=False)
    """Hex text by key id."""
    active_key: int
    window: int = 5
    interval: float = 0.1
    preempt: bool = True
    preempt_delay: float = 0
    checksum: Literal["Auto", "RFC9568", "PseudoHeader"] = "Auto"
    interface: str | None = None
