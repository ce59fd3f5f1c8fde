"""What a router asks of the packet filter."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class FilterRules(NamedTuple):
    """Addresses are packed."""

    refused: frozenset[bytes] = frozenset()
    """No packet for these addresses is taken."""
    screened: frozenset[bytes] = frozenset()
    """Only ICMP, replies and `ports` reach these. The first two are taken even if refused."""
    ports: Sequence[str] = ()
    """These are lines of `RouterConfig.allowed_ports`."""
    behind_virtual_mac: Mapping[bytes, bytes] | None = None
    """With a virtual MAC, this maps each IPv4 VIP to the node's own address on its link."""

    def covers(self, other: "FilterRules") -> bool:
        """Whether these rules guard every address that the others do."""
        mine, theirs = self.behind_virtual_mac, other.behind_virtual_mac
        has_macs = theirs is None or (mine is not None and mine.keys() >= theirs.keys())
        return has_macs and self.refused >= other.refused and self.screened >= other.screened


NO_RULES = FilterRules()
