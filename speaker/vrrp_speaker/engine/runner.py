"""One router: carries out what its state machine decides."""

import random
import time
from collections.abc import Hashable
from dataclasses import replace
from math import inf
from typing import Any, Protocol

from vrrp_speaker.election.advice import Health
from vrrp_speaker.election.machine import Action, Machine, State
from vrrp_speaker.engine.bridge import Bridge
from vrrp_speaker.engine.node import Node
from vrrp_speaker.engine.placement import Placement, Unfit, place
from vrrp_speaker.engine.presence import Presence
from vrrp_speaker.engine.sockets import Packet
from vrrp_speaker.engine.verdict import Verdict, priority_now
from vrrp_speaker.engine.voice import Voice
from vrrp_speaker.kernel.view import Losses
from vrrp_speaker.messages import Counters, RouterReport
from vrrp_speaker.protocol import ip
from vrrp_speaker.protocol.advert import Advert
from vrrp_speaker.protocol.channel import Channel
from vrrp_speaker.protocol.compatibility import understand_each_other
from vrrp_speaker.protocol.drops import Drop
from vrrp_speaker.protocol.router_adverts import Schedule
from vrrp_speaker.settings import RouterConfig

_MOST_BRIDGES = 4


class Election(Protocol):
    """A group's."""

    runners: list[Any]

    @property
    def is_serving(self) -> bool: ...

    def receive(self, runner: Any, advert: Advert, sender: bytes, now: float) -> None: ...

    def doubt_own_keys(self, now: float) -> None: ...


