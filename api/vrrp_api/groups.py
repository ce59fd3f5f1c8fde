"""What routers must agree on to share one election."""

from vrrp_api.fields import seconds
from vrrp_api.problems import Problem
from vrrp_api.router import DEFAULT_REPLICAS, RouterSpec, priorities


def _shared(spec: RouterSpec) -> dict[str, object]:
    ranks = zip(spec.members or (), priorities(spec.members or ()), strict=True)
    return {
        "version": spec.version,
        "advertInterval": spec.interval,
        "preempt": spec.preempt,
        "preemptDelay": seconds(spec.preempt_delay),
        "members": {member.node: rank for member, rank in ranks if member.node},
        "nodeSelector": spec.node_selector,
        "preferredNodes": spec.preferred_nodes,
        "replicas": spec.replicas or DEFAULT_REPLICAS,
    }


def conflict(spec: RouterSpec, other: RouterSpec, other_name: str) -> Problem | None:
    """Between two routers of one group."""
    ours, theirs = _shared(spec), _shared(other)
    who = f"VirtualRouter {other_name}, which is in group {spec.group} too"
    for field, value in ours.items():
        if value != theirs[field]:
            what = "have the nodes and priorities of" if field == "members" else "be that of"
            return Problem(f"spec.{field}", f"must {what} {who}", "GroupConflict")
    if spec.conntrack_sync and other.conntrack_sync:
        cause = f"is also set in {who}; one covers the whole group"
        return Problem("spec.conntrackSync", cause, "GroupConflict")
    return None
