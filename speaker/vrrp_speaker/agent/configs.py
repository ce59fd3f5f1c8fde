"""From a resolved VirtualRouter to what the engine runs. Files and clusters share this path."""

from ipaddress import IPv4Interface
from math import ceil

from vrrp_api.fields import seconds
from vrrp_api.keys import Keyring
from vrrp_api.manifest import unresolved
from vrrp_api.problems import Refused
from vrrp_api.router import DEFAULT_INTERVAL, RouterSpec, priorities
from vrrp_speaker.protocol.config import RouterConfig


def config_for(node: str, name: str, spec: RouterSpec, keyring: Keyring) -> RouterConfig | None:
    """None if `node` is not a member. Raises `Refused` if `spec` is not resolved."""
    if missing := unresolved(spec):
        raise Refused(*missing)
    assert spec.members
    assert spec.vrid
    interval = seconds(spec.advert_interval or DEFAULT_INTERVAL)
    window = spec.authentication.window
    for member, priority in zip(spec.members, priorities(spec.members), strict=True):
        if member.node == node:
            return RouterConfig(
                name=name,
                vrid=spec.vrid,
                priority=priority,
                source=str(member.address),
                peers=[str(peer.address) for peer in spec.members if peer is not member],
                addresses=[str(IPv4Interface(address)) for address in spec.addresses],
                keys=keyring.keys,
                active_key=keyring.active,
                window=int(seconds(window)) if window else max(5, ceil(3 * interval)),
                interval=float(interval),
                preempt=spec.preempt,
                preempt_delay=float(seconds(spec.preempt_delay)),
                checksum=spec.checksum,
                interface=member.interface or spec.interface,
            )
    return None
