"""What the engine tells the agent: changes at once, and the rest with each heartbeat."""

from collections import Counter

from vrrp_speaker.engine.runner import Runner
from vrrp_speaker.messages import HEARTBEAT, Report, RouterReport


class Reporter:
    def __init__(self) -> None:
        self.revision = 0
        self.drops: Counter[str] = Counter()
        self.lag = 0.0
        self.is_due = False
        self.due_by = 0.0
        """However busy the engine is."""
        self.wants_counters = False
        self._summaries: dict[Runner, object] = {}
        self._stale: set[Runner] = set()
        self._reported: dict[str, RouterReport] = {}

    def notice(self, runner: Runner) -> None:
        """Something has happened to it."""
        self._stale.add(runner)
        if self._summaries.get(runner) != (summary := runner.summary):
            self._summaries[runner], self.is_due = summary, True

    def forget(self, runner: Runner) -> None:
        self._summaries.pop(runner, None)
        self._stale.discard(runner)

    def report(self, runners: dict[str, Runner], now: float) -> Report:
        before, stale = self._reported, self._stale
        changes: dict[str, RouterReport | None] = dict.fromkeys(before.keys() - runners.keys())
        for name in changes:
            del before[name]
        for name, runner in runners.items():
            is_stale = runner in stale or runner.has_disagreements or name not in before
            if is_stale and before.get(name) != (report := runner.report(now)):
                changes[name] = before[name] = report
        counters = None
        if self.wants_counters:
            self.wants_counters = False
            counters = {name: runner.counters for name, runner in runners.items()}
        lag, self.lag = self.lag, 0
        self._stale, self.is_due, self.due_by = set(), False, now + HEARTBEAT
        return Report(self.revision, changes, dict(self.drops), lag, counters)
