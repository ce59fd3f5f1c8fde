"""The links that carry virtual MACs. Each is down unless its router holds the addresses."""

import socket
import struct
import threading

from pyroute2.netlink import NLM_F_CREATE, NLM_F_EXCL, rtnl
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from vrrp_speaker.kernel.netlink import (
    IFLA_AF_SPEC,
    Netlink,
    Request,
    attribute,
    encode,
    ipv4_settings,
    set_link,
)

_RP_FILTER, _ARP_FILTER, _ARP_IGNORE = 8, 13, 19
# The kernel takes the higher of a link's value and that of "all", so loose (2) overrides strict.
# With arp_ignore the link answers for its own addresses alone, and for none once they have expired.
_SETTINGS = {_RP_FILTER: 2, _ARP_FILTER: 0, _ARP_IGNORE: 1}
_IFLA_INET6_ADDR_GEN_MODE, _NO_ADDRESS = 8, b"\1"


def remove_all(netlink: Netlink, mark: int) -> None:
    netlink.change([Request(rtnl.RTM_DELLINK, 0, encode(ifinfmsg, {"IFLA_GROUP": mark}))])


class Macvlan:
    def __init__(self, netlink: Netlink, mark: int, parent: int, mac: bytes) -> None:
        """Raises `OSError`."""
        self._netlink, self._mark, self._parent, self.mac = netlink, mark, parent, mac
        self.name = f"vr{4 if mac[4] == 1 else 6}-{mac[5]}-{parent:x}"[:15]
        self._create()

    def ensure(self) -> None:
        """Make it again, with another number, if someone has deleted it. Raises `OSError`."""
        try:
            socket.if_indextoname(self.number)
        except OSError:
            self._create()

    def bring_up(self) -> None:
        """Raises `OSError`."""
        self.ensure()
        self._netlink.insist([set_link(self.number, up=True)])

    def bring_down(self) -> None:
        self._netlink.change([set_link(self.number, up=False)])

    def close(self) -> None:
        # The kernel takes tens of milliseconds over this, and an advert may be due sooner.
        request = Request(rtnl.RTM_DELLINK, 0, struct.pack("=4xi8x", self.number))
        threading.Thread(target=lambda: Netlink().change([request]), daemon=True).start()

    def _create(self) -> None:
        # In its default mode, VEPA, a macvlan lets the parent hear others that use the same MAC.
        attributes = {
            "IFLA_IFNAME": self.name,
            "IFLA_LINK": self._parent,
            "IFLA_ADDRESS": self.mac.hex(":"),
            "IFLA_GROUP": self._mark,
            "IFLA_LINKINFO": {"attrs": [("IFLA_INFO_KIND", "macvlan")]},
        }
        body = encode(ifinfmsg, attributes)
        self._netlink.insist([Request(rtnl.RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, body)])
        self.number = socket.if_nametoindex(self.name)
        self._netlink.insist([ipv4_settings(self.number, _SETTINGS)])
        # Refused on a node without IPv6, which needs it no more.
        mode = attribute(socket.AF_INET6, attribute(_IFLA_INET6_ADDR_GEN_MODE, _NO_ADDRESS))
        self._netlink.change([set_link(self.number, attribute(IFLA_AF_SPEC, mode))])
