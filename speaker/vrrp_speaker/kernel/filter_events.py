"""Hears when another program changes our nftables tables, as a firewall's reload does."""

import errno
import socket
from enum import Enum, auto

from vrrp_speaker.kernel import nftables as nft
from vrrp_speaker.kernel.bpf import attach_filter
from vrrp_speaker.kernel.buffers import enlarge
from vrrp_speaker.kernel.netlink import Netlink

_GROUP_NFTABLES = 1 << 6
_DATAGRAMS_AT_A_TIME = 512


class News(Enum):
    NONE = auto()
    CHANGED = auto()
    MISSED = auto()
    """There were more events than the socket could hold."""


class FilterEvents:
    def __init__(self, table: str, own_port: int) -> None:
        """What the socket with `own_port` changes is not heard of."""
        self._name = table.encode() + b"\0"
        self._socket = Netlink(_GROUP_NFTABLES, nft.NETLINK_NETFILTER).socket
        from_others = [
            (0x20, 0, 0, 12),
            (0x15, 0, 1, socket.htonl(own_port)),
            (0x06, 0, 0, 0),
            (0x06, 0, 0, 0xFFFFFFFF),
        ]
        attach_filter(self._socket, from_others)
        enlarge(self._socket, socket.SO_RCVBUF, 4 << 20)
        self.fileno, self.close = self._socket.fileno, self._socket.close

    def read(self) -> News:
        """Each event names its table. kube-proxy's come by the thousand, so none is decoded."""
        news = News.NONE
        try:
            for _ in range(_DATAGRAMS_AT_A_TIME):
                if self._name in self._socket.recv(1 << 16, socket.MSG_DONTWAIT):
                    news = News.CHANGED
        except BlockingIOError:
            pass
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            return News.MISSED if news is News.NONE else news
        return news
