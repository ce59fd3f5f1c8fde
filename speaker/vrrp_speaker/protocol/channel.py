"""One router's signed unicast traffic: who is listened to, and what goes on the wire."""

from collections import Counter
from ipaddress import IPv4Address, IPv4Interface

from vrrp_speaker.protocol import advert as codec
from vrrp_speaker.protocol.advert import Advert
from vrrp_speaker.protocol.config import RouterConfig
from vrrp_speaker.protocol.drops import Drop, Dropped
from vrrp_speaker.protocol.trailer import Authenticator

# A member that was just removed may be the Active. To hand over, it must still hear its successor.
FAREWELL = 3.0


class Channel:
    def __init__(self, config: RouterConfig) -> None:
        self.drops: Counter[Drop] = Counter()
        self._authenticator = Authenticator()
        self._peers: list[bytes] = []
        self._former_peers: dict[bytes, float] = {}
        self._heard_pseudo_header = False
        self.configure(config, now=0)

    def configure(self, config: RouterConfig, now: float) -> None:
        peers = [IPv4Address(peer).packed for peer in config.peers]
        farewells = self._former_peers | dict.fromkeys(self._peers, now + FAREWELL)
        self._former_peers = {
            p: end for p, end in farewells.items() if p not in peers and end > now
        }
        self._peers = peers
        self.source = IPv4Address(config.source).packed
        self._checksum = config.checksum
        addresses = tuple(IPv4Interface(address).packed for address in config.addresses)
        self._advert = Advert(config.vrid, config.priority, round(config.interval * 100), addresses)
        keys = {int(key_id): bytes.fromhex(key) for key_id, key in config.keys.items()}
        self._authenticator.configure(keys, config.active_key, config.window)

    def seal(self, priority: int, now: float, wall: float) -> list[tuple[bytes, bytes]]:
        """One advert, signed once, as (destination, payload) for each peer."""
        message = codec.encode(self._advert._replace(priority=priority))
        trailer = self._authenticator.sign(message, self.source, wall)
        peers = self._peers + [peer for peer, end in self._former_peers.items() if now < end]
        return [(peer, self._with_checksum(message, peer) + trailer) for peer in peers]

    def open(self, payload: bytes, sender: bytes, now: float, wall: float) -> Advert | None:
        """The advert in `payload`, or None after counting why not."""
        try:
            return self._open(payload, sender, now, wall)
        except Dropped as dropped:
            self.drops[dropped.reason] += 1
            return None

    def _open(self, payload: bytes, sender: bytes, now: float, wall: float) -> Advert:
        is_member = sender in self._peers
        if not is_member and now >= self._former_peers.get(sender, now):
            raise Dropped(Drop.NOT_A_MEMBER)
        message, trailer = codec.split(payload)
        advert = codec.decode(message)
        if advert.vrid != self._advert.vrid:
            raise Dropped(Drop.UNKNOWN_ROUTER)
        if not is_member and advert.priority != 0:
            raise Dropped(Drop.NOT_A_MEMBER)
        used_pseudo_header = self._check_checksum(message, sender)
        self._authenticator.verify(message, trailer, sender, wall)
        self._heard_pseudo_header |= used_pseudo_header
        return advert

    def _check_checksum(self, message: bytes, sender: bytes) -> bool:
        """Return whether the sum needed the pseudo-header."""
        if self._checksum != "PseudoHeader" and codec.checksum_holds(message):
            return False
        prefix = codec.pseudo_header(sender, self.source, message)
        if self._checksum != "RFC9568" and codec.checksum_holds(message, prefix):
            return True
        raise Dropped(Drop.BAD_CHECKSUM)

    def _with_checksum(self, message: bytes, peer: bytes) -> bytes:
        switched = self._checksum == "Auto" and self._heard_pseudo_header
        if switched or self._checksum == "PseudoHeader":
            return codec.with_checksum(message, codec.pseudo_header(self.source, peer, message))
        return codec.with_checksum(message)
