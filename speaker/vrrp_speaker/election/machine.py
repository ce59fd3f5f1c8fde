"""The state machine of RFC 9568 and RFC 2338 (section 6.4), with make-before-break handover.

Events change the state and set timers. Only `tick` returns actions: call it once `due` has come.
So a burst of packets is answered once, and the order of the actions is decided in one place.
`now` is monotonic, in seconds.
"""

from enum import Enum, auto
from ipaddress import ip_address
from math import floor, inf

from vrrp_api.states import State
from vrrp_speaker.election.announcements import Announcements
from vrrp_speaker.election.config import UNABLE, ElectionConfig
from vrrp_speaker.protocol.advert import Advert
from vrrp_speaker.protocol.config import OWNER

# How long a former Active serves on, for packets that were sent before its successor announced.
LINGER = 0.05
# How long one that is stopping waits for its cloud: less than a pod's usual 30 s of grace.
CLOUD_PATIENCE = 20.0
# How long one that has been away waits for the key that the others now use. Anyone can send such
# adverts, so this has to end.
KEY_PATIENCE = 300.0


_SERVING = (State.ACTIVE, State.LEAVING)
# Looking an enum's member up is slow enough to matter in what runs for every advert.
_ACTIVE, _BACKUP = State.ACTIVE, State.BACKUP


class Action(Enum):
    HOLD = auto()
    ANNOUNCE = auto()
    ADVERTISE = auto()
    RESIGN = auto()
    """Advertise priority 0."""
    RELEASE = auto()


