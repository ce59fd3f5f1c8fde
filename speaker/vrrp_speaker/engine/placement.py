"""Whether this node can serve a router, and on which link each address belongs."""

from collections.abc import Mapping
from ipaddress import IPv4Address, IPv4Interface

from vrrp_speaker.kernel.view import Address, Link, View
from vrrp_speaker.kernel.vips import is_mark
from vrrp_speaker.protocol.config import RouterConfig

Placement = dict[IPv4Interface, Link]


class Unfit(Exception):
    def __init__(self, reason: str, message: str) -> None:
        self.reason, self.message = reason, message


def place(config: RouterConfig, view: View, mark: int, before: Placement) -> Placement:
    """Raises `Unfit`. `before` is the last placement that worked."""
    source = IPv4Address(config.source)
    own = [
        a for a, metric in view.addresses.items() if not is_mark(metric) and a.link in view.links
    ]
    home = next((view.links[a.link] for a in own if a.cidr.ip == source), None)
    if home is None:
        raise Unfit("MemberAddressMissing", f"the member address {source} is not on this node")
    placement = {}
    for cidr in map(IPv4Interface, config.addresses):
        if config.interface:
            link = _named(config.interface, view.links)
        elif found := _facing(cidr.ip, own, home, view):
            link = found
        else:
            # A flushed link has lost the routes that showed it, and is still the right one.
            link = _named(before[cidr].name, view.links) if cidr in before else home
        for other, metric in view.addresses.items():
            if metric != mark and other.link == link.number and other.cidr.ip == cidr.ip:
                message = f"{cidr.ip} is already on {link.name}, and this speaker did not add it"
                raise Unfit("AddressInUse", message)
        placement[cidr] = link
    for link in (home, *placement.values()):
        if not link.up:
            raise Unfit("LinkDown", f"{link.name} is down")
    return placement


def _named(name: str, links: Mapping[int, Link]) -> Link:
    for link in links.values():
        if link.name == name:
            return link
    raise Unfit("InterfaceMissing", f"this node has no interface {name!r}")


def _facing(ip: IPv4Address, own: list[Address], home: Link, view: View) -> Link | None:
    """The link whose subnet has `ip`. Addresses come first: a held VIP hides its own route."""
    subnets = [a for a in own if ip in a.cidr.network and a.cidr.network.prefixlen < 32]
    if subnets:
        best = max(subnets, key=lambda a: (a.cidr.network.prefixlen, a.link == home.number))
        return view.links[best.link]
    return view.links.get(view.link_routed_to(ip) or 0)
