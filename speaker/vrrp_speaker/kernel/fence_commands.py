"""The frames by which the engine changes the fence's sets, and which it sends on loopback.

A set belongs to one table, so a command goes as an IPv4 packet to the `inet` table, and as an ARP
packet to the `arp` table. Both have numbers that are kept for experiments, and the kernel discards
them silently if the tables are missing. After 28 bytes of either header come these:

    4 bytes   the speaker's mark
    1 byte    the verb
    1 byte    the size of an address
    2 bytes   a timeout in milliseconds
    4 bytes   a ticket
    the rest  up to eight addresses

An heir sends them to its predecessor's tables, so all releases have to agree on this.
"""

import struct
import time
from enum import IntEnum
from functools import cache
from math import ceil

from vrrp_speaker.protocol import ip

MARK_AT, VERB_AT, SIZE_AT, TIMEOUT_AT, TICKET_AT, ADDRESSES_AT = 28, 32, 33, 34, 36, 40
MOST_ADDRESSES = 8
IP_PROTOCOL, ARP_OPERATION = 253, 24
COARSE_CLOCK = 6
"""CLOCK_MONOTONIC_COARSE steps with the ticks by which the kernel counts timeouts."""
_HERTZ = round(1 / time.clock_getres(COARSE_CLOCK))
TICK = 1 / _HERTZ
LONGEST_LEASE = 3

_BODY = struct.Struct("!IBBH")
_ETHERNET = b"\xff" * 6 + bytes(6)
_ARP_HEADER = _ETHERNET + struct.pack("!HHHBBH20x", 0x0806, 1, 0x0800, 6, 4, ARP_OPERATION)
_UNJOINED_GROUP = bytes((224, 0, 0, 254))


class Verb(IntEnum):
    ARM = 1
    """Make the ticket good for the timeout."""
    OPEN = 2
    DRAIN = 3
    """These two give a lease for the timeout, if the ticket is still good."""
    SHUT = 4


def milliseconds(ticks: int) -> int:
    """The kernel rounds this down to just as many ticks."""
    return ceil(1000 * ticks / _HERTZ)


def _ladder() -> list[int]:
    rungs = [1]
    while rungs[-1] < LONGEST_LEASE * _HERTZ:
        rungs.append(min(max(rungs[-1] + 1, rungs[-1] * 6 // 5), LONGEST_LEASE * _HERTZ))
    return rungs


LEASE_TICKS = _ladder()
"""A rule's timeout is fixed, so there is a rule for each length that a lease can have."""
TICKET_TICKS = (1, 2, _HERTZ)


def start(mark: int, verb: Verb, size: int, ticks: int) -> bytes:
    """What comes ahead of the ticket."""
    return _BODY.pack(mark, verb, size, milliseconds(ticks))


def for_arp(command: bytes) -> bytes:
    return _ARP_HEADER + command


def for_inet(command: bytes) -> bytes:
    return _ip_header(MARK_AT + len(command)) + command


@cache
def _ip_header(length: int) -> bytes:
    first, addresses = struct.pack("!BxH4xBB", 0x45, length, 1, IP_PROTOCOL), bytes(4)
    addresses += _UNJOINED_GROUP
    header = first + ip.checksum(first + addresses) + addresses
    return _ETHERNET + b"\x08\x00" + header.ljust(MARK_AT, b"\0")
