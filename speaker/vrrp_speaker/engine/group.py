"""Routers that move as one. They have one election, which hears the adverts of them all.

So a split on one network leaves the Active where it is, for as long as another carries its adverts.
"""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from math import inf

from vrrp_speaker.election.config import UNABLE
from vrrp_speaker.election.machine import State
from vrrp_speaker.engine.runner import Runner
from vrrp_speaker.engine.verdict import Verdict
from vrrp_speaker.protocol.advert import Advert
from vrrp_speaker.settings import RouterConfig

# Until the others have put a running router in the group too, its adverts are of another election.
_SETTLING = 5.0


class Group:
    def __init__(self, runners: list[Runner]) -> None:
        """It goes on from where the election of the first that runs stands."""
        first = min(runners, key=lambda runner: runner.machine.state is State.STOPPED)
        self._machine = deepcopy(first.machine)
        self._machine.is_led = False
        self._counts_from: dict[Runner, float] = {first: -inf}
        self.runners: list[Runner] = []

    @property
    def due(self) -> float:
        return self._machine.due

    @property
    def is_serving(self) -> bool:
        return self._machine.state is State.ACTIVE

    def enrol(self, runners: list[Runner], now: float) -> None:
        """`runners` come in the order of their names."""
        self.runners = runners
        self._counts_from = {
            runner: self._counts_from.get(
                runner, -inf if runner.machine.state is State.STOPPED else now + _SETTLING
            )
            for runner in runners
        }

    def receive(self, runner: Runner, advert: Advert, sender: bytes, now: float) -> None:
        if now < self._counts_from.get(runner, inf):
            return
        is_tie = self.is_serving and advert.priority == self._machine.config.priority
        # Addresses break a tie, and their order may differ between the networks.
        if not is_tie or runner is self.runners[0]:
            self._machine.receive(advert, sender, now)

    def doubt_own_keys(self, now: float) -> None:
        self._machine.doubt_own_keys(now)

    def do_routine(self, now: float) -> None:
        """It has none: each of its turns is a `tick`."""

    def tick(self, now: float) -> None:
        """Decide, and have the routers follow. They have to be ticked afterwards."""
        machine, verdict = self._machine, self._verdict()
        configs = [runner.machine.config for runner in self.runners]
        config = replace(
            verdict.applied_to(configs[0]),
            has_cloud=any(each.has_cloud for each in configs),
            is_joining=any(each.is_joining for each in configs),
            join_patience=max(each.join_patience for each in configs),
        )
        if config != machine.config:
            machine.configure(config, now)
        if all(runner.is_faulty for runner in self.runners):
            # It could not hear a successor, so it must not wait for one and then carry on.
            machine.fail(now, "GroupFault")
        elif verdict.culprit:
            machine.stop(now)
        else:
            machine.start(now, not_before=verdict.not_before)
        while machine.due <= now:
            machine.tick(now)
        for runner in self.runners:
            runner.follow_group(verdict, machine.state, machine.reason, now)

    def _verdict(self) -> Verdict:
        own = [runner.own_verdict for runner in self.runners]
        planned = min(runner.config.priority for runner in self.runners)
        lost = sum(r.config.priority - v.priority for r, v in zip(self.runners, own, strict=True))
        least = min(UNABLE + 1, *(verdict.priority for verdict in own))
        return Verdict(
            priority=max(planned - lost, least),
            may_preempt=all(verdict.may_preempt for verdict in own),
            culprit=next((verdict.culprit for verdict in own if verdict.culprit), None),
            not_before=max(verdict.not_before for verdict in own),
        )


class Groups:
    def __init__(self) -> None:
        self._by_name: dict[str, Group] = {}
        self._by_runner: dict[object, Group] = {}

    def arrange(self, planned: list[tuple[Runner, RouterConfig]], now: float) -> None:
        """Before the runners get their configs, so that a new one does not start by itself."""
        members: dict[str, list[Runner]] = {}
        for runner, config in sorted(planned, key=lambda pair: pair[1].name):
            if config.group:
                members.setdefault(config.group, []).append(runner)
        for name in self._by_name.keys() - members.keys():
            self._by_name.pop(name).enrol([], now)
        for name, runners in members.items():
            self._by_name[name] = self._by_name.get(name) or Group(runners)
            self._by_name[name].enrol(runners, now)
        self._by_runner = {r: group for group in self._by_name.values() for r in group.runners}
        for runner, config in planned:
            runner.join(self._by_name.get(config.group or ""))

    def concerned_with(self, due: Iterable[Runner | Group]) -> set[Group]:
        if not self._by_name:
            return set()
        groups = (each if isinstance(each, Group) else self._by_runner.get(each) for each in due)
        return {group for group in groups if group and group.runners}
