"""Times how long each speaker has left its spec unanswered."""

from math import inf

from vrrp_operator.observed import Speaker
from vrrp_operator.planning.speakers import ANSWER_TIME, GONE_TIME, Liveness, Word


class RollCall:
    def __init__(self, grace: float = inf) -> None:
        self._grace = grace
        self._asked: dict[str, tuple[int | None, float]] = {}

    def words(self, speakers: dict[str, Speaker], now: float) -> dict[str, Word]:
        """Any answer restarts the clock; asking a silent speaker again does not."""
        words, asked = {}, {}
        for node, speaker in speakers.items():
            answered, liveness, since = speaker.status.observed_generation, Liveness.ANSWERED, now
            if answered != speaker.generation:
                last_answer, since = self._asked.get(node, (-1, now))
                since = since if last_answer == answered else now
                asked[node] = (answered, since)
                liveness = Liveness.ASKED if now < since + ANSWER_TIME else Liveness.SILENT
            said = {state.name: state for state in speaker.status.routers}
            words[node] = Word(liveness, said, is_gone=now >= since + GONE_TIME)
        self._asked = asked
        return words

    def dead(self, now: float) -> set[str]:
        return {node for node, (_, since) in self._asked.items() if now >= since + self._grace}

    def next_deadline(self, after: float) -> float:
        spans = (ANSWER_TIME, GONE_TIME, self._grace)
        deadlines = (since + span for _, since in self._asked.values() for span in spans)
        return min((at for at in deadlines if at > after), default=inf)
