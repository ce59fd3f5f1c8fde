"""One router: carries out what its state machine decides."""

import time
from dataclasses import dataclass
from ipaddress import IPv4Address
from math import inf

from vrrp_speaker.engine.placement import Placement, Unfit, place
from vrrp_speaker.engine.sockets import AdvertSocket, ArpSocket
from vrrp_speaker.kernel.view import Address, View
from vrrp_speaker.kernel.vips import Vips
from vrrp_speaker.messages import RouterReport
from vrrp_speaker.protocol.channel import Channel
from vrrp_speaker.protocol.config import RouterConfig
from vrrp_speaker.protocol.machine import Action, Machine, State


@dataclass(frozen=True)
class Node:
    """What all routers share."""

    view: View
    vips: Vips
    adverts: AdvertSocket
    arp: ArpSocket
    hold_off: float
    started: float


class Runner:
    def __init__(self, config: RouterConfig, node: Node) -> None:
        self.machine = Machine(config)
        self.channel = Channel(config)
        self.wanted = True
        self._node = node
        self._placement: Placement = {}
        self._held: set[Address] = set()
        self._fault = self._send_error = ""
        self._state, self._since = self.machine.state, time.time()

    @property
    def finished(self) -> bool:
        return not self.wanted and self.machine.due == inf

    @property
    def summary(self) -> object:
        """Differs when there is something to report at once."""
        machine = self.machine
        return machine.state, machine.reason, machine.hears, self._fault, self._send_error

    def configure(self, config: RouterConfig, now: float) -> None:
        if config != self.machine.config:
            self.channel.configure(config, now)
            self.machine.configure(config, now)
        elif self.wanted and self.machine.state is not State.STOPPED:
            return
        self.wanted = True
        self.reconcile(now)

    def stop(self, now: float) -> None:
        self.wanted = False
        self.machine.stop(now)

    def reconcile(self, now: float, removed: set[Address] | None = None) -> None:
        """Compare with the node as it is: repair, resign or return.

        `removed` names the addresses that have gone from the node; None means that any may have.
        """
        node, before = self._node, self._placement
        try:
            self._placement = place(self.machine.config, node.view, node.vips.mark, before)
        except Unfit as unfit:
            self._fail(now, unfit.reason, unfit.message)
            return
        if self.wanted:
            ready_since = now if self._fault else node.started
            self._fault = ""
            self.machine.start(now, not_before=ready_since + node.hold_off)
        disturbed = removed is None or self._held & removed or self._placement != before
        if self.machine.holding and disturbed and self._hold(now):
            self.machine.announce_again(now)

    def receive(self, payload: bytes, sender: bytes, now: float, wall: float) -> None:
        if advert := self.channel.open(payload, sender, now, wall):
            self.machine.receive(advert, sender, now)

    def tick(self, now: float) -> None:
        for action in self.machine.tick(now):
            match action:
                case Action.HOLD:
                    if not self._hold(now):
                        return
                case Action.ANNOUNCE:
                    for cidr, link in self._placement.items():
                        self._node.arp.announce(link, cidr.packed)
                case Action.ADVERTISE:
                    self._advertise(self.machine.config.priority, now)
                case Action.RESIGN:
                    self._advertise(0, now)
                case Action.RELEASE:
                    self._release(self._held)

    def report(self) -> RouterReport:
        machine = self.machine
        if machine.state is not self._state:
            self._state, self._since = machine.state, time.time()
        return RouterReport(
            state=machine.state,
            reason=machine.reason,
            message=self._fault or self._send_error,
            since=self._since,
            interface=",".join(sorted({link.name for link in self._placement.values()})) or None,
            hears=str(IPv4Address(machine.hears)) if machine.hears else None,
            drops={reason.value: count for reason, count in self.channel.drops.items()},
        )

    def _hold(self, now: float) -> bool:
        addresses = [Address(link.number, cidr) for cidr, link in self._placement.items()]
        self._held = self._held.union(addresses)
        try:
            self._node.vips.hold(self, addresses)
        except OSError as error:
            self._fail(now, "CannotAddAddress", f"the kernel refused an address: {error.strerror}")
            return False
        self._release(self._held.difference(addresses))
        return True

    def _release(self, addresses: set[Address]) -> None:
        vips, metrics = self._node.vips, self._node.view.addresses
        for address in addresses:
            vips.release(self, address, taken_over=metrics.get(address, vips.mark) != vips.mark)
        self._held = self._held - addresses

    def _advertise(self, priority: int, now: float) -> None:
        self._send_error = ""
        for peer, payload in self.channel.seal(priority, now, time.time()):
            try:
                self._node.adverts.send(payload, self.channel.source, peer)
            except OSError as error:
                if self.machine.state is State.ACTIVE:
                    self._send_error = f"cannot send to {IPv4Address(peer)}: {error.strerror}"

    def _fail(self, now: float, reason: str, message: str) -> None:
        self._fault = message
        self.machine.fail(now, reason)
