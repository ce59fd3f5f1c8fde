"""Where a speaker's routers come from."""

from typing import Protocol

from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.protocol.config import RouterConfig


class Source(Protocol):
    identity: str
    """A stored plan is used only by the source that made it."""

    @property
    def is_understood(self) -> bool:
        """Whether the routers run as the source has them."""

    async def run(self, supervisor: Supervisor, stored: list[RouterConfig]) -> None:
        """Apply plans until cancelled. Raises `Refused` if there is nothing to start from."""

    def reload(self) -> None:
        """SIGHUP has come."""

    async def close(self, supervisor: Supervisor) -> None:
        """The engine has ended."""
