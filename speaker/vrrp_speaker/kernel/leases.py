"""Turns passes into the fence's leases, on the loop's thread and without a lock.

The kernel counts a lease from when it gets the command, and a process can be frozen between reading
the clock and sending. So a command needs a ticket, which lasts for a tick or two and is made before
the clock is read. A command that comes later than that gives nothing.
"""

import os
import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence

from vrrp_speaker.election.passes import Pass, Passage
from vrrp_speaker.kernel import fence_commands as commands
from vrrp_speaker.kernel.fence_commands import COARSE_CLOCK, LEASE_TICKS, TICK, Verb
from vrrp_speaker.kernel.loopback import Loopback

# The frames for this many addresses take well under the shortest tick.
_ADDRESSES_AT_A_TIME = 256
# Leases are worked out for a start this far ahead, so that the frames are ready before the ticket.
_HEAD_START = 0.001
# A ticket of two ticks seldom runs out too soon, but takes one of them off the lease.
_TICKS_TO_SPARE = 50
_TRIES = 8
_FEWEST_TO_FORGET = 1024

_Entries = Sequence[tuple[bytes, Pass]]


class Leases:
    def __init__(self, mark: int) -> None:
        """Raises `PermissionError`."""
        self._mark, self._loopback = mark, Loopback()
        # Each ticket is new, since expired elements with one key would pile up in one bucket.
        self._ticket = int.from_bytes(os.urandom(4))
        self._latest: dict[bytes, Pass] = {}
        self._forget_at = _FEWEST_TO_FORGET

    def grant(self, passes: Sequence[Pass]) -> None:
        latest = {address: each for each in passes for address in each.addresses}
        if failed := self._send(list(latest.items())):
            # An earlier lease may run on, unless it would outlast the pass that replaces it.
            cut = [a for a, each in failed if each.until < self._latest.get(a, each).until]
            self._send([(address, Pass((), Passage.SHUT)) for address in cut])
        self._latest |= latest
        if len(self._latest) > self._forget_at:
            now = time.monotonic()
            self._latest = {a: each for a, each in self._latest.items() if each.until > now}
            self._forget_at = _FEWEST_TO_FORGET + 2 * len(self._latest)

    def repeat(self) -> None:
        """Give the passes that still run to tables that may have missed them."""
        now = time.monotonic()
        self._send([entry for entry in self._latest.items() if entry[1].until > now])

    def _send(self, entries: _Entries) -> _Entries:
        """Return those that may not be in effect."""
        failed: list[tuple[bytes, Pass]] = []
        for at in range(0, len(entries), _ADDRESSES_AT_A_TIME):
            some = entries[at : at + _ADDRESSES_AT_A_TIME]
            for _ in range(_TRIES):
                if (is_done := self._try(some)) is not False:
                    break
            failed += () if is_done else some
        return failed

    def _try(self, entries: _Entries) -> bool | None:
        """Return whether it was in time, or None if loopback does not carry the frames."""
        by_pass = defaultdict[tuple[bool, float], list[bytes]](list)
        shut, is_open, is_shut = list[bytes](), Passage.OPEN, Passage.SHUT
        for address, (_, passage, until) in entries:
            (shut if passage is is_shut else by_pass[passage is is_open, until]).append(address)
        start = time.monotonic() + _HEAD_START
        soonest = min((until for _, until in by_pass), default=0)
        ticket_ticks = 2 if soonest - start > _TICKS_TO_SPARE * TICK else 1
        by_command = defaultdict[tuple[Verb, int], list[bytes]](list)
        for (opens, until), addresses in by_pass.items():
            # A command counts in the ticket's last tick at the latest.
            if rung := bisect_right(LEASE_TICKS, (until - start) / TICK - (ticket_ticks - 1)):
                by_command[Verb.OPEN if opens else Verb.DRAIN, LEASE_TICKS[rung - 1]] += addresses
            else:
                shut += addresses
        gives, by_command[Verb.SHUT, 0] = bool(by_command), shut
        self._ticket = (self._ticket + 1) % 2**32
        ticket = self._ticket.to_bytes(4)
        frames = self._frames(by_command, ticket)
        if not gives:
            return self._loopback.send(*frames) or None
        arm = commands.start(self._mark, Verb.ARM, 0, ticket_ticks) + ticket
        armed_at = time.clock_gettime(COARSE_CLOCK)
        is_armed = self._loopback.send([commands.for_inet(arm)], [commands.for_arp(arm)])
        if not is_armed or time.monotonic() > start:
            # With a ticket that was never made, they only take away.
            self._loopback.send(*self._frames(by_command, (self._ticket ^ 1 << 31).to_bytes(4)))
            return False if is_armed else None
        if not self._loopback.send(*frames):
            return None
        return time.clock_gettime(COARSE_CLOCK) - armed_at < (ticket_ticks - 0.5) * TICK

    def _frames(
        self, by_command: dict[tuple[Verb, int], list[bytes]], ticket: bytes
    ) -> tuple[list[bytes], list[bytes]]:
        packets, arp = list[bytes](), list[bytes]()
        for (verb, ticks), addresses in by_command.items():
            for size in (4, 16):
                joined = b"".join([each for each in addresses if len(each) == size])
                if not joined:
                    continue
                step = size * commands.MOST_ADDRESSES
                parts = [joined[at : at + step] for at in range(0, len(joined), step)]
                start = commands.start(self._mark, verb, size, ticks) + ticket
                packets += [commands.for_inet(start + part) for part in parts]
                if size == 4:
                    if verb is Verb.DRAIN:
                        start = commands.start(self._mark, Verb.SHUT, size, 0) + ticket
                    arp += [commands.for_arp(start + part) for part in parts]
        return packets, arp
