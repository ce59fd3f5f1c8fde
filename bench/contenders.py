"""Three members of one router, run by kube-vrrp or by keepalived."""

import gc
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

from tests.netns.keepalived import Keepalived
from tests.netns.site import VIP, Site
from vrrp_cli.lab.lan import Lan

# A pause of the prober's thread would be counted as outage.
gc.disable()
sys.setswitchinterval(0.0002)

PRIORITIES = (200, 150, 100)


def kube_vrrp(site, milliseconds, **spec):
    site.write(site.router(advertInterval=f"{milliseconds}ms", **spec))
    return list(site.speakers.values())


def keepalived(site, milliseconds):
    hosts = [speaker.host for speaker in site.speakers.values()]
    members = [Keepalived(host, site.folder) for host in hosts]
    for member, priority in zip(members, PRIORITIES, strict=True):
        peers = "\n".join(host.address for host in hosts if host is not member.host)
        member.write(
            f"virtual_router_id 51\npriority {priority}\nadvert_int {milliseconds / 1000}\n"
            f"unicast_src_ip {member.host.address}\nunicast_peer {{\n{peers}\n}}\n"
            f"virtual_ipaddress {{\n{VIP}/32\n}}"
        )
    return members


CONTENDERS = {"kube-vrrp": kube_vrrp, "keepalived": keepalived}


@contextmanager
def running(contender, milliseconds=100, **spec):
    """Yields the site and its members, once the first of them holds the VIP."""
    with tempfile.TemporaryDirectory() as folder, Lan() as lan:
        site = Site(lan, Path(folder))
        with closing(site):
            members = CONTENDERS[contender](site, milliseconds, **spec)
            for member in members:
                member.start()
            site.wait_for_holders("a", *spec.get("addresses", ()))
            yield site, members
