"""When an Active tells the LAN where the addresses are."""

from math import inf

# The second comes after a loser has let go and can answer no more ARP requests. The third is for
# hosts and switches that missed both.
_BURST = (0, 0.1, 1.1)
# Where several claim at once, a loser may announce after our answer, and soon lets go.
_BURST_AFTER_RIVAL = (0, 0.02, 0.1, 1.1)
REFRESH = 30.0
_RIVALS_PER_SECOND = 16


class Announcements:
    def __init__(self) -> None:
        self.due = inf
        self._later: list[float] = []
        self._rivals: set[bytes] = set()
        self._forget_rivals_at = -inf

    def start(self, now: float) -> None:
        self.due, *self._later = (now + delay for delay in _BURST)

    def stop(self) -> None:
        self.due, self._later, self._forget_rivals_at = inf, [], -inf

    def answer_rival(self, rival: bytes, now: float) -> bool:
        """Clients may point at the rival. An advert ignored here is covered by the burst's end."""
        if now >= self._forget_rivals_at:
            self._rivals, self._forget_rivals_at = set(), now + 1
        if rival not in self._rivals and len(self._rivals) < _RIVALS_PER_SECOND:
            self._rivals.add(rival)
            self.due, *self._later = (now + delay for delay in _BURST_AFTER_RIVAL)
            return True
        return False

    def made(self, now: float) -> None:
        self.due, *self._later = self._later or [now + REFRESH]
