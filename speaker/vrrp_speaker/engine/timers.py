"""Which routers are due."""

import heapq
from collections.abc import Iterable
from math import ceil, inf

from vrrp_speaker.engine.group import Group
from vrrp_speaker.engine.runner import Runner

Timed = Runner | Group
# Halving it shortens a crash of 255 routers by under 10 ms, for over 2% more of a core.
_ROUTERS_PER_BEAT = 64


def spread_beats(runners: Iterable[Runner]) -> None:
    """Routers that beat together save wake-ups. But after a crash they time out together, and
    queue up for the successor's kernel. A group has one timer, so spreading it gains nothing."""
    single = []
    for runner in runners:
        runner.machine.phase = 0
        if not runner.group:
            single.append(runner.machine)
    beats = ceil(len(single) / _ROUTERS_PER_BEAT)
    for number, machine in enumerate(single):
        machine.phase = number % beats / beats


class Timers:
    """A Backup's timer moves back with every advert, so an entry is only ever replaced by an
    earlier one. The price is a wake-up that finds nothing due."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._waiting: dict[float, list[Timed]] = {}
        """Actives beat together, so many share a time."""
        self._earliest: dict[Timed, float] = {}

    @property
    def next(self) -> float:
        return self._times[0] if self._times else inf

    def watch(self, timed: Timed, due: float) -> None:
        if due < self._earliest.get(timed, inf):
            self._earliest[timed] = due
            if waiting := self._waiting.get(due):
                waiting.append(timed)
            else:
                self._waiting[due] = [timed]
                heapq.heappush(self._times, due)

    def expired(self, now: float) -> list[Timed]:
        """They have to be watched again."""
        expired, earliest = [], self._earliest
        while self.next <= now:
            due = heapq.heappop(self._times)
            for timed in self._waiting.pop(due):
                if earliest.get(timed) == due:
                    del earliest[timed]
                    expired.append(timed)
        return expired
