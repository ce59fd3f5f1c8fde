"""One router's traffic: who is listened to, and what goes on the wire."""

from collections import Counter
from copy import copy
from ipaddress import ip_address, ip_interface
from typing import NamedTuple, Self

from vrrp_speaker.protocol import advert as codec
from vrrp_speaker.protocol import ip
from vrrp_speaker.protocol.advert import Advert
from vrrp_speaker.protocol.checksums import Checksums
from vrrp_speaker.protocol.config import OWNER, WireConfig
from vrrp_speaker.protocol.disagreements import GRACE, MEMORY, Disagreements, Topic, topic_of
from vrrp_speaker.protocol.drops import Drop, Dropped
from vrrp_speaker.protocol.legacy import AH_SIZE, Legacy
from vrrp_speaker.protocol.trailer import SIZE, Authenticator, clock_skew

# A member that was just removed may be the Active. To hand over, it must still hear its successor.
FAREWELL = 3.0


class Envelope(NamedTuple):
    """How a payload came."""

    transport: str = "Unicast"
    ttl: int = ip.HOP_LIMIT
    ah: bytes = b""
    """The IP header and the AH, if there was one."""


_PLAIN_UNICAST = Envelope()
_FORGERIES = frozenset((Drop.BAD_SIGNATURE, Drop.UNKNOWN_KEY, Drop.OUTSIDE_WINDOW))


def packet_size(config: WireConfig) -> int:
    """Of the IP packet that carries an advert."""
    count = sum((":" in address) == (config.family == 6) for address in config.addresses)
    size = 20 + 8 + 4 * count if config.family == 4 else 40 + 8 + 16 * count
    size += 8 * (config.version == 2) + 8 * (config.transport == "UDP")
    return size + {"HMAC": SIZE, "AH": AH_SIZE}.get(config.authentication, 0)


