"""One router's addresses on this node, with the links and filters that go with them."""

from ipaddress import ip_interface
from math import inf

from vrrp_speaker.engine import sysctls
from vrrp_speaker.engine.node import Node
from vrrp_speaker.engine.placement import (
    Placement,
    is_link_local,
    own_ipv4,
    unfit_if_refused,
)
from vrrp_speaker.kernel.guard import Wishes
from vrrp_speaker.kernel.macvlans import Macvlan
from vrrp_speaker.kernel.view import Address, Cidr, Link, Losses
from vrrp_speaker.protocol import neighbours, router_adverts
from vrrp_speaker.protocol.config import OWNER
from vrrp_speaker.protocol.router_adverts import RouterAdvertConfig
from vrrp_speaker.settings import RouterConfig

# An IPv6 address mostly works within a millisecond, but on a busy node it takes tens of them.
_LOOK_AGAIN, _PATIENCE = 0.0002, 0.1


class Presence:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.carriers: dict[Cidr, Link | Macvlan] = {}
        """The link that has each address while the router holds them."""
        self.advert_carrier = 0
        """The number of the first address's."""
        self.due = inf
        """When to try `finish` again. Until that is done, the addresses must not be announced."""
        self._patient_until = inf
        self._to_add: list[Cidr] = []
        self._added: list[Address] = []
        self._held: set[Address] = set()
        self._raised: set[Macvlan] = set()
        self._is_screened = False

    def prepare(self, config: RouterConfig, placement: Placement) -> None:
        """Make all that is slow to make, so that a failover need not. Raises `Unfit`."""
        sysctls.check(config, placement.links)
        setting = "virtualMAC" if config.virtual_mac else "acceptMode or allowedPorts"
        if self._held and not self._is_screened:
            self._node.guard.hurry(self)
        self._is_screened = config.allowed_ports is not None
        with unfit_if_refused("NoPacketFilter", f"set up nftables for {setting}"):
            self._node.guard.wish(self, self._wishes(config, placement))
        if config.virtual_mac:
            self.carriers = {
                cidr: self._macvlan(link, cidr.version, config.vrid)
                for cidr, link in placement.links.items()
            }
            sysctls.check(config, self.carriers)
        else:
            self.carriers = dict(placement.links)
        if config.is_translated:
            self.carriers = {}
        self._first = ip_interface(config.addresses[0])
        # An owner's address stays where it is, and its macvlan gets a copy.
        self._to_add = [c for c in self.carriers if config.virtual_mac or c not in placement.owned]

    def suffered(self, lost: Losses | None) -> bool:
        if lost is None:
            return True
        return not lost.isdisjoint(self._held) or any(m.number in lost for m in self._raised)

    def hold(self, now: float, *, is_active: bool = False) -> None:
        """Add the addresses, or put them back. Raises `Unfit`."""
        if not self._held:
            self._node.guard.hurry(self)
        self._node.guard.commit()
        macvlans = {carrier for carrier in self.carriers.values() if isinstance(carrier, Macvlan)}
        self._raised |= macvlans
        for macvlan in macvlans:
            with unfit_if_refused("NoVirtualMAC", f"bring {macvlan.name} up"):
                macvlan.bring_up()
        self._added = [Address(self.carriers[cidr].number, cidr) for cidr in self._to_add]
        self._held.update(self._added)
        if self._first in self.carriers:
            self.advert_carrier = self.carriers[self._first].number
        with unfit_if_refused("CannotAddAddress", "add an address"):
            self._node.vips.hold(self, self._added)
        self._patient_until = now + _PATIENCE
        self.finish(now, is_active=is_active)

    def finish(self, now: float, *, is_active: bool) -> None:
        """Once the addresses work, give up what they replace. Raises `Unfit`."""
        if now < self._patient_until and not self._node.vips.all_work(self._added):
            self.due = now + _LOOK_AGAIN
            return
        self.due = inf
        if former := self._held.difference(self._added):
            if is_active and any(address.cidr in self.carriers for address in former):
                # It has moved to another link, and clients still send to the old one's MAC.
                self.announce()
            self._release(former)
            # In IPv6 a new prefix length does not make another address, so ours went with it.
            self.hold(now)
        elif spare := self._raised.difference(self.carriers.values()):
            self._lower(spare)
            self.tidy()

    def mute(self, is_muted: bool) -> None:
        for macvlan in self._raised:
            macvlan.mute(is_muted)

    def release(self) -> None:
        self.due = inf
        self._release(self._held)
        self._lower(self._raised)

    def tidy(self) -> None:
        """Give up the links that are no longer needed."""
        self._node.pool.keep_only(self, *self.carriers.values(), *self._raised)

    def close(self) -> None:
        self._node.pool.keep_only(self)
        self._node.guard.wish(self, None)

    def announce(self) -> None:
        for cidr, carrier in self.carriers.items():
            for frame in neighbours.announcements(cidr.packed, carrier.mac) if carrier.mac else ():
                self._node.frames.send(frame, carrier.name)

    @property
    def router_address(self) -> Cidr | None:
        """By which IPv6 hosts know this router."""
        return next(filter(is_link_local, self.carriers), None)

    def advertise_router(self, config: RouterAdvertConfig) -> None:
        if (source := self.router_address) and (mac := self.carriers[source].mac):
            frame = router_adverts.frame(config, source.packed, mac)
            self._node.frames.send(frame, self.carriers[source].name)

    def _macvlan(self, link: Link, family: int, vrid: int) -> Macvlan:
        node = self._node
        mac = neighbours.virtual_mac(family, vrid)
        with unfit_if_refused("NoVirtualMAC", f"make a macvlan on {link.name}"):
            macvlan = node.pool.take(self, Macvlan, node.bin, link.number, mac)
            macvlan.ensure()
        return macvlan

    def _wishes(self, config: RouterConfig, placement: Placement) -> Wishes | None:
        accepts = config.accept or config.priority == OWNER
        if accepts and not config.virtual_mac and config.allowed_ports is None:
            return None
        own_by_vip = {
            cidr.packed: own.packed if (own := own_ipv4(link, self._node.view)) else bytes(4)
            for cidr, link in placement.links.items()
            if cidr.version == 4 and cidr not in placement.owned
        }
        refused = frozenset(() if accepts else (cidr.packed for cidr in placement.links))
        wishes = Wishes(refused, own_by_vip if config.virtual_mac else None)
        if config.allowed_ports is None:
            return wishes
        screened = frozenset(cidr.packed for cidr in placement.links)
        return wishes._replace(screened=screened, ports=config.allowed_ports)

    def _release(self, addresses: set[Address]) -> None:
        for address in addresses:
            self._node.vips.release(self, address, taken_over=address in self._node.view.addresses)
        self._held = self._held - addresses

    def _lower(self, macvlans: set[Macvlan]) -> None:
        for macvlan in macvlans:
            macvlan.close()
        self._raised = self._raised - macvlans
