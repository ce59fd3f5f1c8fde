"""Whether this node can serve a router, on which link each address belongs, and where it speaks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from ipaddress import ip_address, ip_interface
from typing import NamedTuple

from vrrp_speaker.kernel.view import IP, Address, Cidr, Link, View
from vrrp_speaker.protocol.config import OWNER
from vrrp_speaker.settings import RouterConfig


class Placement(NamedTuple):
    links: dict[Cidr, Link]
    owned: frozenset[Cidr]
    """The node's own addresses, which are neither added nor removed."""
    advert_link: Link
    source: IP


class Unfit(Exception):
    def __init__(self, reason: str, message: str) -> None:
        self.reason, self.message = reason, message


@contextmanager
def unfit_if_refused(reason: str, attempt: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Unfit(reason, f"cannot {attempt}: {error.strerror}") from None


def is_link_local(address: IP) -> bool:
    return address.version == 6 and address.is_link_local


def place(config: RouterConfig, view: View, before: Placement | None) -> Placement:
    """Raises `Unfit`. `before` is the last placement that worked."""
    source = ip_address(config.source)
    home = _home(source, config.interface, view)
    cidrs = [ip_interface(address) for address in config.addresses]
    links: dict[Cidr, Link] = {}
    # A link-local address fits every link, and goes with the first other one of its family.
    for cidr in sorted(cidrs, key=is_link_local):
        if config.interface:
            link = _named(config.interface, view.links)
        elif is_link_local(cidr):
            link = next((link for other, link in links.items() if other.version == 6), home)
        elif found := _facing(cidr.ip, home, view):
            link = found
        elif before and cidr in before.links:
            # A flushed link has lost the routes that showed it, and is still the right one.
            link = _named(before.links[cidr].name, view.links)
        else:
            link = home
        links[cidr] = link
    for link in (home, *links.values()):
        if not link.up:
            raise Unfit("LinkDown", f"{link.name} is down")
    owned = frozenset(cidr for cidr in cidrs if _is_owned(cidr.ip, links[cidr], config, view))
    if config.is_multicast:
        home = links[cidrs[0]]
        source = _multicast_source(source, home, config.family, view)
    return Placement(links, owned, home, source)


def own_ipv4(link: Link, view: View) -> IP | None:
    return next((a.cidr.ip for a in view.own.get(link.number, ()) if a.cidr.version == 4), None)


def _own(ip: IP, view: View) -> list[Address]:
    return [a for a in view.by_ip.get(ip, ()) if a in view.own.get(a.link, ())]


def _home(source: IP, interface: str | None, view: View) -> Link:
    """The link with the member's address."""
    if source.is_unspecified and interface:
        return _named(interface, view.links)
    if not (found := _own(source, view)):
        raise Unfit("MemberAddressMissing", f"the member address {source} is not on this node")
    address = max(found, key=lambda address: view.links[address.link].name == interface)
    if view.links[address.link].up:
        _check_usable(address, view)
    return view.links[address.link]


def _check_usable(address: Address, view: View) -> None:
    if view.addresses[address].tentative:
        message = f"{address.cidr.ip} has not passed duplicate address detection"
        raise Unfit("AddressTentative", message)


def _is_owned(ip: IP, link: Link, config: RouterConfig, view: View) -> bool:
    for other in view.by_ip.get(ip, ()):
        if other.link == link.number:
            if config.priority != OWNER or other not in _own(ip, view):
                message = f"{ip} is already on {link.name}, and this speaker did not add it"
                raise Unfit("AddressInUse", message)
            _check_usable(other, view)
            return True
    return False


def _multicast_source(member: IP, link: Link, family: int, view: View) -> IP:
    """RFC 9568, section 7.2: the link's own address, and in IPv6 a link-local one."""
    fitting = [
        address.cidr.ip
        for address in view.own.get(link.number, ())
        if address.cidr.version == family
        and is_link_local(address.cidr) == (family == 6)
        and not view.addresses[address].tentative
    ]
    if fitting and member not in fitting:
        return fitting[0]
    if fitting or (member.version == family == 4 and not member.is_unspecified):
        return member
    kind = "IPv4" if family == 4 else "usable link-local IPv6"
    raise Unfit("MemberAddressMissing", f"{link.name} has no {kind} address to advertise from")


def _named(name: str, links: Mapping[int, Link]) -> Link:
    for link in links.values():
        if link.name == name:
            return link
    raise Unfit("InterfaceMissing", f"this node has no interface {name!r}")


def _facing(ip: IP, home: Link, view: View) -> Link | None:
    """The link whose subnet has `ip`. Addresses come first: a held VIP hides its own route."""
    if subnets := [address for address in view.subnets if ip in address.cidr.network]:
        best = max(subnets, key=lambda a: (a.cidr.network.prefixlen, a.link == home.number))
        return view.links[best.link]
    return view.links.get(view.link_routed_to(ip) or 0)
