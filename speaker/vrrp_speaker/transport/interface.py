"""What the engine's loop needs of sockets. The simulation passes in others than the kernel's."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

from vrrp_speaker.kernel.batches import Arrival
from vrrp_speaker.protocol.channel import Envelope
from vrrp_speaker.protocol.trailer import Sequences

Packet = tuple[bytes, bytes, int, bytes, Envelope]
"""The source, destination, link and payload, and how it came."""
Route = tuple[bytes, bytes, int]
"""The source, destination and link. With link 0 the node's routes decide."""
Send = Callable[[Sequence[bytes]], dict[int, OSError]]
"""Sends a payload along each of its routes without blocking, and returns refusals by position."""


class Sender(Protocol):
    def prepare(self, routes: Sequence[Route], sizes: Sequence[int]) -> Send: ...


class Receiver(Protocol):
    def receive(self, limit: int) -> list[Arrival]:
        """Return the waiting packets, or about `limit` of them, without blocking.

        Each is a key and a payload. Packets with one key have come the same way, for one VRID.
        """

    def unpack(self, arrival: Arrival) -> Packet | None:
        """Say all that is known of a packet, or None if it is not for this node."""


Origin = tuple[Receiver, tuple[Hashable, ...]]
"""The socket on which a packet has come, and its key."""


@dataclass(frozen=True, eq=False)
class Endpoints:
    """The sockets of one router. They stay open until this object is given back."""

    source: bytes
    sender: Sender
    receivers: tuple[Receiver, ...]
    link: int = 0
    """The link that adverts are bound to, or 0 if the node's routes decide."""
    solicitations: Receiver | None = None
    """Router solicitations come in here, if the router sends router advertisements."""
    sequences: Sequences | None = None
    """With monotonic replay protection, this keeps the sequences in the state folder."""
    show_own_mac: Callable[[], None] = lambda: None
    """This tells the link which MAC has `source`."""
    is_members_link: bool = True
    """Adverts go on the link with the member's address. On another, peers use other addresses."""
    lease: object = None
