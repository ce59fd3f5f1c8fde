"""Members take up an edit moments apart. Meanwhile a router speaks and listens the old way too."""

from math import inf

from vrrp_speaker.engine.sockets import Packet
from vrrp_speaker.engine.voice import Voice
from vrrp_speaker.protocol.advert import Advert
from vrrp_speaker.protocol.channel import Channel
from vrrp_speaker.protocol.drops import Drop
from vrrp_speaker.settings import RouterConfig

SPAN = 10.0
# Others stop speaking the old way a little later than we do, which is no difference to report.
_LISTENS_ON = 3.0


class Bridge:
    def __init__(self, config: RouterConfig, channel: Channel, voice: Voice, now: float) -> None:
        """The arguments are as they were before the edit."""
        self._interval = config.interval
        self._channel = channel.fork()
        self._voice = voice.fork(self._channel)
        self.wires = self._voice.wires
        self._ends_at = now + SPAN
        self._advert_at = now

    @property
    def due(self) -> float:
        return min(self._advert_at, self._ends_at + _LISTENS_ON)

    def is_over(self, now: float) -> bool:
        return now >= self._ends_at + _LISTENS_ON

    def keep(self, is_needed: bool, now: float) -> None:
        """An operator knows when the last member has followed, which replaces the span."""
        if is_needed:
            self._ends_at = inf
        elif self._ends_at == inf:
            self._ends_at = now

    def advertise(self, priority: int, now: float) -> None:
        self._advert_at = inf
        if now < self._ends_at:
            self._advert_at = now + self._interval * 1.1
            self._voice.advertise(priority, now, None)

    def tick(self, priority: int | None, now: float) -> None:
        """The old interval may be the shorter. `priority` is None while the router is silent."""
        if priority is None:
            self._advert_at = inf
        elif now >= self._advert_at:
            self.advertise(priority, now)

    def open(self, packet: Packet, now: float, wall: float) -> tuple[bool, Advert | None]:
        """Whether it is of the old kind, and its advert."""
        source, _, _, payload, via = packet
        advert = self._channel.open(payload, source, now, wall, via)
        # Its twin of the new kind may have been read first.
        return bool(advert) or self._channel.last_drop is Drop.REPLAYED, advert

    def close(self) -> None:
        self._voice.close()
