"""Undoes what the operator has done to the nodes, before the chart is uninstalled."""

import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from vrrp_api import client
from vrrp_api.client import Api, ApiError, Kind, Object
from vrrp_api.names import LEASE, SPEAKER_NODE_LABEL, SPEAKER_POD_SELECTOR

_LEASES = Kind("coordination.k8s.io/v1", "leases")
# If the uninstall is given up, the operator goes on after this.
_LEASE_SECONDS = 120
_PATIENCE = 30


def run(api: Api, namespace: str, template: str) -> None:
    """Raises `ApiError`."""
    _silence_the_operator(api, namespace, template)
    speakers = client.SPEAKERS.path(namespace)
    for speaker in api.get(speakers)["items"]:
        api.replace_field(f"{speakers}/{_name(speaker)}", "spec", {})
    # A speaker that runs nothing has removed its stored plan, with the keys.
    pods = Kind("v1", "pods").path(namespace)
    _wait_until(lambda: all(map(_runs_nothing, api.get(speakers)["items"])), _PATIENCE / 3)
    for speaker in api.get(speakers)["items"]:
        api.delete(f"{speakers}/{_name(speaker)}")
    nodes = Kind("v1", "nodes").path()
    for node in api.get(nodes, labelSelector=SPEAKER_NODE_LABEL)["items"]:
        api.merge(f"{nodes}/{_name(node)}", {"metadata": {"labels": {SPEAKER_NODE_LABEL: None}}})
    for router in api.get(client.ROUTERS.path())["items"]:
        with suppress(ApiError):
            path = f"{client.ROUTERS.path()}/{_name(router)}/status"
            api.replace_field(path, "status", _last_status(router))
    # Those of a dead node stay until it is back, or deleted.
    _wait_until(
        lambda: not api.get(pods, labelSelector=SPEAKER_POD_SELECTOR)["items"], _PATIENCE / 2
    )


def _silence_the_operator(api: Api, namespace: str, template: str) -> None:
    leases, config_maps = _LEASES.path(namespace), Kind("v1", "configmaps").path(namespace)
    # Owned, so that the Lease goes with the chart and holds no new installation up.
    owners = [
        {"apiVersion": "v1", "kind": "ConfigMap", "name": template, "uid": each["metadata"]["uid"]}
        for each in api.get(config_maps, fieldSelector=f"metadata.name={template}")["items"]
    ]
    for lease in api.get(leases, fieldSelector=f"metadata.name={LEASE}")["items"]:
        spec = {"holderIdentity": "uninstall", "leaseDurationSeconds": _LEASE_SECONDS}
        api.merge(f"{leases}/{LEASE}", {"metadata": {"ownerReferences": owners}, "spec": spec})
        if lease["spec"].get("holderIdentity") not in (None, "uninstall"):
            # The leader looks four times in a term, and its writes end with the term in any case.
            term = lease["spec"].get("leaseDurationSeconds", 0)
            time.sleep(min(term, max(2, term / 4 + 1)))


def _name(body: Object) -> str:
    return str(body["metadata"]["name"])


def _runs_nothing(speaker: Object) -> bool:
    return not speaker.get("status", {}).get("routers")


def _last_status(router: Object) -> Object:
    """What the next installation needs, and no claim that the addresses are served."""
    status = router.get("status", {})
    condition = {
        "type": "Ready",
        "status": "False",
        "reason": "Uninstalled",
        "message": "kube-vrrp is not installed",
        "lastTransitionTime": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "observedGeneration": router["metadata"]["generation"],
    }
    kept = {name: status[name] for name in ("vrid", "secretName", "key") if name in status}
    return kept | {"observedGeneration": condition["observedGeneration"], "conditions": [condition]}


def _wait_until(condition: Callable[[], bool], seconds: float) -> None:
    end = time.monotonic() + seconds
    while not condition() and time.monotonic() < end:
        time.sleep(0.2)