class Runner:
    def __init__(self, config: RouterConfig, node: Node) -> None:
        self.config = config
        """As planned. The machine has the last one that fitted the node, with its real source."""
        self.machine = Machine(config)
        self.wanted = True
        self._channel = Channel(config)
        self.presence = Presence(node)
        self.voice = Voice(node, self._channel)
        self._bridges: list[Bridge] = []
        self._node = node
        self._placement: Placement | None = None
        self._postponed: list[Action] = []
        self._has_claimed = False
        self._router_adverts = Schedule(random.random)
        self._fault = self._send_error = self._held_back = ""
        self.group: Election | None = None
        self._group_verdict: Verdict | None = None
        self._culprit: str | None = None
        self._ready_since = node.started
        self._state, self._since = self.machine.state, time.time()

    @property
    def due(self) -> float:
        due = min(self.machine.due, self.presence.due, self._router_adverts.due)
        return min(due, *(bridge.due for bridge in self._bridges)) if self._bridges else due

    @property
    def former_wires(self) -> list[Hashable]:
        return [wire for bridge in self._bridges for wire in bridge.wires]

    @property
    def finished(self) -> bool:
        return not self.wanted and self.machine.due == inf

    @property
    def summary(self) -> object:
        """Differs when there is something to report at once."""
        machine = self.machine
        return (
            machine.state,
            machine.reason,
            machine.hears,
            machine.rivals,
            self._culprit,
            self._message,
        )

    @property
    def is_serving(self) -> bool:
        return self.machine.holding and self.machine.state is State.ACTIVE

    @property
    def is_faulty(self) -> bool:
        return bool(self._fault)

    @property
    def has_news_for_its_group(self) -> bool:
        """It has failed, or has ended a handover, since the group decided."""
        return not self._culprit and (bool(self._fault) or self.machine.state is State.STOPPED)

    @property
    def needs_another_try(self) -> bool:
        return bool(self._fault or self._held_back)

    @property
    def _message(self) -> str:
        return self._fault or self._send_error or self._held_back or self._health.message

    def configure(self, config: RouterConfig, now: float) -> None:
        if config != self.config:
            if self.voice.wires and not understand_each_other(self.config, config):
                self._bridges.append(Bridge(self.config, self._channel, self.voice, now))
                if len(self._bridges) > _MOST_BRIDGES:
                    self._bridges.pop(0).close()
            for bridge in self._bridges:
                bridge.keep(config.is_changing, now)
            self.config = config
            self._channel.disagreements.start_over(now)
        elif self.wanted and self.machine.state is not State.STOPPED:
            return
        self.wanted = True
        self.reconcile(now, set())

    def stop(self, now: float) -> None:
        self.wanted = False
        if self.group and self.group.runners and self.machine.state is State.ACTIVE:
            self.machine.drop_out(now)
        else:
            self.machine.stop(now)
        self.join(None)

    def join(self, group: Election | None) -> None:
        self.group, self.machine.is_led = group, group is not None
        self._group_verdict = self._group_verdict if group else None

    @property
    def own_verdict(self) -> Verdict:
        config, health = self.config, self._health
        # A check that is new to an Active has not failed yet.
        is_serving = self.group.is_serving if self.group else self.is_serving
        is_out = self._fault or health.has_failed or (health.is_pending and not is_serving)
        return Verdict(
            priority=priority_now(config, self._node.advice),
            may_preempt=not config.syncs_connections
            or self._node.advice.about(config.name).is_synced,
            culprit=config.name if is_out else None,
            not_before=self._ready_since + self._node.hold_off,
        )

    def follow_advice(self, now: float) -> None:
        """Take up what the agent says of the cloud, the checks and the connections."""
        machine = self.machine
        if not self.group:
            verdict = self.own_verdict
            self._take_up(verdict, now)
            if self.wanted and not self._fault:
                if verdict.culprit:
                    machine.stop(now)
                else:
                    machine.start(now, not_before=verdict.not_before)
        machine.keep(
            self.config.has_cloud and self._node.advice.about(self.config.name).standing.keeps, now
        )

    def follow_group(self, verdict: Verdict, state: State, reason: str, now: float) -> None:
        self._group_verdict = verdict
        self._take_up(verdict, now)
        if not self._fault:
            self.machine.follow(state, reason, now)

    def _take_up(self, verdict: Verdict, now: float) -> None:
        self._culprit = verdict.culprit if self.wanted else None
        if (config := verdict.applied_to(self.machine.config)) is not self.machine.config:
            self.machine.configure(config, now)

    @property
    def _health(self) -> Health:
        return (
            self._node.advice.about(self.config.name).health if self.config.has_checks else Health()
        )

    def close(self) -> None:
        self.presence.close()
        self.voice.close()
        for bridge in self._bridges:
            bridge.close()

    def reconcile(self, now: float, lost: Losses | None) -> None:
        """Compare with the node as it is: repair, resign or return."""
        node, presence = self._node, self.presence
        before = (presence.carriers, self._placement and self._placement.owned)
        try:
            placement = place(self.config, node.view, self._placement)
            config = self._prepare_presence(placement)
            self.voice.prepare(config, placement)
            self._settle_on(config, placement, now)
            moved = before != (presence.carriers, placement.owned)
            if self.machine.holding and (moved or presence.suffered(lost)):
                presence.hold(now, is_active=self.is_serving)
                self.machine.announce_again(now)
        except Unfit as unfit:
            self._fail(now, unfit)
        else:
            if self.wanted:
                self._ready_since = now if self._fault else self._ready_since
                self._fault = ""
        self.follow_advice(now)
        presence.tidy()

    def receive(self, packet: Packet, now: float, wall: float) -> bool:
        """Return whether it has to be ticked."""
        if self._bridges and self._receive_the_old_way(packet, now, wall):
            return True
        source, _, _, payload, via = packet
        if advert := self._channel.open(payload, source, now, wall, via):
            if not self.group and self.machine.receive_again(advert, source, now):
                return False
            self._hear(advert, source, now)
        elif self._channel.is_member(source):
            self.machine.suspect(source, now)
            if self._channel.last_drop is Drop.UNKNOWN_KEY:
                (self.group or self.machine).doubt_own_keys(now)
        return True

    def _hear(self, advert: Advert, sender: bytes, now: float) -> None:
        self.machine.receive(advert, sender, now)
        if self.is_serving and 0 < advert.priority < self.machine.config.priority:
            self._channel.note_rival(sender, now)
        if self.group:
            self.group.receive(self, advert, sender, now)

    def _receive_the_old_way(self, packet: Packet, now: float, wall: float) -> bool:
        for bridge in self._bridges:
            is_old, advert = bridge.open(packet, now, wall)
            if advert:
                self._hear(advert, packet[0], now)
            if is_old:
                return True
        return False

    def solicited(self, links: set[int], now: float) -> None:
        address, placement = self.presence.router_address, self._placement
        if address and placement and address in placement.links:
            ours = (placement.links[address].number, self.presence.carriers[address].number)
            if not links.isdisjoint(ours):
                self._router_adverts.solicited(now)

    def do_routine(self, now: float) -> float | None:
        """Its timer has expired. If that calls for no `tick`, return when it is next due."""
        machine = self.machine
        if self._bridges or self.group or machine.config.router_adverts or not self.wanted:
            return None
        if self.presence.due != inf:
            return None
        if (due := machine.beat(now)) is None:
            return due if (due := machine.due) > now else None
        trouble = self.voice.advertise(machine.config.priority, now, self._carrier_of_adverts)
        if trouble == self._send_error:
            return due
        self._send_error = trouble
        return None

    def claim_ahead(self, now: float) -> None:
        if self.machine.claim_ahead(now):
            self._advertise(self.machine.config.priority, now)

    def tick(self, now: float) -> None:
        if self._postponed or self.presence.due <= now:
            self._catch_up(now)
        while self.machine.due <= now:
            actions = self.machine.tick(now)
            self.presence.mute(self.machine.state is not State.ACTIVE)
            try:
                for action in actions:
                    self._act(action, now)
            except Unfit as unfit:
                self._fail(now, unfit)
        is_active = self.machine.state is State.ACTIVE
        self._has_claimed &= is_active
        for bridge in self._bridges[:]:
            spoken = {State.ACTIVE: self.machine.config.priority, State.LEAVING: 0}
            bridge.tick(spoken.get(self.machine.state), now)
            if bridge.is_over(now):
                self._bridges.remove(bridge)
                bridge.close()
        self._router_adverts.follow(self.machine.config.router_adverts if is_active else None, now)
        if config := self._router_adverts.take(now):
            self.presence.advertise_router(config)

    @property
    def counters(self) -> Counters:
        channel = self._channel
        return Counters(sent=channel.sent, received=channel.received, skews=channel.skews)

    @property
    def has_disagreements(self) -> bool:
        """They fade with time alone."""
        return bool(self._channel.disagreements)

    def report(self, now: float) -> RouterReport:
        machine = self.machine
        if machine.state is not self._state:
            self._state, self._since = machine.state, time.time()
        state, reason, message = machine.state, machine.reason, self._message
        if self._culprit and self.wanted and not self._fault:
            state = State.LEAVING if state is State.LEAVING else State.FAULT
            reason = "CheckFailed" if self._health.has_failed else "ChecksPending"
            if self._culprit != self.config.name:
                reason, message = "GroupFault", f"{self._culprit} of its group cannot serve here"
        links = self._placement.links.values() if self._placement else ()
        return RouterReport(
            state=state,
            reason=reason,
            message=message,
            since=self._since,
            interface=",".join(sorted({link.name for link in links})) or None,
            source=machine.config.source,
            hears=ip.text(machine.hears) if machine.hears else None,
            rivals=machine.rivals,
            drops={reason.value: count for reason, count in self._channel.drops.items()},
            disagreements=self._channel.disagreements.current(now),
        )

    def _prepare_presence(self, placement: Placement) -> RouterConfig:
        """Return what can be run. An edit that no node can follow must not stop them all."""
        config, last, self._held_back = self.config, self.machine.config, ""
        try:
            self.presence.prepare(config, placement)
        except Unfit as unfit:
            config = replace(
                config,
                virtual_mac=config.virtual_mac and last.virtual_mac,
                accept=config.accept or last.accept,
                router_adverts=config.router_adverts and last.router_adverts,
            )
            if config == self.config:
                raise
            self.presence.prepare(config, placement)
            self._held_back = f"{unfit.message}; that setting stays as it was"
        return config

    def _settle_on(self, config: RouterConfig, placement: Placement, now: float) -> None:
        self._placement = placement
        verdict = self._group_verdict or self.own_verdict
        config = verdict.applied_to(replace(config, source=str(placement.source)))
        if config != self.machine.config:
            knows_senders = config.source == self.config.source
            self._channel.configure(config, now, knows_senders=knows_senders)
            self.machine.configure(config, now)

    def _catch_up(self, now: float) -> None:
        postponed, self._postponed = self._postponed, []
        try:
            if self.presence.due <= now:
                self.presence.finish(now, is_active=self.is_serving)
        except Unfit as unfit:
            self._fail(now, unfit)
        for action in dict.fromkeys(postponed) if self.is_serving else ():
            self._act(action, now)

    def _has_to_wait(self, action: Action) -> bool:
        """Nothing may draw packets to an address that does not work yet. An Active's first advert
        does, since its predecessor then lets go."""
        if self.presence.due == inf or not self.is_serving:
            return False
        return action is Action.ANNOUNCE or (action is Action.ADVERTISE and not self._has_claimed)

    def _act(self, action: Action, now: float) -> None:
        match action:
            case _ if self._has_to_wait(action):
                self._postponed.append(action)
            case Action.HOLD:
                self.presence.hold(now)
            case Action.ANNOUNCE:
                self.presence.announce()
            case Action.ADVERTISE:
                self._advertise(self.machine.config.priority, now)
            case Action.RESIGN:
                self._advertise(0, now)
            case Action.RELEASE:
                self.presence.release()

    def _advertise(self, priority: int, now: float) -> None:
        self._has_claimed = self.machine.state is State.ACTIVE
        for bridge in self._bridges:
            bridge.advertise(priority, now)
        trouble = self.voice.advertise(priority, now, self._carrier_of_adverts)
        self._send_error = trouble if self._has_claimed else ""

    @property
    def _carrier_of_adverts(self) -> int | None:
        config = self.machine.config
        # A loser's last word must not teach the switches that the virtual MAC is here. And from a
        # macvlan, unicast would need ARP in the VIP's name, which a second Active does not answer.
        if config.virtual_mac and config.is_multicast and self.machine.state is not State.BACKUP:
            return self.presence.advert_carrier
        return None

    def _fail(self, now: float, unfit: Unfit) -> None:
        self._fault = unfit.message
        self.machine.fail(now, unfit.reason)
