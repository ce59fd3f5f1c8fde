"""Whether this node can serve a router, on which link each address belongs, and where it speaks."""

from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address, ip_interface
from typing import NamedTuple

from vrrp_api.states import Reason
from vrrp_speaker.kernel.inventory import SUBNETS, Subject
from vrrp_speaker.kernel.records import IP, Address, Cidr, Link
from vrrp_speaker.kernel.view import View
from vrrp_speaker.protocol.config import OWNER
from vrrp_speaker.settings import RouterConfig


class Placement(NamedTuple):
    links: dict[Cidr, Link]
    owned: frozenset[Cidr]
    """The VIPs that are the node's own addresses. They are neither added nor removed."""
    advert_link: Link
    source: IP


class Unfit(Exception):
    """This node cannot serve the router as things stand."""

    def __init__(self, reason: Reason, message: str) -> None:
        self.reason, self.message = reason, message


@contextmanager
def unfit_if_refused(reason: Reason, attempt: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Unfit(reason, f"cannot {attempt}: {error.strerror}") from None


def is_link_local(address: IP) -> bool:
    return address.version == 6 and address.is_link_local


def place(
    config: RouterConfig, view: View, before: Placement | None, subjects: set[Subject]
) -> Placement:
    """Raises `Unfit`. `before` is the last placement that worked.

    All that the outcome depends on is added to `subjects`, even if it is `Unfit`.
    """
    source = ip_address(config.source)
    cidrs = [ip_interface(address) for address in config.addresses]
    subjects.update((source, config.interface or SUBNETS, *(cidr.ip for cidr in cidrs)))
    subjects.update(link.name for link in (before.links.values() if before else ()))
    home = _home(source, config.interface, view)
    links: dict[Cidr, Link] = {}
    # A link-local address fits every link, and goes with the first other one of its family.
    for cidr in sorted(cidrs, key=is_link_local):
        if config.interface:
            link = _named(config.interface, view)
        elif is_link_local(cidr):
            link = next((link for other, link in links.items() if other.version == 6), home)
        elif found := _facing(cidr.ip, home, view):
            link = found
        elif before and cidr in before.links:
            # A flushed link has lost the routes that showed it, and is still the right one.
            link = _named(before.links[cidr].name, view)
        else:
            link = home
        links[cidr] = link
    subjects.update(link.number for link in (home, *links.values()))
    for link in (home, *links.values()):
        if not link.up:
            raise Unfit(Reason.LINK_DOWN, f"{link.name} is down")
    owned = frozenset(cidr for cidr in cidrs if _is_owned(cidr.ip, links[cidr], config, view))
    if config.is_multicast:
        home = links[cidrs[0]]
        source = _multicast_source(source, home, config.family, view)
    return Placement(links, owned, home, source)


def own_ipv4(link: Link, view: View) -> IP | None:
    return next((a.cidr.ip for a in view.own_on(link.number) if a.cidr.version == 4), None)


def _own(ip: IP, view: View) -> list[Address]:
    return list(filter(view.is_own, view.with_ip(ip)))


def _home(source: IP, interface: str | None, view: View) -> Link:
    """The link with the member's address."""
    if source.is_unspecified and interface:
        return _named(interface, view)
    if not (found := _own(source, view)):
        raise Unfit(
            Reason.MEMBER_ADDRESS_MISSING, f"the member address {source} is not on this node"
        )
    address = max(found, key=lambda address: view.links[address.link].name == interface)
    if view.links[address.link].up:
        _check_usable(address, view)
    return view.links[address.link]


def _check_usable(address: Address, view: View) -> None:
    if view.addresses[address].tentative:
        message = f"{address.cidr.ip} has not passed duplicate address detection"
        raise Unfit(Reason.ADDRESS_TENTATIVE, message)


def _is_owned(ip: IP, link: Link, config: RouterConfig, view: View) -> bool:
    for other in view.with_ip(ip):
        if other.link == link.number:
            if config.priority != OWNER or not view.is_own(other):
                message = f"{ip} is already on {link.name}, and this speaker did not add it"
                raise Unfit(Reason.ADDRESS_IN_USE, message)
            _check_usable(other, view)
            return True
    return False


def _multicast_source(member: IP, link: Link, family: int, view: View) -> IP:
    """RFC 9568, section 7.2, asks for the link's own address, and in IPv6 a link-local one."""
    fitting = [
        address.cidr.ip
        for address in view.own_on(link.number)
        if address.cidr.version == family
        and is_link_local(address.cidr) == (family == 6)
        and not view.addresses[address].tentative
    ]
    if fitting and member not in fitting:
        return fitting[0]
    if fitting or (member.version == family == 4 and not member.is_unspecified):
        return member
    kind = "IPv4" if family == 4 else "usable link-local IPv6"
    raise Unfit(
        Reason.MEMBER_ADDRESS_MISSING, f"{link.name} has no {kind} address to advertise from"
    )


def _named(name: str, view: View) -> Link:
    if link := view.by_name.get(name):
        return link
    raise Unfit(Reason.INTERFACE_MISSING, f"this node has no interface {name!r}")


def _facing(ip: IP, home: Link, view: View) -> Link | None:
    """The link whose subnet has `ip`. Addresses come first: a held VIP hides its own route."""
    if subnets := [address for address in view.subnets if ip in address.cidr.network]:
        best = max(subnets, key=lambda a: (a.cidr.network.prefixlen, a.link == home.number))
        return view.links[best.link]
    return view.links.get(view.link_routed_to(ip) or 0)
