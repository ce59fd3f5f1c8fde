"""Keeps the operator from a tight loop with another controller that undoes a Service's status."""

from collections.abc import Container
from math import inf
from typing import NamedTuple

_FIRST_DELAY, _LONGEST_DELAY = 0.25, 4.0
# A write that has stood for so many seconds ends the contest.
_PEACE = 10.0
_TOLD_FROM = 2


class _Write(NamedTuple):
    addresses: frozenset[str]
    at: float
    repeats: int
    """How many times in a row the same addresses were written before."""

    @property
    def may_repeat_at(self) -> float:
        delay = _FIRST_DELAY * 2.0 ** min(self.repeats - 1, 10) if self.repeats else 0
        return self.at + min(delay, _LONGEST_DELAY)


class Contests:
    """By each Service's UID. Times are on the monotonic clock."""

    def __init__(self) -> None:
        self._writes: dict[str, _Write] = {}
        self.due = inf
        """When a write that was held back may be made, or a contest that was told of is over."""

    def begin_pass(self, now: float, living: Container[str]) -> None:
        self._writes = {
            uid: each
            for uid, each in self._writes.items()
            if uid in living and now < each.at + _PEACE
        }
        self.due = inf

    def wrote(self, uid: str, addresses: tuple[str, ...], now: float) -> None:
        last = self._same(uid, addresses)
        self._writes[uid] = _Write(frozenset(addresses), now, last.repeats + 1 if last else 0)

    def holds_back(self, uid: str, addresses: tuple[str, ...], now: float) -> bool:
        if (last := self._same(uid, addresses)) and now < last.may_repeat_at:
            self.due = min(self.due, last.may_repeat_at)
            return True
        return False

    def is_contested(self, uid: str, addresses: tuple[str, ...]) -> bool:
        if (last := self._same(uid, addresses)) and last.repeats >= _TOLD_FROM:
            self.due = min(self.due, last.at + _PEACE)
            return True
        return False

    def _same(self, uid: str, addresses: tuple[str, ...]) -> _Write | None:
        last = self._writes.get(uid)
        return last if last and last.addresses == frozenset(addresses) else None
