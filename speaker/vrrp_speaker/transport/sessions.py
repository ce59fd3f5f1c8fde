"""The heartbeat sessions of this node: one for each peer and path, whatever routers share it."""

from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import islice
from math import inf
from typing import Any, Generic, NamedTuple, TypeVar

from vrrp_speaker.protocol import heartbeat
from vrrp_speaker.protocol.advert import GROUPS
from vrrp_speaker.protocol.drops import Drop, Dropped
from vrrp_speaker.protocol.session import Seat, Session
from vrrp_speaker.protocol.stances import Stance
from vrrp_speaker.transport.interface import Packet, Receiver, Route, Send, Sender
from vrrp_speaker.transport.sender import AdvertSender

Owner = TypeVar("Owner")

# A flood may crowd heartbeats out of the socket, but must not put a takeover off for longer.
_LONGEST_BACKLOG = 0.3
# News that is not urgent waits until a takeover is over, and is then passed on a little at a time.
_LEISURE, _NEWS_AT_A_TIME, _PAUSE = 0.1, 16, 0.002


class Wish(NamedTuple):
    """A router wants a session with this node, along the path of these adverts."""

    sender: AdvertSender
    own_node: str
    node: str
    address: bytes


class _Line(Generic[Owner]):
    """A session with its socket, and with the routers that have seats in it."""

    def __init__(self, session: Session, socket: Sender, name: str) -> None:
        self.session, self._socket, self.name = session, socket, name
        """Another engine on this node knows the line by this."""
        self.seats: dict[Seat, tuple[Owner, AdvertSender]] = {}
        self.route: Route = (b"", b"", 0)
        self._prepared: tuple[Route, int, Send] | None = None

    def send(self, payload: bytes) -> None:
        """A refusal shows as a peer that does not hear us."""
        shape = (self.route, len(payload))
        if not self._prepared or self._prepared[:2] != shape:
            self._prepared = (*shape, self._socket.prepare([self.route], [len(payload)]))
        self._prepared[2]([payload])

    def beat(self, now: float, wall: float) -> None:
        self.send(self.session.seal(self.route[0], now, wall))

    def take_keys(self, now: float) -> None:
        configs = [sender.channel.config for _, sender in self.seats.values()]
        texts = dict.fromkeys(text for config in configs for text in config.keys.values())
        active = dict.fromkeys(config.keys[str(config.active_key)] for config in configs)
        self.session.keys.configure(texts, active, now)


