"""Removes what a speaker has made."""

from vrrp_speaker.kernel import macvlans, vips
from vrrp_speaker.kernel.guard import Guard
from vrrp_speaker.kernel.netlink import Netlink


def sweep(mark: int) -> None:
    netlink = Netlink()
    vips.remove_all(netlink, mark)
    macvlans.remove_all(netlink, mark)
    Guard(mark).remove()
