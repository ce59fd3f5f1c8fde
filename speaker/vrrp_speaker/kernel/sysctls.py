"""The node's settings that a router needs, and that are not ours to change."""

from collections.abc import Mapping

from vrrp_api.states import Reason
from vrrp_speaker.kernel.macvlans import Macvlan
from vrrp_speaker.kernel.placement import Unfit, is_link_local
from vrrp_speaker.kernel.records import Cidr, Link
from vrrp_speaker.kernel.view import sysctl
from vrrp_speaker.settings import RouterConfig

_REASON = Reason.SYSCTL_IN_THE_WAY
# With more than this in net.ipv4.conf.all, a macvlan answers ARP for too much or too little.
_MOST_FOR_MACVLANS = {"arp_filter": 0, "arp_ignore": 1}


def check(config: RouterConfig, links: Mapping[Cidr, Link | Macvlan]) -> None:
    """Raises `Unfit`."""
    if config.virtual_mac and any(cidr.version == 4 for cidr in links):
        for name, most in _MOST_FOR_MACVLANS.items():
            if sysctl("ipv4/conf/all", name) > most:
                message = f"virtualMAC needs net.ipv4.conf.all.{name} to be at most {most}"
                raise Unfit(_REASON, message)
    for name in {link.name for cidr, link in links.items() if cidr.version == 6}:
        if sysctl("ipv6/conf", name, "disable_ipv6"):
            raise Unfit(_REASON, f"net.ipv6.conf.{name}.disable_ipv6 is set")
    if config.router_adverts and config.router_adverts.lifetime:
        name = next(link.name for cidr, link in links.items() if is_link_local(cidr))
        # The kernel would tell hosts that this is no router, and they would drop their route.
        if not sysctl("ipv6/conf", name, "forwarding"):
            message = f"routerAdvertisements needs net.ipv6.conf.{name}.forwarding to be 1"
            raise Unfit(_REASON, message)
