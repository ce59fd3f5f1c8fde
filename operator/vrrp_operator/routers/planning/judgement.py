"""The verdict on one condition of a VirtualRouter, and the phrases that several conditions use."""

from typing import NamedTuple

from vrrp_api.router import DEFAULT_UDP_PORT, RouterSpec
from vrrp_operator.routers.planning.member_views import MemberView


class Judgement(NamedTuple):
    holds: bool | None
    """None if it is not known."""
    reason: str
    message: str


def remedy(spec: RouterSpec) -> str:
    """For members that do not hear each other."""
    where = " (in the cloud's security group or firewall)" if spec.cloud else ""
    if spec.transport == "UDP":
        return f"allow UDP port {spec.udp_port or DEFAULT_UDP_PORT} between them{where}"
    what = "multicast of IP protocol 112" if spec.transport == "Multicast" else "IP protocol 112"
    return f"allow {what} between them or use `transport: UDP`{where}"


def states(views: list[MemberView]) -> str:
    lines = (view.status(None) for view in views)
    return "; ".join(
        f"{m.node or m.address} is {m.state}" + (f": {m.message}" if m.message else "")
        for m in lines
    )
