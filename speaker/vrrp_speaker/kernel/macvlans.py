"""The links that carry virtual MACs. Each is up only while its router holds the addresses."""

import socket
from contextlib import suppress
from functools import partial

from pyroute2.netlink import NLM_F_CREATE, NLM_F_EXCL, rtnl
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from vrrp_speaker.kernel.errands import Errand
from vrrp_speaker.kernel.marks import discarded, link_groups, muted
from vrrp_speaker.kernel.netlink import (
    IFLA_AF_SPEC,
    IFLA_GROUP,
    Netlink,
    Request,
    attribute,
    encode,
    ipv4_settings,
    set_link,
    u32,
)
from vrrp_speaker.kernel.records import IFLA_IFNAME, LinkNews, parse_link
from vrrp_speaker.kernel.view import sysctl, sysctl_file

# The kernel takes the higher of a link's value and that of "all", so loose (2) overrides strict.
# With arp_ignore the link answers for its own addresses alone, and for none once they have expired.
_SETTINGS = {"rp_filter": 2, "arp_filter": 0, "arp_ignore": 1, "proxy_arp": 0}
_IFLA_INET6_ADDR_GEN_MODE, _NO_ADDRESS = 8, b"\1"
_NAME_START = "vr"


def remove_all(mark: int) -> None:
    for group in link_groups(mark):
        _delete_group(group)


def _delete_group(group: int) -> None:
    Netlink().change([Request(rtnl.RTM_DELLINK, 0, encode(ifinfmsg) + u32(IFLA_GROUP, group))])


def _named(name: str) -> bytes:
    return attribute(IFLA_IFNAME, name.encode(), b"\0")


class LinkReaper:
    """Setting a link down takes the kernel some 12 ms, and a router may have to be taken over
    sooner. So links are moved to a group, which a thread deletes in about the time of one."""

    def __init__(self, netlink: Netlink, mark: int) -> None:
        self.netlink, self.mark = netlink, mark
        self._has_discarded = False
        self._deletion: Errand | None = None

    def own_links(self) -> list[LinkNews]:
        """Only the macvlans."""
        messages = self.netlink.dump(rtnl.RTM_GETLINK, encode(ifinfmsg))
        links = filter(None, (parse_link(message, {}) for message in messages))
        ours = (each for each in links if each.group in (self.mark, muted(self.mark)))
        return [each for each in ours if each.link.name.startswith(_NAME_START)]

    def make_link(self, name: str, kind: str, settings: dict[str, object]) -> int:
        """Return its number. Raises `OSError`."""
        kinds = {"attrs": [("IFLA_INFO_KIND", kind)]}
        attributes = {"IFLA_IFNAME": name, "IFLA_GROUP": self.mark, "IFLA_LINKINFO": kinds}
        body = encode(ifinfmsg, attributes | settings)
        try:
            self.netlink.insist([Request(rtnl.RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, body)])
        except FileExistsError:
            # During an upgrade in place, the old speaker and the new one share their links.
            if not self.is_own(name):
                raise
        return socket.if_nametoindex(name)

    @property
    def has_links(self) -> bool:
        """While it has, `reap` has more to do."""
        return self._has_discarded or self._deletion is not None

    def is_own(self, name: str) -> bool:
        answer = self.netlink.ask(rtnl.RTM_GETLINK, encode(ifinfmsg, {"IFLA_IFNAME": name}))
        news = answer and parse_link(answer, {})
        return news is not None and news.group in link_groups(self.mark)

    def discard(self, link: int) -> None:
        self.netlink.change([set_link(link, u32(IFLA_GROUP, discarded(self.mark)))])
        self._has_discarded = True

    def reap(self) -> None:
        if self._deletion and not self._deletion.is_running:
            self._deletion.finish()
            self._deletion = None
        if self._has_discarded and not self._deletion:
            self._has_discarded = False
            self._deletion = Errand(partial(_delete_group, discarded(self.mark)))


