"""When an Active tells the LAN where the addresses are."""

from math import inf

# The second comes after a loser has let go and can answer no more ARP requests. The third is for
# hosts and switches that missed both.
_BURST = (0, 0.1, 1.1)
_REFRESH = 30.0
_RIVAL_RATE_LIMIT = 1.0


class Announcements:
    def __init__(self) -> None:
        self._times = [inf]
        self._rivals_ignored_until = -inf

    @property
    def due(self) -> float:
        return self._times[0]

    def start(self, now: float) -> None:
        self._times = [now + delay for delay in _BURST]

    def stop(self) -> None:
        self._times = [inf]

    def answer_rival(self, now: float) -> None:
        """Clients may point at the rival. One ignored here is covered by the burst's end."""
        if now >= self._rivals_ignored_until:
            self._rivals_ignored_until = now + _RIVAL_RATE_LIMIT
            self.start(now)

    def made(self, now: float) -> None:
        self._times = self._times[1:] or [now + _REFRESH]
