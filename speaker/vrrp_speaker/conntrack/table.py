"""The kernel's table of connections: its contents, its events, and our changes to it."""

import errno
import socket
import struct
from collections.abc import Iterator
from contextlib import closing, suppress

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLMSG_DONE, NLMSG_ERROR

from vrrp_speaker.conntrack import ctnetlink
from vrrp_speaker.conntrack.entry import Entry, Op, Record
from vrrp_speaker.kernel.bpf import attach_filter
from vrrp_speaker.kernel.buffers import enlarge
from vrrp_speaker.kernel.netlink import Netlink, Request
from vrrp_speaker.kernel.nftables import NETLINK_NETFILTER

_NEW_UPDATE_AND_DESTROY = 0b111
_EVENT_BUFFER = 16 << 20
_LARGEST_EVENT, _KIND_AND_FLAGS = 4096, struct.Struct("=4xHH")
EVENTS_PER_TURN = 1000


class Overrun(Exception):
    """Events were lost."""


class Table:
    def __init__(self) -> None:
        """Raises `OSError`. The kernel has events only for what is made while someone listens."""
        self._writer = Netlink(family=NETLINK_NETFILTER)
        self._events = Netlink(_NEW_UPDATE_AND_DESTROY, NETLINK_NETFILTER)
        enlarge(self._events.socket, socket.SO_RCVBUF, _EVENT_BUFFER)
        # This classic BPF drops what our own writes cause. It reads the port as big-endian.
        port = socket.htonl(self._writer.port)
        steps = ((0x20, 0, 0, 12), (0x15, 0, 1, port), (0x06, 0, 0, 0), (0x06, 0, 0, 0xFFFF))
        attach_filter(self._events.socket, steps)

    def fileno(self) -> int:
        return self._events.socket.fileno()

    def events(self) -> list[Record]:
        """Return some of the events that wait. Raises `Overrun`."""
        records: list[Record] = []
        try:
            for _ in range(EVENTS_PER_TURN):
                # Each event is a datagram of its own.
                message = self._events.socket.recv(_LARGEST_EVENT, socket.MSG_DONTWAIT)
                if entry := ctnetlink.parse(message):
                    kind, flags = _KIND_AND_FLAGS.unpack_from(message)
                    op = Op.PUT if flags & NLM_F_CREATE else Op.UPDATE
                    records.append((Op.DELETE if kind == ctnetlink.DELETE else op, entry))
        except BlockingIOError:
            pass
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            # What still waits is older than the next copy will be.
            with suppress(OSError):
                for _ in self._events.waiting():
                    pass
            raise Overrun from None
        return records

    def dump(self) -> Iterator[list[Entry]]:
        """Yield the table's entries, a few hundred at a time. Raises `OSError`."""
        netlink = Netlink(family=NETLINK_NETFILTER)
        with closing(netlink.socket):
            netlink.socket.send(Request(ctnetlink.GET, NLM_F_DUMP, bytes(4)).pack())
            while True:
                messages = list(netlink.receive())
                if messages[-1].kind == NLMSG_ERROR:
                    raise messages[-1].error
                found = (ctnetlink.parse(m.data) for m in messages if m.kind != NLMSG_DONE)
                yield [entry for entry in found if entry]
                if messages[-1].kind == NLMSG_DONE:
                    return

    def change(self, requests: list[Request]) -> dict[int, OSError]:
        """Return the refusals by position."""
        return self._writer.change(requests)
