"""What the agent knows of a router's checks, cloud and connections, and the election needs."""

from typing import NamedTuple


class Standing(NamedTuple):
    """How a router stands with its cloud."""

    is_able: bool = False
    """This node can move the addresses, or has them."""
    keeps: bool = False
    """The cloud may be sending their packets here."""


class Health(NamedTuple):
    """What a router's checks come to."""

    is_pending: bool = False
    has_failed: bool = False
    penalty: int = 0
    message: str = ""
    stall: str = ""
    """Why some checks have long not been run, if they have not."""


class RouterAdvice(NamedTuple):
    """The defaults say that nothing is known yet. A part counts only if the router uses it."""

    standing: Standing = Standing()
    health: Health = Health(is_pending=True)
    is_synced: bool = False
    """This node has the Active's connections, or has waited long enough for them."""
