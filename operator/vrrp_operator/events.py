"""Events for what changed in a router's status."""

from collections.abc import Iterator
from typing import NamedTuple

from vrrp_api.client import Kind, Object
from vrrp_api.names import API_VERSION
from vrrp_api.status import RouterStatus
from vrrp_operator.planning.inputs import Router

# Kubernetes keeps the Events of cluster-scoped objects in the default namespace.
PATH = Kind("v1", "events").path("default")


class Event(NamedTuple):
    type: str
    reason: str
    message: str

    def body(self, router: Router, now: str) -> Object:
        subject = {"apiVersion": API_VERSION, "kind": "VirtualRouter"}
        return self._asdict() | {
            "apiVersion": "v1",
            "kind": "Event",
            "metadata": {"generateName": router.name[:40].rstrip(".-") + "-"},
            "involvedObject": subject | {"name": router.name, "uid": router.uid},
            "source": {"component": "kube-vrrp"},
            "firstTimestamp": now,
            "lastTimestamp": now,
            "count": 1,
        }


def changes(before: RouterStatus, after: RouterStatus) -> Iterator[Event]:
    if after.active_node and after.active_node != before.active_node:
        origin = f", after {before.active_node}" if before.active_node else ""
        yield Event("Normal", "ActiveChanged", f"node {after.active_node} is Active{origin}")
    earlier = {condition.type: condition for condition in before.conditions or ()}
    told = set()
    for now in after.conditions or ():
        was = earlier.get(now.type)
        if (was and (was.status, was.reason) == (now.status, now.reason)) or now.reason in told:
            continue
        told.add(now.reason)
        if now.type == "Accepted":
            yield Event(
                "Normal" if now.reason == "Accepted" else "Warning", now.reason, now.message
            )
        elif now.status == "False" and was and now.reason not in ("Starting", "Moving"):
            yield Event("Warning", now.reason, now.message)
