"""The engine's one loop."""

import select
import socket
import time
from collections.abc import Hashable
from math import inf
from typing import Any

from vrrp_speaker.engine.discovery import SolicitationSocket
from vrrp_speaker.engine.group import Groups
from vrrp_speaker.engine.node import Node
from vrrp_speaker.engine.reporter import Reporter
from vrrp_speaker.engine.runner import Runner
from vrrp_speaker.engine.sockets import OwnerTap, Receiver
from vrrp_speaker.engine.timers import Timed, Timers, spread_beats
from vrrp_speaker.engine.uplink import Uplink
from vrrp_speaker.kernel.view import Losses
from vrrp_speaker.messages import HEARTBEAT, Advice, Plan, Request
from vrrp_speaker.protocol.drops import Drop
from vrrp_speaker.settings import RouterConfig

# Enough for an advert of every router, and few enough that a flood cannot starve the timers.
_PACKETS_PER_TURN = 512
# Waking up costs more than reading an advert, so those that follow one closely are let gather.
_GATHER = 0.001
_CROWD = 8
# In one turn, so that timers and packets never wait long for addresses to be added.
_TIME_FOR_CHANGES = 0.004


def _identity(config: RouterConfig) -> Hashable:
    return config.source, config.vrid, config.family, config.is_multicast and config.interface


