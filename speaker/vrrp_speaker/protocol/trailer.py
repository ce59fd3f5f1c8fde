"""The HMAC trailer of draft-cassen-vrrp-auth-hmac, as keepalived 2.4.2 and later send it.

A sequence is 64 bits: Unix seconds, 16 bits of fraction and a 16-bit counter. `wall` is Unix time.
"""

import struct
from collections.abc import Mapping

from cryptography.hazmat.primitives import constant_time, hashes, hmac

from vrrp_speaker.protocol.advert import VERSION, without_checksum
from vrrp_speaker.protocol.drops import Drop, Dropped

_TYPE_HMAC_SHA256 = 1
_FIELDS = struct.Struct("!BBHQ")
_TAG_SIZE = 16
SIZE = _FIELDS.size + _TAG_SIZE


def _clock_sequence(wall: float) -> int:
    return (int(wall * 2**16) << 16) % 2**64


def _distance(later: int, earlier: int, bits: int) -> int:
    """Serial number arithmetic (RFC 1982), which outlives the year 2106."""
    half = 1 << bits - 1
    return (later - earlier + half) % (1 << bits) - half


def _seconds_ahead(sequence: int, wall: float) -> int:
    return _distance(sequence >> 32, int(wall), 32)


class Authenticator:
    """Signs and verifies for one router. Sequences and replay marks outlive a change of keys."""

    def __init__(self) -> None:
        self._sequence: int | None = None
        self._marks: dict[bytes, int] = {}

    def configure(self, keys: Mapping[int, bytes], active_key: int, window: int) -> None:
        self._keys = {key_id: hmac.HMAC(key, hashes.SHA256()) for key_id, key in keys.items()}
        self._active_key = active_key
        self._window = window

    def sign(self, message: bytes, source: bytes, wall: float) -> bytes:
        self._sequence = self._next_sequence(wall)
        fields = _FIELDS.pack(_TYPE_HMAC_SHA256, self._active_key, 0, self._sequence)
        return fields + self._tag(self._active_key, message, source, fields)

    def verify(self, message: bytes, trailer: bytes, source: bytes, wall: float) -> None:
        """Raise `Dropped`, cheapest check first. Only a genuine packet moves a replay mark."""
        if len(trailer) != SIZE:
            raise Dropped(Drop.MALFORMED_TRAILER if trailer else Drop.UNSIGNED)
        kind, key_id, reserved, sequence = _FIELDS.unpack_from(trailer)
        if kind != _TYPE_HMAC_SHA256 or reserved:
            raise Dropped(Drop.MALFORMED_TRAILER)
        if not self._in_window(sequence, wall):
            raise Dropped(Drop.OUTSIDE_WINDOW)
        if key_id not in self._keys:
            raise Dropped(Drop.UNKNOWN_KEY)
        tag = self._tag(key_id, message, source, trailer[: _FIELDS.size])
        if not constant_time.bytes_eq(tag, trailer[_FIELDS.size :]):
            raise Dropped(Drop.BAD_SIGNATURE)
        mark = self._marks.get(source)
        # A mark outside the window dates from before a clock step, and would lock its sender out.
        if mark is not None and self._in_window(mark, wall) and _distance(sequence, mark, 64) <= 0:
            raise Dropped(Drop.REPLAYED)
        self._marks[source] = sequence

    def _in_window(self, sequence: int, wall: float) -> bool:
        return abs(_seconds_ahead(sequence, wall)) <= self._window

    def _next_sequence(self, wall: float) -> int:
        clock, last = _clock_sequence(wall), self._sequence
        if last is None or _distance(clock, last, 64) > 0 or not self._in_window(last, wall):
            return clock
        return (last + 1) % 2**64

    def _tag(self, key_id: int, message: bytes, source: bytes, fields: bytes) -> bytes:
        sender = bytes((4, VERSION, message[1], 0)) + source.ljust(16, b"\0")
        digest = self._keys[key_id].copy()
        digest.update(sender + without_checksum(message) + fields + bytes(_TAG_SIZE))
        return digest.finalize()[:_TAG_SIZE]