class Machine:
    def __init__(self, config: ElectionConfig) -> None:
        self.config = config
        self.state = State.STOPPED
        self.reason = "Created"
        self.holding = False
        self.hears: bytes | None = None
        """The Active, as a Backup knows it."""
        self.is_led = False
        """In a group, whose election decides: see `follow`."""
        self.phase = 0.0
        """The part of an interval by which its beats are shifted."""
        self.rivals = 0
        """How often it has answered one."""
        self._kept, self._kept_until = False, inf
        self._hold_at = inf
        self._active_interval = config.interval
        self._announcements = Announcements()
        self._advert_at = self._timeout_at = self._release_at = inf
        self._timeout_reason = ""
        self._preempt_from: float | None = None
        self._successor_from = -inf
        self._stall_forgiven = False
        self._doubts_until = -inf
        self._deserted_at = inf
        self._followed: tuple[Advert, bytes] | None = None
        """What last set the time-out, by `_patience`, if hearing it again would do just that."""
        self._patience = inf

    @property
    def due(self) -> float:
        announce_at = self._announcements.due
        return min(self._advert_at, self._timeout_at, self._hold_at, self._release_at, announce_at)

    def start(self, now: float, not_before: float = -inf) -> None:
        """Join the election. Until `not_before`, silence may only mean that our network is down."""
        self._kept_until = inf
        if self.state is State.LEAVING:
            self._become_active(now, "HandoverCancelled")
        elif self.state is not State.ACTIVE and self._claims_as_owner:
            self._become_active(now, "Owner")
        elif self.state in (State.STOPPED, State.FAULT):
            self._enter(State.BACKUP, "Started" if self.state is State.STOPPED else "Recovered")
            self._active_interval = self.config.interval
            self._time_out_at(max(now + self._down_interval, not_before), "NoActiveHeard")
            self._doubts_until = now + KEY_PATIENCE

    def stop(self, now: float) -> None:
        """Leave. An Active serves on until it has heard its successor, or for a bounded time."""
        self._kept_until = min(self._kept_until, now + CLOUD_PATIENCE)
        if self.state is State.ACTIVE:
            self._enter(State.LEAVING, "Stopping")
            self._advert_at = now
            # Anything sooner was sent before our resignation arrived.
            self._successor_from = now + self._skew / 2
            self.wait_for_successor(now)
        elif self.state is not State.LEAVING:
            self._enter(State.STOPPED, "Stopping")
            if self.holding:
                self._release_at = min(self._release_at, self._kept_until)

    def follow(self, state: State, reason: str, now: float) -> None:
        """Do as the group's election has decided."""
        if state is State.ACTIVE:
            self._kept_until = inf
            if self.state is not State.ACTIVE:
                self._become_active(now, reason)
        elif state is State.BACKUP and self.state is State.ACTIVE and reason == "Preempted":
            self._enter(State.BACKUP, reason)
            self._time_out_at(now + self._down_interval, "ActiveSilent")
            self._advert_at, self._release_at = now, now + LINGER
        elif state is not State.BACKUP or self.state is State.ACTIVE:
            self.stop(now)
        elif self.state in (State.STOPPED, State.FAULT):
            self.start(now)

    def drop_out(self, now: float) -> None:
        """Stop without resigning, which would move the rest of a group."""
        self._enter(State.STOPPED, "Stopping")
        self._kept_until = now
        if self.holding:
            self._release_at = now

    def keep(self, kept: bool, now: float) -> None:
        """While a cloud sends their packets here, hold the addresses even without being Active."""
        was_kept, self._kept = self._kept, kept
        if kept and self.state is State.BACKUP and not self.holding:
            self._hold_at = now
        elif was_kept and not kept and self.holding and self.state not in _SERVING:
            self._release_at = now

    def wait_for_successor(self, now: float) -> None:
        """Start a leaver's patience over."""
        if self.state is State.LEAVING:
            is_alone = not self.config.peers and not self.config.is_multicast
            patience = 0 if is_alone else min(max(4 * self.config.interval, 1), 20)
            self._time_out_at(now + patience, "NoSuccessor")

    def fail(self, now: float, reason: str) -> None:
        """This node cannot serve. Resign, in case the peers can still hear it."""
        self._enter(State.FAULT, reason)
        if self.holding:
            self._advert_at = self._release_at = now

    def configure(self, config: ElectionConfig, now: float) -> None:
        self.config, self._followed = config, None
        if self.state is State.ACTIVE:
            self._advert_at = now

    def announce_again(self, now: float) -> None:
        if self.state is State.ACTIVE:
            self._announcements.start(now)

    def receive(self, advert: Advert, sender: bytes, now: float) -> None:
        if self.state is State.BACKUP:
            self._receive_as_backup(advert, sender, now)
        elif self.state is State.ACTIVE:
            self._receive_as_active(advert, sender, now)
        elif self.state is State.LEAVING and advert.priority and now >= self._successor_from:
            self._enter(State.STOPPED, "HandedOver")
            self._release_at = now + LINGER

    def receive_again(self, advert: Advert, sender: bytes, now: float) -> bool:
        """A shortcut for `receive`. True if the advert did no more than put the time-out off."""
        if self.state is not _BACKUP or (advert, sender) != self._followed:
            return False
        self._timeout_at, self._stall_forgiven = now + self._patience, False
        return True

    def beat(self, now: float) -> float | None:
        """A shortcut for `tick`. If the one action would be to advertise, return the next `due`."""
        announce_at = self._announcements.due
        if self.state is not _ACTIVE or not self._advert_at <= now < announce_at:
            return None
        if not self.holding or self._hold_at != inf:
            return None
        self._advert_at = advert_at = self._next_beat(now)
        return advert_at if advert_at < announce_at else announce_at

    def claim_ahead(self, now: float) -> bool:
        """Replace an Active that has fallen silent, and so has no use for make-before-break.
        If so, advertise now, and leave the slow rest to `tick`."""
        is_silent = self.state is _BACKUP and self._timeout_reason == "ActiveSilent"
        if not is_silent or now < self._timeout_at:
            return False
        self._time_out(now)
        if has_claimed := self.state is _ACTIVE:
            self._advert_at = self._next_beat(now)
        return has_claimed

    def suspect(self, member: bytes, now: float) -> None:
        """An advert in a member's name was dropped. It may be Active, and have drawn clients."""
        if self.state is State.ACTIVE:
            self.rivals += self._announcements.answer_rival(member, now)

    def doubt_own_keys(self, now: float) -> None:
        """A member signs with a key that we lack. After an absence, that is likely the Active."""
        if self.state is State.BACKUP:
            later = min(now + self._down_interval, self._doubts_until)
            self._timeout_at = max(self._timeout_at, later)

    def tick(self, now: float) -> list[Action]:
        if now >= self._timeout_at:
            self._time_out(now)
        actions = []
        # A peer that hears our advert lets go, so by then the address must be here and announced.
        is_kept = self._kept and now < self._kept_until and self.state is not State.FAULT
        self._hold_at = inf
        if not self.holding and (
            self.state is State.ACTIVE or (is_kept and self.state is State.BACKUP)
        ):
            self.holding = True
            actions.append(Action.HOLD)
        if now >= self._announcements.due:
            self._announcements.made(now)
            actions.append(Action.ANNOUNCE)
        if now >= self._advert_at:
            repeats = self.state in _SERVING
            self._advert_at = self._next_beat(now) if repeats else inf
            claims = self.state in (State.ACTIVE, State.BACKUP)
            actions.append(Action.ADVERTISE if claims else Action.RESIGN)
        if now >= self._release_at and is_kept:
            self._release_at = self._kept_until
        elif now >= self._release_at:
            self.holding, self._release_at = False, inf
            actions.append(Action.RELEASE)
        return actions

    def _receive_as_backup(self, advert: Advert, sender: bytes, now: float) -> None:
        """Section 6.4.2."""
        self._doubts_until, self._followed, self._deserted_at = -inf, None, inf
        if advert.priority == 0:
            # A leaver repeats itself, which must not push the takeover back.
            self._time_out_at(min(self._timeout_at, now + self._skew), "ActiveResigned")
            return
        if (
            self.config.has_cloud
            and not self.is_led
            and advert.priority == UNABLE < self.config.priority
        ):
            self.hears = sender
            self._time_out_at(min(self._timeout_at, now + self._skew), "ActiveUnable")
            return
        may_claim = not (self.config.is_joining or self.config.is_held_back or self.is_led)
        is_yielding = advert.priority <= self.config.yielding < self.config.priority
        # From another than the Active that we know, it may be a loser's last word.
        if may_claim and is_yielding and self.hears in (None, sender):
            self.hears = sender
            self._time_out_at(min(self._timeout_at, now + self._skew), "ActiveYielded")
            return
        if advert.priority >= self.config.priority or not (may_claim and self.config.preempt):
            self._preempt_from = None
            self._follow(advert, sender, now)
            if not self.is_led:
                self._followed, self._patience = (advert, sender), self._down_interval
            return
        if self._preempt_from is None:
            self._preempt_from = now + self.config.preempt_delay
        if now < self._preempt_from:
            self._follow(advert, sender, now)
        else:
            # The RFC discards this advert. It does show that our network works, ending a hold-off.
            self.hears = sender
            self._time_out_at(min(self._timeout_at, now + self._down_interval), "Preempting")

    def _receive_as_active(self, advert: Advert, sender: bytes, now: float) -> None:
        """Section 6.4.3."""
        if advert.priority == self.config.priority == OWNER:
            # Neither can let go, so answering would never end.
            return
        own = (self.config.priority, ip_address(self.config.source).packed)
        if (advert.priority, sender) > own:
            if self.is_led:
                # The group has heard it too, and may or may not step down.
                return
            self._enter(State.BACKUP, "Preempted")
            self._follow(advert, sender, now)
            self._release_at = now + LINGER
        elif advert.priority:
            self.rivals += self._announcements.answer_rival(sender, now)
        # A winner answers at once. A loser speaks one last time, because the winner may never have
        # heard it, and has to announce again.
        self._advert_at = now

    def _follow(self, advert: Advert, sender: bytes, now: float) -> None:
        self.hears = sender
        self._active_interval = advert.centiseconds / 100
        self._stall_forgiven = False
        self._time_out_at(now + self._down_interval, "ActiveSilent")

    def _time_out(self, now: float) -> None:
        self._followed = None
        is_long_gone = now - self._timeout_at > self.config.window
        if self.state is State.LEAVING:
            self._enter(State.STOPPED, self._timeout_reason)
            self._advert_at = self._release_at = self._kept_until = now
        elif self.is_led:
            self.hears, self._timeout_at = None, now + self._down_interval
        elif now - self._timeout_at > self._active_interval and not self._stall_forgiven:
            # We overslept, so the silence may be our own. Listen for one more advert.
            self._stall_forgiven = True
            self._timeout_at = now + self._active_interval + self._skew
            if is_long_gone:
                self._doubts_until = now + KEY_PATIENCE
        elif self.config.is_joining and self._leaves_it_to_others(now):
            self._timeout_at = now + self._down_interval
        else:
            self._become_active(now, self._timeout_reason)

    def _leaves_it_to_others(self, now: float) -> bool:
        """A newcomer does not hear an Active that does not know it yet."""
        self._deserted_at = min(self._deserted_at, now)
        is_early = now < self._deserted_at + self.config.join_patience
        return is_early or self._timeout_reason == "NoActiveHeard"

    def _become_active(self, now: float, reason: str) -> None:
        self._enter(State.ACTIVE, reason)
        self._active_interval = self.config.interval
        self._advert_at, self._release_at = now, inf
        self._announcements.start(now)

    def _enter(self, state: State, reason: str) -> None:
        self.state, self.reason = state, reason
        self.hears = self._preempt_from = self._followed = None
        self._advert_at = self._timeout_at = inf
        self._stall_forgiven = False
        self._announcements.stop()

    def _time_out_at(self, time: float, reason: str) -> None:
        self._timeout_at, self._timeout_reason = time, reason

    def _next_beat(self, now: float) -> float:
        """Beats follow the clock, so that the routers of one phase share a wake-up."""
        interval = self.config.interval
        return (floor(now / interval - self.phase + 1e-3) + 1 + self.phase) * interval

    @property
    def _claims_as_owner(self) -> bool:
        return self.config.priority == OWNER and not self.config.is_joining

    @property
    def _skew(self) -> float:
        # RFC 2338 does not scale it by the interval.
        unit = 1 if self.config.version == 2 else self._active_interval
        return (256 - self.config.priority) * unit / 256

    @property
    def _down_interval(self) -> float:
        return 3 * self._active_interval + self._skew