class Channel:
    def __init__(self, config: WireConfig) -> None:
        self.drops: Counter[Drop] = Counter()
        self.sent = self.received = 0
        self._last_signed: dict[bytes, tuple[bytes, float]] = {}
        self._rival = (b"", 0.0, 0.0)
        self.last_drop: Drop | None = None
        self.disagreements = Disagreements()
        self.authenticator = Authenticator()
        self.legacy = Legacy()
        self._checksums = Checksums()
        self._peers: list[bytes] = []
        self._former_peers: dict[bytes, float] = {}
        self.configure(config, now=0)

    def configure(self, config: WireConfig, now: float, *, knows_senders: bool = True) -> None:
        """Without `knows_senders`, members may advertise from addresses that `config` lacks."""
        self._config, self._knows_senders = config, knows_senders
        self.source = ip_address(config.source).packed
        peers = [ip_address(peer).packed for peer in config.peers]
        farewells = self._former_peers | dict.fromkeys(self._peers, now + FAREWELL)
        self._former_peers = {
            peer: end
            for peer, end in farewells.items()
            if peer not in peers and end > now and len(peer) == len(self.source)
        }
        self._peers = peers
        self._last_signed = {p: last for p, last in self._last_signed.items() if p in peers}
        self._group = codec.GROUPS[config.family] if config.is_multicast else None
        addresses = [ip_interface(address).packed for address in config.addresses]
        carried = tuple(address for address in addresses if ip.family(address) == config.family)
        self._advert = Advert(config.vrid, config.priority, round(config.interval * 100), carried)
        self._signs = config.authentication == "HMAC" and config.mode != "ReceiveOnly"
        self.disagreements.memory = max(MEMORY, 3 * config.interval)
        self._checksums.configure(config)
        self.authenticator.configure(config)
        self.legacy.configure(config.authentication, bytes.fromhex(config.password))
        # From one signed advert to the next, mostly the trailer alone differs.
        self._repeats = self._signs and config.family == 4 and config.hmac_input == "Current"
        self._template: tuple[int, bytes, list[tuple[bytes, bytes]]] | None = None
        """The last priority that was sent, with its message, and with each payload's start."""
        self._routine: tuple[tuple[bytes, bytes, Envelope], Advert] | None = None
        """The last message that was believed and in no way remarkable, with how it came."""

    def fork(self) -> Self:
        """One that stays as this is now. They share the sequences, so no advert counts twice."""
        twin = copy(self)
        twin.drops, twin.disagreements = Counter(), Disagreements()
        twin.authenticator, twin.legacy = copy(self.authenticator), copy(self.legacy)
        twin._checksums, twin._last_signed = copy(self._checksums), {}
        return twin

    @property
    def skews(self) -> dict[str, float]:
        """Of the members' clocks, by their last adverts, genuine or not."""
        return {ip.text(peer): clock_skew(*last) for peer, last in self._last_signed.items()}

    def note_rival(self, sender: bytes, now: float) -> None:
        """An Active has heard a lower priority. One that goes on has not heard the answers."""
        known, since, last = self._rival
        is_same = known == sender and now - last < 3 * self._config.interval
        self._rival = (sender, since := since if is_same else now, now)
        if now - since > max(GRACE, 4 * self._config.interval):
            self._note(
                sender, Topic.DEAF, "is Active too: we hear it, but it does not hear us", now
            )

    def is_member(self, address: bytes) -> bool:
        return address in self._peers

    def seal(self, priority: int, now: float, wall: float) -> list[tuple[bytes, bytes]]:
        """One advert as (destination, payload) for each receiver; with AH, as whole IP packets."""
        self.sent += 1
        if not self._template or self._template[0] != priority:
            return self._seal_anew(priority, now, wall)
        _, message, starts = self._template
        trailer = self.authenticator.sign(message, self.source, wall)
        return [(destination, start + trailer) for destination, start in starts]

    def _seal_anew(self, priority: int, now: float, wall: float) -> list[tuple[bytes, bytes]]:
        config, source = self._config, self.source
        advert = self._advert._replace(priority=priority)
        message = codec.encode(advert, config.version, *self.legacy.fields)
        peers = self._peers + [peer for peer, end in self._former_peers.items() if now < end]
        # Draft00 hashes the checksum, which may differ by destination.
        signs_each = self._signs and config.hmac_input == "Draft00"
        trailer = b""
        if self._signs and not signs_each:
            trailer = self.authenticator.sign(message, source, wall)
        sealed = []
        for destination in [self._group] if self._group else peers:
            payload = self._checksums.complete(message, trailer, source, destination)
            if signs_each:
                payload += self.authenticator.sign(payload, source, wall)
            elif config.authentication == "AH":
                payload = self.legacy.in_ah_packet(payload, source, destination)
            sealed.append((destination, payload))
        if self._repeats and peers == self._peers:
            self._template = (priority, message, [(to, each[:-SIZE]) for to, each in sealed])
        return sealed

    def open(
        self, payload: bytes, sender: bytes, now: float, wall: float, via: Envelope = _PLAIN_UNICAST
    ) -> Advert | None:
        """The advert in `payload`, or None after counting why not."""
        try:
            message, routine = payload[:-SIZE], self._routine
            if not routine or routine[0] != (message, sender, via):
                if self.last_drop in _FORGERIES:
                    self._refuse_a_forgery(message, payload[-SIZE:], sender, wall)
                return self._open(payload, sender, now, wall, via)
            self._verify(message, payload[-SIZE:], sender, wall)
            self.received += 1
            return routine[1]
        except Dropped as dropped:
            self.last_drop = dropped.reason
            self.drops[dropped.reason] += 1
            if dropped.difference:
                self._note(sender, topic_of(dropped.reason), dropped.difference, now, ignored=True)
            return None

    def _refuse_a_forgery(self, message: bytes, trailer: bytes, sender: bytes, wall: float) -> None:
        """They come in floods. Decoding each first, for the best reason to give, costs too much."""
        config = self._config
        is_enforced = config.authentication == "HMAC" and config.mode == "Enforce"
        if is_enforced and sender in self._peers and len(message) >= codec.HEADER_SIZE:
            try:
                self.authenticator.check(message, trailer, sender, wall)
            except Dropped as dropped:
                if dropped.reason in _FORGERIES:
                    self._note_clock(trailer, sender, wall)
                    raise

    def _open(
        self, payload: bytes, sender: bytes, now: float, wall: float, via: Envelope
    ) -> Advert:
        config, is_member = self._config, sender in self._peers
        self._check_envelope(sender, now, via)
        message, trailer = codec.split(payload, config.version, len(sender))
        advert = codec.decode(message, len(sender))
        if advert.vrid != config.vrid:
            raise Dropped(Drop.UNKNOWN_ROUTER)
        if not is_member and not self._group and advert.priority != 0:
            raise Dropped(Drop.NOT_A_MEMBER)
        if not is_member and self._group and not self._shares_an_address(advert):
            # To yield to another group would leave our addresses with no holder.
            difference = f"uses VRID {config.vrid} for {_listed(advert.addresses)}"
            raise Dropped(Drop.NOT_A_MEMBER, difference)
        form = self._checksums.check(message, trailer, sender, self._group or self.source)
        self._authenticate(message, trailer, sender, now, wall, via)
        self._compare(advert, sender, now)
        if self._checksums.learn(form):
            self._template = None
        is_alike = advert._replace(priority=config.priority) == self._advert
        if self._repeats and trailer and is_member and is_alike and advert.priority != OWNER:
            self._routine = ((message, sender, via), advert)
        self.received += 1
        return advert

    def _check_envelope(self, sender: bytes, now: float, via: Envelope) -> None:
        config = self._config
        if sender == self.source:
            raise Dropped(Drop.LOOPED)
        is_known = sender in self._peers or now < self._former_peers.get(sender, now)
        if not self._group and not is_known:
            raise Dropped(Drop.NOT_A_MEMBER, f"uses VRID {config.vrid}, and is not a member")
        if via.transport != config.transport:
            raise Dropped(Drop.WRONG_TRANSPORT, f"uses {via.transport}, not {config.transport}")
        if self._group and via.ttl != ip.HOP_LIMIT:
            raise Dropped(Drop.WRONG_TTL, f"is heard with TTL {via.ttl}, not {ip.HOP_LIMIT}")

    def _shares_an_address(self, advert: Advert) -> bool:
        ours, theirs = self._advert.addresses, advert.addresses
        if ours == theirs:
            return True
        # Two groups that derive their link-local address from one VRID get the same.
        telling = [address for address in ours if not ip.is_link_local(address)] or ours
        return not set(theirs).isdisjoint(telling)

    def _authenticate(
        self, message: bytes, trailer: bytes, sender: bytes, now: float, wall: float, via: Envelope
    ) -> None:
        config = self._config
        if config.version == 2:
            self.legacy.verify(message, via.ah)
        elif via.ah:
            raise Dropped(Drop.WRONG_AUTHENTICATION, "authenticates with AH")
        if config.authentication == "HMAC":
            if trailer or config.mode == "Enforce":
                self._verify(message, trailer, sender, wall)
        elif len(trailer) == SIZE:
            difference = f"authenticates with HMAC, not {config.authentication}"
            self._note(sender, Topic.AUTHENTICATION, difference, now)

    def _verify(self, message: bytes, trailer: bytes, sender: bytes, wall: float) -> None:
        self._note_clock(trailer, sender, wall)
        self.authenticator.verify(message, trailer, sender, wall)

    def _note_clock(self, trailer: bytes, sender: bytes, wall: float) -> None:
        if len(trailer) == SIZE and self._config.replay == "Time" and sender in self._peers:
            self._last_signed[sender] = (trailer, wall)

    def _compare(self, theirs: Advert, sender: bytes, now: float) -> None:
        """A peer that differs still takes part where it may, for the alternative is two Actives."""
        ours = self._advert
        if theirs.centiseconds != ours.centiseconds:
            seconds = (theirs.centiseconds / 100, ours.centiseconds / 100)
            difference = "advertises every {:g} s, not {:g} s".format(*seconds)
            if self._config.version == 2:
                raise Dropped(Drop.WRONG_INTERVAL, difference)
            self._note(sender, Topic.INTERVAL, difference, now)
        if theirs.addresses != ours.addresses:
            extra = tuple(sorted(set(theirs.addresses) - set(ours.addresses)))
            missing = tuple(sorted(set(ours.addresses) - set(theirs.addresses)))
            parts = (("also has", extra), ("lacks", missing))
            if words := [f"{verb} {_listed(which)}" for verb, which in parts if which]:
                self._note(sender, Topic.ADDRESSES, " and ".join(words), now)
        if theirs.priority == ours.priority == OWNER:
            self._note(sender, Topic.OWNER, "also has priority 255", now, ignored=True)
        if self._knows_senders and theirs.priority and sender not in self._peers:
            self._note(sender, Topic.STRANGER, "takes part, and is not a member", now)

    def _note(
        self, sender: bytes, topic: Topic, difference: str, now: float, *, ignored: bool = False
    ) -> None:
        member = sender in self._peers
        self.disagreements.note(sender, topic, difference, now, ignored=ignored, member=member)


def _listed(addresses: tuple[bytes, ...]) -> str:
    more = f" and {len(addresses) - 3} more" if len(addresses) > 3 else ""
    return ", ".join(map(ip.text, addresses[:3])) + more
