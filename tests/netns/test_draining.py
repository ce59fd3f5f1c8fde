"""Long-lived TCP sessions, busy and idle, across planned moves."""

import pytest

from tests.netns.drains import prefer, start, wait_for_drain
from tests.netns.site import FAR_VIP, FAR_VIP6, VIP, VIP6, mac, neighbour, run, sysctl
from vrrp_cli.lab.sessions import answerer

KINDS = {
    "IPv4": {},
    "IPv6": {"addresses": [VIP6]},
    "both over UDP": {"addresses": [f"{VIP}/24", f"{VIP6}/64"], "transport": "UDP"},
    "virtual MAC": {"addresses": [f"{VIP}/24", f"{VIP6}/64"], "virtualMAC": True},
    "multicast": {"addresses": [VIP6, VIP], "virtualMAC": True, "transport": "Multicast"},
    "second link": {"addresses": [FAR_VIP, FAR_VIP6]},
}


@pytest.mark.parametrize("spec", KINDS.values(), ids=KINDS)
def test_a_move_keeps_every_session_until_it_ends(site, spec):
    vips = [address.partition("/")[0] for address in spec.get("addresses", [VIP])]
    link = "eth1" if FAR_VIP in vips else "eth0"
    if link == "eth1":
        site.add_second_links()
    for speaker in site.speakers.values():
        sysctl(speaker.host, "ipv4/conf/all/rp_filter", 1)
    start(site, **spec)
    with site.sessions(*vips) as sessions:
        prefer(site, "bac", **spec)
        wait_for_drain(site.a, 20 * len(vips))
        for host in (site.client, site.a.host, site.b.host):
            run(host, "ip", "neighbour", "flush", "all")
        for vip, each in zip(vips, sessions, strict=True):
            assert each.census() == {"a": 20}
            assert answerer(site.client, vip) == "b"
            virtual = f"00:00:5e:00:0{1 + (':' in vip)}:33"
            holder = virtual if spec.get("virtualMAC") else mac(site.b.host, link)
            assert neighbour(site.client, vip) == holder
    for vip in vips:
        site.wait_for_holders("b", vip)
