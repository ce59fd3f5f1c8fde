"""A router's sequences in a mapped file: it outlives a kill, and a write is no system call."""

import mmap
import struct
from collections.abc import Iterator, MutableMapping
from pathlib import Path

from vrrp_speaker.protocol.trailer import MOST_SEQUENCES

_FORMAT = b"kube-vrrp replay 1\n".ljust(32, b"\0")
# Whether the slot is in use, the address with its length, and the sequence.
_SLOT = struct.Struct("!?17p6xQ")
_SIZE = len(_FORMAT) + MOST_SEQUENCES * _SLOT.size


class Ledger(MutableMapping[bytes, int]):
    def __init__(self, path: Path) -> None:
        """A file that is not a ledger is replaced. Raises `OSError`."""
        path.parent.mkdir(mode=0o700, exist_ok=True)
        path.touch(mode=0o600)
        with path.open("r+b") as file:
            content = file.read(_SIZE + 1)
            if len(content) != _SIZE or not content.startswith(_FORMAT):
                # Written out in full, since a full disk would otherwise show as a SIGBUS.
                file.seek(0)
                file.write(_FORMAT.ljust(_SIZE, b"\0"))
                file.truncate()
            self._map = mmap.mmap(file.fileno(), _SIZE)
        self._offsets: dict[bytes, int] = {}
        self._free: list[int] = []
        for offset in range(len(_FORMAT), _SIZE, _SLOT.size):
            used, sender, _ = _SLOT.unpack_from(self._map, offset)
            if used and sender not in self._offsets:
                self._offsets[sender] = offset
            else:
                self._free.append(offset)

    def __getitem__(self, sender: bytes) -> int:
        sequence: int = _SLOT.unpack_from(self._map, self._offsets[sender])[2]
        return sequence

    def __setitem__(self, sender: bytes, sequence: int) -> None:
        if sender not in self._offsets:
            self._offsets[sender] = self._free.pop()
        offset = self._offsets[sender]
        self._map[offset : offset + _SLOT.size] = _SLOT.pack(True, sender, sequence)

    def __delitem__(self, sender: bytes) -> None:
        self._free.append(self._offsets.pop(sender))
        self._map[self._free[-1]] = 0

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._offsets)

    def __len__(self) -> int:
        return len(self._offsets)
