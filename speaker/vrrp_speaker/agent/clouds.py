"""Joins the election to the clouds: the engine's reports go in, and advice comes back."""

import asyncio
import logging
import random
import time
from collections import Counter
from math import inf
from pathlib import Path

from vrrp_api.speaker import CloudState
from vrrp_speaker.agent.cloud_account import Account, Entry
from vrrp_speaker.agent.state_dir import StateDir
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.cloud.provider import Access, Job
from vrrp_speaker.cloud.tracker import Tracker
from vrrp_speaker.messages import Standing
from vrrp_speaker.protocol.config import RouterConfig

log = logging.getLogger(__name__)

_LOG_PERIOD = 30.0


class Clouds:
    def __init__(self, supervisor: Supervisor, state: StateDir, program_dir: Path | None) -> None:
        self._supervisor, self._state, self._program_dir = supervisor, state, program_dir
        self.calls: Counter[tuple[str, str, str]] = Counter()
        """By provider, kind and outcome."""
        self._entries: dict[str, Entry] = {}
        self._configs: dict[str, RouterConfig] = {}
        self._accounts: dict[Access, Account] = {}
        # If the cloud cannot be asked after a restart, this still tells what to serve.
        self._held_before = state.load_held()
        self._timer: asyncio.TimerHandle | None = None
        self._quiet_until: dict[tuple[str, str], float] = {}

    def step(self) -> None:
        """Call after any change. It is cheap when there is nothing to do."""
        now, reports = time.monotonic(), self._supervisor.routers
        self._follow_plan(now)
        shared: dict[Access, list[Entry]] = {}
        for name, entry in self._entries.items():
            if report := reports.get(name):
                heard_nobody = report.reason == "NoActiveHeard"
                entry.tracker.follow(report.state == "Active", heard_nobody, report.rivals, now)
                entry.tracker.hear(report.hears, now)
            else:
                entry.tracker.follow(False, False, 0, now)
            shared.setdefault(entry.access, []).append(entry)
        self._accounts = {
            a: self._accounts.get(a) or Account(a, self.step, self.calls) for a in shared
        }
        times = [self._accounts[a].start_what_is_due(some, now) for a, some in shared.items()]
        times += [entry.tracker.next_change(now) for entry in self._entries.values()]
        if self._timer:
            self._timer.cancel()
        if (due := min(times, default=inf)) < inf:
            self._timer = asyncio.get_running_loop().call_later(due - now, self.step)
        self._publish(now)

    def _follow_plan(self, now: float) -> None:
        supervisor = self._supervisor
        planned = {config.name: config for config in supervisor.plan.routers}
        for name, config in planned.items():
            if config.cloud and self._configs.get(name) is not config:
                self._configs[name] = config
                self._take_up(config, now)
        for name in list(self._entries):
            # One that has left the plan is followed until it has handed over.
            if not planned[name].cloud if name in planned else name not in supervisor.routers:
                self._entries.pop(name).tracker.follow(False, False, 0, now)
                del self._configs[name]

    def _take_up(self, config: RouterConfig, now: float) -> None:
        cloud = config.cloud
        assert cloud
        credentials = tuple(sorted(cloud["credentials"].items()))
        access = Access(cloud["provider"], cloud["target"], credentials, self._program_dir)
        who = (cloud["node"], cloud["id"], config.source, cloud["members"])
        job = Job(config.name, cloud["addresses"], cloud["settings"], *who)
        if not (entry := self._entries.get(config.name)):
            tracker = Tracker(random.random, config.name in self._held_before)
            self._held_before.discard(config.name)
            entry = self._entries[config.name] = Entry(access, job, tracker)
        elif (entry.access, entry.job) == (access, job):
            return
        entry.access, entry.job = access, job
        entry.tracker.retarget(job.own_id, job.member_ids, now)

    def _publish(self, now: float) -> None:
        supervisor, trackers = self._supervisor, {n: e.tracker for n, e in self._entries.items()}
        standings = {name: Standing(t.is_able(now), t.keeps(now)) for name, t in trackers.items()}
        supervisor.advise(standings=standings)
        if supervisor.in_force:
            self._state.save_held([name for name, standing in standings.items() if standing.keeps])
        states: dict[str, CloudState] = {}
        for name, tracker in trackers.items():
            problem = tracker.problem(now)
            reason, message = (problem.reason, problem.message) if problem else (None, None)
            states[name] = CloudState(holds=tracker.here, reason=reason, message=message)
        if states != supervisor.clouds:
            before, supervisor.clouds = supervisor.clouds, states
            for name, state in states.items():
                self._log(name, before.get(name, CloudState()), state, now)
            supervisor.notify()

    def _log(self, name: str, before: CloudState, state: CloudState, now: float) -> None:
        if state.holds is not None and state.holds != bool(before.holds):
            log.info(
                "%s: the cloud has the addresses %s", name, "here" if state.holds else "elsewhere"
            )
        is_new = state.reason and state.reason != before.reason
        if is_new and now >= self._quiet_until.get((name, str(state.reason)), 0):
            self._quiet_until = {key: end for key, end in self._quiet_until.items() if end > now}
            self._quiet_until[name, str(state.reason)] = now + _LOG_PERIOD
            log.warning("%s: cloud: %s: %s", name, state.reason, state.message)
