"""The settings of a router that decide its election."""

from dataclasses import dataclass

from vrrp_speaker.protocol.config import WireConfig

UNABLE = 1
"""The priority of a member that cannot move the addresses in its cloud."""


@dataclass(frozen=True, kw_only=True)
class ElectionConfig(WireConfig):
    name: str
    preempt: bool = True
    preempt_delay: float = 0
    group: str | None = None
    is_joining: bool = False
    """Some members do not know this one yet, so silence means nothing, and it must not preempt."""
    join_patience: float = 0
    """The seconds that a newcomer leaves to the others when the Active has gone."""
    yielding: int = 0
    """An Active with at most this priority asks to be relieved, even with preemption off."""
    has_checks: bool = False
    has_cloud: bool = False
    syncs_connections: bool = False
    """With any of the last three, the election depends on the agent's advice."""
