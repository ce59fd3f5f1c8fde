"""What a router asks of the packet filter, and how much of that the kernel is known to have."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

# After this many seconds without its tables, a node stops waiting for nftables' lock.
_PATIENCE = 2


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


class Installed:
    def __init__(self) -> None:
        self._rules: dict[Hashable, FilterRules] = {}
        self._lost_for: int | None = None
        self.trouble = ""
        """Why what is missing cannot be expected soon, if it cannot."""

    def covers(self, owner: Hashable, rules: FilterRules) -> bool:
        return self._rules.get(owner, NO_RULES).covers(rules)

    def note_written(self, rules: Mapping[Hashable, FilterRules]) -> None:
        self._lost_for, self.trouble = None, ""
        for owner, each in rules.items():
            self._rules[owner] = each
            if each == NO_RULES:
                del self._rules[owner]

    def note_lost(self) -> None:
        self._rules, self._lost_for = {}, self._lost_for or 0

    def count_a_second(self) -> None:
        if self._lost_for is not None:
            self._lost_for += 1
            if self._lost_for >= _PATIENCE:
                self.trouble = self.trouble or "its tables were removed, and its lock is held"
