"""Why a packet was not believed."""

from enum import StrEnum


class Drop(StrEnum):
    TRUNCATED = "Truncated"
    UNKNOWN_ROUTER = "UnknownRouter"
    NOT_A_MEMBER = "NotAMember"
    WRONG_VERSION = "WrongVersion"
    WRONG_TYPE = "WrongType"
    NO_ADDRESSES = "NoAddresses"
    ZERO_INTERVAL = "ZeroInterval"
    BAD_CHECKSUM = "BadChecksum"
    UNSIGNED = "Unsigned"
    MALFORMED_TRAILER = "MalformedTrailer"
    OUTSIDE_WINDOW = "OutsideWindow"
    UNKNOWN_KEY = "UnknownKey"
    BAD_SIGNATURE = "BadSignature"
    REPLAYED = "Replayed"


class Dropped(Exception):
    def __init__(self, reason: Drop) -> None:
        self.reason = reason
