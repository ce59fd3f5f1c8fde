"""Which routers are due."""

import heapq
from itertools import count
from math import inf

from vrrp_speaker.engine.group import Group
from vrrp_speaker.engine.runner import Runner

Timed = Runner | Group


class Timers:
    """A Backup's timer moves back with every advert, so an entry is only ever replaced by an
    earlier one. The price is a wake-up that finds nothing due."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Timed]] = []
        self._earliest: dict[Timed, float] = {}
        self._order = count()

    @property
    def next(self) -> float:
        return self._heap[0][0] if self._heap else inf

    def watch(self, runner: Timed) -> None:
        due = runner.due
        if due < self._earliest.get(runner, inf):
            self._earliest[runner] = due
            heapq.heappush(self._heap, (due, next(self._order), runner))

    def expired(self, now: float) -> list[Timed]:
        """They have to be watched again."""
        runners = []
        while self.next <= now:
            due, _, runner = heapq.heappop(self._heap)
            if self._earliest.get(runner) == due:
                del self._earliest[runner]
                runners.append(runner)
        return runners