class Sessions(Generic[Owner]):
    def __init__(
        self,
        dice: Callable[[], float],
        on_urgent_news: Callable[[list[Owner]], None],
        on_news: Callable[[Owner], None],
        on_drop: Callable[[Drop], None],
    ) -> None:
        """A router has news when a peer has changed its stance or its standing."""
        self._dice, self._on_drop = dice, on_drop
        self._on_urgent_news, self._on_news = on_urgent_news, on_news
        self._untold: dict[Seat, Owner] = {}
        self._lines: dict[tuple[object, ...], _Line[Owner]] = {}
        self._line_of: dict[Seat, _Line[Owner]] = {}
        self._to_publish: dict[_Line[Owner], None] = {}
        self._to_rekey: dict[_Line[Owner], None] = {}
        self._inherited: Mapping[str, Any] = {}
        self.due = self.beat_at = self._tell_at = inf

    def seat(self, owner: Owner, seats: list[Seat], wishes: Iterable[Wish], now: float) -> None:
        """Make `seats` the router's seats for these wishes, of which the last counts most."""
        before, seats[:] = seats[:], []
        for wish in wishes:
            line = self._line_for(wish, now)
            seats.append(seat := Seat(line.session, wish.sender.channel.config.vrid))
            seat.stance = next((s.stance for s in before if s.session is line.session), None)
            line.seats[seat], self._line_of[seat] = (owner, wish.sender), line
        for line in (self._line_of[seat] for seat in (*before, *seats)):
            self._to_publish[line] = self._to_rekey[line] = None
        for seat in before:
            del self._line_of.pop(seat).seats[seat]
            self._untold.pop(seat, None)

    def tell(self, seat: Seat, stance: Stance | None) -> None:
        """The peer is told at the next `flush`."""
        if stance != seat.stance:
            seat.stance, self._to_publish[self._line_of[seat]] = stance, None

    def flush(self, now: float, wall: float) -> None:
        """Call this after the routers have been ticked, and before another packet is read."""
        if not self._to_publish:
            return
        for line in self._to_rekey:
            if line.seats:
                line.take_keys(now)
        for line in self._to_publish:
            line.session.publish({seat.vrid: seat.stance for seat in line.seats if seat.stance})
            if not line.seats:
                self._close(line, now, wall)
        self._to_publish, self._to_rekey, self._inherited = {}, {}, {}
        self.beat_at = 0
        self.beat(now, wall)

    def beat(self, now: float, wall: float) -> None:
        """Send the heartbeats that are due."""
        if now >= self.beat_at:
            self._excuse(now)
            for line in self._lines.values():
                if now >= line.session.beat_at and line not in self._to_rekey:
                    line.beat(now, wall)
            self._schedule(now)

    def review(self, now: float) -> None:
        """Find the peers that are lost. Call this after the waiting packets have been read."""
        self._excuse(now)
        for line in self._lines.values():
            if now >= line.session.look_at:
                self._pass_on(line, line.session.review(now), now)
        if now >= self._tell_at:
            for seat in list(islice(self._untold, _NEWS_AT_A_TIME)):
                self._on_news(self._untold.pop(seat))
            self._tell_at = now + _PAUSE if self._untold else inf
        self._schedule(now)

    def note_backlog(self, now: float) -> None:
        for session in (line.session for line in self._lines.values()):
            session.stalled = max(session.stalled, min(now - session.heard_at, _LONGEST_BACKLOG))

    def receive(self, packet: Packet, receiver: Receiver, now: float, wall: float) -> None:
        """One that is for another node, or for a session that we do not have, is no concern."""
        source, destination, link, payload, via = packet
        origin = link if via.transport == "Multicast" else source
        if line := self._lines.get((receiver, destination, origin, payload[heartbeat.NAMES])):
            self._excuse(now)
            try:
                vrids, stranger = line.session.open(payload, source, now, wall)
            except Dropped as dropped:
                self._on_drop(dropped.reason)
                return
            if stranger and line not in self._to_rekey:
                line.send(line.session.answer(stranger, line.route[0], now, wall))
            self._pass_on(line, vrids, now)
            self._schedule(now)

    def bequeath(self) -> dict[str, Any]:
        return {line.name: line.session.bequeath() for line in self._lines.values()}

    def inherit(self, bequests: Mapping[str, Any]) -> None:
        """The sessions that are made before the next `flush` go on from these."""
        self._inherited = bequests

    def _line_for(self, wish: Wish, now: float) -> _Line[Owner]:
        config, endpoints = wish.sender.channel.config, wish.sender.endpoints
        source, names = endpoints.source, heartbeat.names(wish.node, wish.own_node)
        destination = GROUPS[config.family] if config.is_multicast else wish.address
        way = (destination, endpoints.link) if config.is_multicast else (source, destination)
        if not (line := self._lines.get(key := (endpoints.sender, *way, names))):
            session = Session(wish.own_node, wish.node, 1 + int(self._dice() * 2**53))
            name = repr((*way, names, config.udp_port))
            if name in self._inherited:
                session.inherit(self._inherited[name], now)
            line = self._lines[key] = _Line(session, endpoints.sender, name)
        line.route = (source, destination, endpoints.link)
        return line

    def _close(self, line: _Line[Owner], now: float, wall: float) -> None:
        """The peer must not take the silence for a crash, so this goes twice."""
        self._lines = {key: each for key, each in self._lines.items() if each is not line}
        for _ in range(2 * line.session.standing.hears):
            line.beat(now, wall)

    def _excuse(self, now: float) -> None:
        """The time by which we are late is no peer's silence, since it may have stalled with us."""
        if now > self.due:
            for line in self._lines.values():
                if line.session.was_up:
                    line.session.stalled += now - max(self.due, line.session.heard_at)
            self.due = now

    def _pass_on(self, line: _Line[Owner], vrids: Collection[int], now: float) -> None:
        if vrids:
            news = [(seat, owner) for seat, (owner, _) in line.seats.items() if seat.vrid in vrids]
            self._on_urgent_news([owner for seat, owner in news if seat.is_urgent])
            self._untold.update(each for each in news if not each[0].is_urgent)
            self._tell_at = min(self._tell_at, now + _LEISURE) if self._untold else inf

    def _schedule(self, now: float) -> None:
        beat_at, look_at = inf, self._tell_at
        for line in self._lines.values():
            beat_at, look_at = (
                min(beat_at, line.session.beat_at),
                min(look_at, line.session.look_at),
            )
        self.beat_at, self.due = beat_at, max(min(beat_at, look_at), now)
