"""Times how long each speaker has left its spec unanswered."""

from math import inf

from vrrp_operator.observed import Speaker
from vrrp_operator.planning.speakers import ANSWER_TIME, Liveness, Word


class RollCall:
    def __init__(self) -> None:
        self._deadlines: dict[str, tuple[int | None, float]] = {}

    def words(self, speakers: dict[str, Speaker], now: float) -> dict[str, Word]:
        """Any answer restarts the clock; asking a silent speaker again does not."""
        words, deadlines = {}, {}
        for node, speaker in speakers.items():
            answered, liveness = speaker.status.observed_generation, Liveness.ANSWERED
            if answered != speaker.generation:
                last_answer, deadline = self._deadlines.get(node, (-1, inf))
                if last_answer != answered:
                    deadline = now + ANSWER_TIME
                deadlines[node] = (answered, deadline)
                liveness = Liveness.ASKED if now < deadline else Liveness.SILENT
            words[node] = Word(liveness, {state.name: state for state in speaker.status.routers})
        self._deadlines = deadlines
        return words

    def next_deadline(self, after: float) -> float:
        return min((at for _, at in self._deadlines.values() if at > after), default=inf)