class Engine:
    def __init__(self, node: Node, uplink: Uplink, stop_signal: socket.socket) -> None:
        self._node, self._uplink, self._stop_signal = node, uplink, stop_signal
        self._runners: dict[str, Runner] = {}
        self._by_wire: dict[Hashable, Runner] = {}
        self._receivers: list[Receiver] = []
        self._timers, self._groups = Timers(), Groups()
        self._touched: set[Runner] = set()
        self._stopping = False
        self._upkeep_at = 0.0
        self._reporter = Reporter()
        self._configs: dict[str, RouterConfig] = {}
        self._gathers_until = 0.0

    def run(self) -> None:
        """Until told to stop, or the agent has gone, and every router has handed over."""
        while self._runners or not self._stopping:
            self._turn()

    def _turn(self) -> None:
        node, uplink, reporter = self._node, self._uplink, self._reporter
        if node.pool.has_changed:
            self._settle()
        sources: list[Any] = [node.view, *self._receivers]
        sources += [uplink] * (not uplink.closed) + [self._stop_signal] * (not self._stopping)
        if has_backlog := node.guard.has_backlog:
            node.guard.commit()
        due = 0 if self._touched or has_backlog else min(self._timers.next, self._upkeep_at)
        if (pause := min(due, self._gathers_until) - time.monotonic()) > 0:
            select.select((), (), (), pause)
        timeout = max(0, due - time.monotonic())
        readable, writable, _ = select.select(sources, [uplink] * uplink.backed_up, [], timeout)
        now = time.monotonic()
        if due:
            reporter.lag = max(reporter.lag, now - due)
        if writable:
            uplink.flush()
        if node.view in readable:
            changes = node.view.follow()
            if changes.layout or changes.lost:
                self._reconcile(now, changes.lost, everyone=changes.layout)
        if uplink in readable:
            self._obey(now)
        if self._stop_signal in readable:
            self._stop(now)
        # Packets come before timers: after a stall, the advert that seems missing is waiting.
        for receiver in self._receivers:
            if receiver in readable:
                self._receive(receiver, now)
        if now >= self._upkeep_at:
            self._upkeep(now)
        self._tick(now)
        if self._touched and now < reporter.due_by:
            return
        node.bin.empty()
        if reporter.is_due and not uplink.backed_up:
            uplink.send(reporter.report(self._runners, now))

    def _obey(self, now: float) -> None:
        for order in self._uplink.receive():
            if isinstance(order, RouterConfig):
                self._configs[order.name] = order
            elif isinstance(order, Plan):
                self._configs = {name: self._configs[name] for name in order.names}
                self._advise(order.advice, now, order)
            elif isinstance(order, Advice):
                self._advise(order, now, None)
            elif order is Request.STOP:
                self._stop(now)
            else:
                self._reporter.wants_counters = self._reporter.is_due = True
        if self._uplink.closed:
            # Nobody is left to tell us when a cloud has moved an address.
            routers = self._node.advice.routers.items()
            unkept = {n: a._replace(standing=a.standing._replace(keeps=False)) for n, a in routers}
            self._advise(Advice(unkept), now, None)
            self._stop(now)

    def _advise(self, advice: Advice, now: float, plan: Plan | None) -> None:
        before, self._node.advice = self._node.advice, advice
        if plan and not self._stopping:
            self._reporter.revision = plan.revision
            self._apply(list(self._configs.values()), now)
        for name, runner in self._runners.items():
            if before.about(name) != advice.about(name):
                runner.follow_advice(now)
                self._touched.add(runner)

    def _stop(self, now: float) -> None:
        if not self._stopping:
            self._stopping = True
            self._apply([], now)

    def _apply(self, configs: list[RouterConfig], now: float) -> None:
        names = {config.name for config in configs}
        dropped = {_identity(r.config): n for n, r in self._runners.items() if n not in names}
        for config in configs:
            if config.name not in self._runners:
                # On the wire a renamed router is the same router.
                old_name = dropped.pop(_identity(config), None)
                runner = self._runners.pop(old_name) if old_name else Runner(config, self._node)
                self._runners[config.name] = runner
        self._groups.arrange([(self._runners[config.name], config) for config in configs], now)
        spread_beats(self._runners.values())
        for config in configs:
            self._runners[config.name].configure(config, now)
        for name, runner in self._runners.items():
            if name not in names:
                runner.stop(now)
        self._touched.update(self._runners.values())
        self._settle()

    def _settle(self) -> None:
        """Follow up on what the routers have come to need."""
        node = self._node
        node.guard.commit()
        node.pool.has_changed = False
        runners = sorted(self._runners.values(), key=lambda runner: runner.wanted)
        self._by_wire = {wire: runner for runner in runners for wire in runner.former_wires}
        self._by_wire |= {wire: runner for runner in runners for wire in runner.voice.wires}
        self._receivers = [t for t in node.pool.things.values() if isinstance(t, Receiver)]
        self._reporter.is_due = True

    def _reconcile(self, now: float, lost: Losses | None, *, everyone: bool) -> None:
        """Without `everyone`, only those that have lost something."""
        runners = [
            runner
            for runner in self._runners.values()
            if everyone or runner.presence.suffered(lost)
        ]
        for runner in runners:
            runner.reconcile(now, lost)
        self._touched.update(runners)
        if runners:
            self._settle()

    def _receive(self, receiver: Receiver, now: float) -> None:
        if isinstance(receiver, SolicitationSocket):
            links = receiver.solicited_links(_PACKETS_PER_TURN)
            for router in self._runners.values():
                if router.config.router_adverts:
                    router.solicited(links, now)
                    self._touched.add(router)
            return
        wall, is_tap = time.time(), isinstance(receiver, OwnerTap)
        by_wire, drops, self._gathers_until = self._by_wire, self._reporter.drops, now + _GATHER
        for packet in receiver.receive(_PACKETS_PER_TURN):
            source, destination, link, payload, _ = packet
            if is_tap and source not in self._node.vips.ips:
                continue
            if len(payload) < 2:
                drops[Drop.TRUNCATED] += 1
                continue
            wire = (destination, payload[1])
            if not (runner := by_wire.get(wire) or by_wire.get((*wire, link))):
                drops[Drop.UNKNOWN_ROUTER] += 1
            elif runner.receive(packet, now, wall):
                self._touched.add(runner)

    def _upkeep(self, now: float) -> None:
        """Renew the addresses, give faulty routers another try, and show that we are alive."""
        self._upkeep_at = (now // HEARTBEAT + 1) * HEARTBEAT
        if refused := self._node.vips.renew():
            self._reconcile(now, {*refused}, everyone=False)
        if faulty := [runner for runner in self._runners.values() if runner.needs_another_try]:
            for runner in faulty:
                runner.reconcile(now, set())
            self._touched.update(faulty)
            self._settle()
        self._node.guard.check()
        self._node.guard.commit()
        self._reporter.is_due = True

    def _tick(self, now: float) -> None:
        timers = self._timers
        due: list[Timed] = list(self._touched)
        for timed in timers.expired(now):
            if timed not in self._touched and (again := timed.do_routine(now)):
                timers.watch(timed, again)
            else:
                due.append(timed)
        if due:
            self._touched = set()
            self._tick_each(due, now)

    def _tick_each(self, due: list[Timed], now: float) -> None:
        touched = {each for each in due if isinstance(each, Runner)}
        for group in self._groups.concerned_with(due):
            group.tick(now)
            self._timers.watch(group, group.due)
            touched.update(group.runners)
        if len(touched) > _CROWD:
            # Else the next Backup would claim those that we have not come to yet.
            for runner in touched:
                runner.claim_ahead(now)
        # Adding addresses is slow. When many routers change hands, those that we hold go first.
        deadline = inf
        for runner in sorted(touched, key=lambda runner: not runner.is_serving):
            if not runner.is_serving:
                if (moment := time.monotonic()) > deadline:
                    self._touched.add(runner)
                    continue
                deadline = min(deadline, moment + _TIME_FOR_CHANGES)
            runner.tick(now)
            self._timers.watch(runner, runner.due)
            if runner.group and runner.has_news_for_its_group:
                self._touched.add(runner)
            if self._runners.get(runner.config.name) is runner:
                self._reporter.notice(runner)
        if any(runner.finished for runner in touched):
            for name in [name for name, runner in self._runners.items() if runner.finished]:
                self._reporter.forget(self._runners[name])
                self._runners.pop(name).close()
            if any(r.finished and r.machine.reason == "HandedOver" for r in touched):
                # A successor that is at work on many routers has not come to the rest yet.
                for runner in self._runners.values():
                    runner.machine.wait_for_successor(now)
                    self._timers.watch(runner, runner.due)
            self._settle()
