"""How well a member's links face the subnets of a router's addresses.

To one node, a subnet that is out of its reach looks just like a routed address, which no member
faces. So a member does not lower its priority for it. It tells of its shortfall in its adverts, the
smaller shortfall wins, and among equals the election goes as it would have gone anyway.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from vrrp_speaker.protocol.advert import WORST_SHORTFALL

# A DHCP client may remove an address and add it again a moment later.
AFTER_AN_EVENT = 1.0
# Members take up an edit moments apart, and meanwhile their shortfalls are not comparable.
AFTER_AN_EDIT = 10.0


class Facing(NamedTuple):
    subnets: int = 0
    """How many subnets it faces. This counts only if it does not face them all."""
    is_short: bool = False
    has_lost: bool = False
    """It has faced one of them before, so that address is known not to be routed."""
    is_suspect: bool = False
    """Something on the node hints that an address which it does not face is not routed."""

    @property
    def shortfall(self) -> int:
        # A link that has lost its address is still the right one, and may well work.
        merit = 2 * self.subnets + self.has_lost
        return max(WORST_SHORTFALL - merit, 1) if self.is_short else 0


def of_all(routers: Sequence[Facing]) -> Facing:
    return Facing(
        subnets=sum(each.subnets for each in routers),
        is_short=any(each.is_short for each in routers),
        has_lost=any(each.has_lost for each in routers),
    )


class Damper:
    """A change that could move the addresses has to last. Any other counts at once."""

    def __init__(self) -> None:
        self.facing = Facing()
        self.due = inf
        """When to call `follow` again."""

    def follow(self, wanted: Facing, not_before: float, now: float, *, is_active: bool) -> Facing:
        before, after = ((each.shortfall, each.has_lost) for each in (self.facing, wanted))
        could_move = after > before if is_active else after < before
        if could_move and now < not_before:
            self.due = not_before
        else:
            self.facing, self.due = wanted, inf
        return self.facing