class Macvlan:
    def __init__(self, reaper: LinkReaper, parent: int, mac: bytes) -> None:
        """Raises `OSError`."""
        self._reaper, self._netlink, self._parent, self.mac = reaper, reaper.netlink, parent, mac
        self._family = 4 if mac[4] == 1 else 6
        self.name = f"{_NAME_START}{self._family}-{mac[5]}-{parent:x}"[:15]
        self._is_muted, self.number = False, 0
        self._create()

    @property
    def has_drifted(self) -> bool:
        """udev applies the node's sysctl files to each new link, a moment after it is made."""
        return any(self._drift(family) for family in {4, self._family})

    def ensure(self) -> None:
        """Put its settings right. If it has been deleted, make it again with another number.

        Raises `OSError`.
        """
        try:
            socket.if_indextoname(self.number)
        except OSError:
            self._create()
        else:
            self._configure()

    def bring_up(self) -> None:
        """This also takes the link back from the reaper. Raises `OSError`."""
        self._is_muted = False
        attributes = u32(IFLA_GROUP, self._reaper.mark) + ipv4_settings(_SETTINGS)
        if self._netlink.change([set_link(self.number, attributes, up=True)]):
            self.ensure()
            self._netlink.insist([set_link(self.number, up=True)])

    def take_over(self, link: int) -> bool:
        """Carry on with another program's macvlan, which is up, in the place of our own.

        Return whether that has worked. Before Linux 6.2 a link that is up cannot be renamed.
        """
        ours, own_name = self.number, _named(self.name)
        renames = [set_link(ours, _named(f"vr-old-{ours:x}")), set_link(link, own_name)]
        if self._netlink.change(renames):
            self._netlink.change([set_link(ours, own_name)])
            return False
        self._reaper.discard(ours)
        self.number = link
        mode = {"attrs": [("IFLA_MACVLAN_MODE", "vepa")]}
        kind = {"attrs": [("IFLA_INFO_KIND", "macvlan"), ("IFLA_INFO_DATA", mode)]}
        body = encode(ifinfmsg, {"IFLA_LINKINFO": kind}, index=link)
        self._netlink.change([Request(rtnl.RTM_NEWLINK, 0, body)])
        self._configure()
        return True

    def mute(self, is_muted: bool) -> None:
        """The kernel's MLD reports would draw the MAC back from the successor's switch port."""
        if is_muted != self._is_muted and self._family == 6:
            self._is_muted, mark = is_muted, self._reaper.mark
            group = u32(IFLA_GROUP, muted(mark) if is_muted else mark)
            self._netlink.change([set_link(self.number, group)])

    def close(self) -> None:
        """Discard the link. It can still be brought up again."""
        self._reaper.discard(self.number)

    def _create(self) -> None:
        # In its default mode, VEPA, a macvlan lets the parent hear others that use the same MAC.
        settings = {"IFLA_LINK": self._parent, "IFLA_ADDRESS": self.mac.hex(":")}
        self.number = self._reaper.make_link(self.name, "macvlan", settings)
        # A value that has never been set would go on following conf.default.
        self._netlink.insist([set_link(self.number, ipv4_settings(_SETTINGS))])
        # A node without IPv6 refuses this, and has no need of it.
        mode = attribute(socket.AF_INET6, attribute(_IFLA_INET6_ADDR_GEN_MODE, _NO_ADDRESS))
        self._netlink.change([set_link(self.number, attribute(IFLA_AF_SPEC, mode))])
        self._configure()

    def _configure(self) -> None:
        if drift := self._drift(4):
            self._netlink.insist([set_link(self.number, ipv4_settings(drift))])
        # Netlink cannot set these, and a pod cannot write them. Then the router names the setting.
        for name, value in self._drift(6).items() if self._family == 6 else ():
            with suppress(OSError):
                sysctl_file("ipv6/conf", self.name, name).write_text(str(value))

    def _drift(self, family: int) -> dict[str, int]:
        """The settings that are not as they should be, with their right values."""
        wanted, folder = _SETTINGS if family == 4 else {"disable_ipv6": 0}, f"ipv{family}/conf"
        # A gateway's packets come in by this link, so it has to forward if its parent does.
        with suppress(OSError):
            if sysctl(folder, socket.if_indextoname(self._parent), "forwarding"):
                wanted = wanted | {"forwarding": 1}
        return {k: value for k, value in wanted.items() if sysctl(folder, self.name, k) != value}
