"""One router's sockets, and the sending of its adverts."""

import time
from collections.abc import Hashable
from copy import copy
from math import inf
from typing import Self

from vrrp_speaker.engine.discovery import SolicitationSocket
from vrrp_speaker.engine.ledger import Ledger
from vrrp_speaker.engine.node import Node
from vrrp_speaker.engine.placement import Placement, Unfit, is_link_local, unfit_if_refused
from vrrp_speaker.engine.sockets import AdvertSocket, AhSocket, Membership, OwnerTap, UdpSocket
from vrrp_speaker.protocol import ip, neighbours
from vrrp_speaker.protocol.advert import GROUPS
from vrrp_speaker.protocol.channel import Channel, packet_size
from vrrp_speaker.protocol.router_adverts import ALL_ROUTERS
from vrrp_speaker.settings import RouterConfig


class Voice:
    def __init__(self, node: Node, channel: Channel) -> None:
        self._node, self._channel = node, channel
        self._socket: AdvertSocket | None = None
        self._ledger_name: str | None = None
        self._beacon_at = -inf
        self.wires: list[Hashable] = []
        """The packets that are ours: (destination, VRID), with the link if it is multicast."""

    def prepare(self, config: RouterConfig, placement: Placement) -> None:
        """Raises `Unfit`, and then still speaks as before."""
        pool, link, source = self._node.pool, placement.advert_link, placement.source
        if (size := packet_size(config)) > link.mtu:
            message = f"an advert has {size} bytes, and the MTU of {link.name} is {link.mtu}"
            raise Unfit("AdvertTooLarge", message)
        scope = link.number if config.is_multicast or is_link_local(source) else 0
        things: list[object] = []
        with unfit_if_refused("CannotListen", f"listen on {link.name}"):
            # Also beside UDP, to tell of a member that does not use it.
            things.append(sender := pool.take(self, AdvertSocket, config.family))
            if config.is_multicast:
                things.append(pool.take(self, Membership, GROUPS[config.family], link.number))
            if config.is_multicast and config.family == 4:
                things.append(ah := pool.take(self, AhSocket))
                sender = ah if config.authentication == "AH" else sender
            vips = (str(cidr.ip) for cidr in placement.links)
            if config.family == 4 and (config.is_multicast or any(v in config.peers for v in vips)):
                things.append(pool.take(self, OwnerTap))
            if config.router_adverts:
                lan = next(link for cidr, link in placement.links.items() if is_link_local(cidr))
                things.append(pool.take(self, SolicitationSocket))
                things.append(pool.take(self, Membership, ALL_ROUTERS, lan.number))
        if config.transport == "UDP":
            with unfit_if_refused("CannotListen", f"listen on UDP port {config.udp_port}"):
                sender = pool.take(self, UdpSocket, source.packed, config.udp_port, scope)
        self._keep_sequences(config)
        pool.keep_only(self, sender, *things)
        self._socket, self._link, self._scope = sender, link, scope
        self.wires = [(source.packed, config.vrid)]
        if config.is_multicast:
            self.wires.append((GROUPS[config.family], config.vrid, link.number))

    def fork(self, channel: Channel) -> Self:
        """One that keeps the present sockets until it is closed."""
        twin = copy(self)
        twin._channel = channel
        self._node.pool.share(self, twin)
        return twin

    def advertise(self, priority: int, now: float, through: int | None) -> str:
        """Send, `through` a macvlan if one is given. Return what went wrong."""
        assert self._socket
        trouble, source = "", self._channel.source
        for peer, payload in self._channel.seal(priority, now, time.time()):
            if peer in self._node.vips.ips:
                self._beacon(now)
                continue
            try:
                self._socket.send(payload, source, peer, through or self._scope)
            except OSError as error:
                trouble = f"cannot send to {ip.text(peer)}: {error.strerror}"
        return trouble

    def close(self) -> None:
        self._node.pool.keep_only(self)

    def _beacon(self, now: float) -> None:
        """While we hold an owner's address, we cannot answer it when it asks for our MAC."""
        if now >= self._beacon_at and self._link.mac:
            self._beacon_at = now + 1
            frame = neighbours.announcements(self._channel.source, self._link.mac)[0]
            self._node.frames.send(frame, self._link.name)

    def _keep_sequences(self, config: RouterConfig) -> None:
        name = config.name if config.replay == "Monotonic" else None
        if name == self._ledger_name:
            return
        if name:
            with unfit_if_refused("CannotKeepSequences", "write to the state folder"):
                self._channel.authenticator.keep_sequences_in(Ledger(self._node.replay_dir / name))
        else:
            self._channel.authenticator.forget_sequences()
        self._ledger_name = name
