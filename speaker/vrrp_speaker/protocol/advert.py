"""The VRRPv3 advert for IPv4 (RFC 9568, section 5). Addresses are packed bytes."""

import struct
from typing import NamedTuple

from vrrp_speaker.protocol.drops import Drop, Dropped

IP_PROTOCOL = 112
VERSION = 3
_TYPE_ADVERT = 1
_HEADER = struct.Struct("!BBBBHH")
_INTERVAL_BITS = 0x0FFF


class Advert(NamedTuple):
    vrid: int
    priority: int
    centiseconds: int
    addresses: tuple[bytes, ...]


def encode(advert: Advert) -> bytes:
    """The message, with its checksum left zero."""
    first = VERSION << 4 | _TYPE_ADVERT
    count = len(advert.addresses)
    header = _HEADER.pack(first, advert.vrid, advert.priority, count, advert.centiseconds, 0)
    return header + b"".join(advert.addresses)


def split(payload: bytes) -> tuple[bytes, bytes]:
    """Part the message from whatever trails it."""
    if len(payload) < _HEADER.size:
        raise Dropped(Drop.TRUNCATED)
    if payload[0] >> 4 != VERSION:
        raise Dropped(Drop.WRONG_VERSION)
    if payload[0] & 0x0F != _TYPE_ADVERT:
        raise Dropped(Drop.WRONG_TYPE)
    length = _HEADER.size + 4 * payload[3]
    if len(payload) < length:
        raise Dropped(Drop.TRUNCATED)
    return payload[:length], payload[length:]


def decode(message: bytes) -> Advert:
    """Read a message that came from `split`."""
    _, vrid, priority, count, interval, _ = _HEADER.unpack_from(message)
    if count == 0:
        raise Dropped(Drop.NO_ADDRESSES)
    if interval & _INTERVAL_BITS == 0:
        raise Dropped(Drop.ZERO_INTERVAL)
    addresses = tuple(message[at : at + 4] for at in range(_HEADER.size, len(message), 4))
    return Advert(vrid, priority, interval & _INTERVAL_BITS, addresses)


def pseudo_header(source: bytes, destination: bytes, message: bytes) -> bytes:
    """What keepalived and FRR put in front of the message before they sum it."""
    return source + destination + struct.pack("!HH", IP_PROTOCOL, len(message))


def _word_sum(data: bytes) -> int:
    # 2**16 is 1 modulo 0xFFFF, so the remainder is the one's complement sum of the 16-bit words.
    return int.from_bytes(data) % 0xFFFF


def with_checksum(message: bytes, prefix: bytes = b"") -> bytes:
    return message[:6] + (-_word_sum(prefix + message) % 0xFFFF).to_bytes(2) + message[8:]


def without_checksum(message: bytes) -> bytes:
    return message[:6] + b"\0\0" + message[8:]


def checksum_holds(message: bytes, prefix: bytes = b"") -> bool:
    return _word_sum(prefix + message) == 0
