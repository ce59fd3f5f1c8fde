"""The objects that the operator watches, cut down to what it needs of them."""

import json
from dataclasses import dataclass, field
from typing import Any

from vrrp_api import client, keys
from vrrp_api.client import Kind, Object
from vrrp_api.names import GENERATED_KEY_LABEL, POOL_ANNOTATION, SERVICES_LABEL, SPEAKER_POD_LABELS
from vrrp_api.problems import Refused
from vrrp_api.speaker import SpeakerSpec, SpeakerStatus
from vrrp_operator.planning import inputs
from vrrp_operator.services.observed import ObservedServices
from vrrp_operator.store import Store


@dataclass(frozen=True)
class Router:
    input: inputs.Router
    generation: int
    status: Object
    deleting: bool
    pool: str | None = None
    """Of one that the operator has made for Services."""


@dataclass(frozen=True)
class Speaker:
    uid: str
    generation: int
    spec: SpeakerSpec
    status: SpeakerStatus


@dataclass(frozen=True)
class Secret:
    input: inputs.Secret
    generated_for: str | None
    """The UID of the router for which the operator made it."""
    data: Object = field(repr=False)
    """Only of a generated one."""


@dataclass(frozen=True)
class Pod:
    node: str | None
    health: tuple[str, bool]


@dataclass(frozen=True)
class Template:
    """The chart's ConfigMap, which describes the speakers' DaemonSet and owns it."""

    uid: str
    daemon_set: Object


class Observed:
    def __init__(self, namespace: str, template: str, lease: str, is_default: bool) -> None:
        pods = ",".join(f"{key}={value}" for key, value in SPEAKER_POD_LABELS.items())
        named = {"fieldSelector": f"metadata.name={template}"}
        self.routers = Store(client.ROUTERS, None, _router)
        self.nodes = Store(Kind("v1", "nodes"), None, _node)
        self.speakers = Store(client.SPEAKERS, namespace, _speaker)
        not_helms = "type!=helm.sh/release.v1"
        self.secrets = Store(client.SECRETS, namespace, _secret, fieldSelector=not_helms)
        self.pods = Store(Kind("v1", "pods"), namespace, _pod, labelSelector=pods)
        self.templates = Store(Kind("v1", "configmaps"), namespace, _template, **named)
        daemon_sets = Kind("apps/v1", "daemonsets")
        self.daemon_sets = Store(daemon_sets, namespace, _uid_and_generation, **named)
        self.stores: list[Store[Any]] = list(vars(self).values())
        """Those on which the plan depends."""
        self.load_balancers = ObservedServices(is_default)
        leases, ours = Kind("coordination.k8s.io/v1", "leases"), f"metadata.name={lease}"
        self.leases: Store[Object] = Store(leases, namespace, dict, fieldSelector=ours)


def _is_ready(body: Object) -> bool:
    conditions = body.get("status", {}).get("conditions") or ()
    return any(c["type"] == "Ready" and c["status"] == "True" for c in conditions)


def _uid_and_generation(body: Object) -> tuple[str, int]:
    return body["metadata"]["uid"], body["metadata"]["generation"]


def _router(body: Object) -> Router:
    meta, status = body["metadata"], body.get("status", {})
    is_current = status.get("observedGeneration") == meta["generation"]
    memory = (status.get("vrid"), tuple(status.get("outsideSubnet", ())) if is_current else ())
    router = inputs.Router(
        meta["name"], body["spec"], meta["uid"], meta["creationTimestamp"], *memory
    )
    is_ours = SERVICES_LABEL in meta.get("labels", {})
    pool = meta.get("annotations", {}).get(POOL_ANNOTATION) if is_ours else None
    return Router(router, meta["generation"], status, "deletionTimestamp" in meta, pool)


def _node(body: Object) -> inputs.Node:
    addresses = body.get("status", {}).get("addresses") or ()
    taints = body.get("spec", {}).get("taints") or ()
    return inputs.Node(
        name=body["metadata"]["name"],
        internal_ips=tuple(a["address"] for a in addresses if a["type"] == "InternalIP"),
        external_ips=tuple(a["address"] for a in addresses if a["type"] == "ExternalIP"),
        labels=body["metadata"].get("labels", {}),
        ready=_is_ready(body),
        tainted=any(taint["effect"] != "PreferNoSchedule" for taint in taints),
        provider_id=body.get("spec", {}).get("providerID", ""),
    )


def _speaker(body: Object) -> Speaker:
    spec = SpeakerSpec.model_validate(body["spec"])
    status = SpeakerStatus.model_validate(body.get("status", {}))
    return Speaker(*_uid_and_generation(body), spec, status)


def _secret(body: Object) -> Secret:
    meta = body["metadata"]
    try:
        seen = inputs.Secret(meta["resourceVersion"], None, keys.from_secret(body).without_values())
    except Refused as refused:
        seen = inputs.Secret(meta["resourceVersion"], refused.problems[0])
    owners = [o["uid"] for o in meta.get("ownerReferences", ()) if o["kind"] == "VirtualRouter"]
    owner = owners[0] if owners and GENERATED_KEY_LABEL in meta.get("labels", {}) else None
    data = body.get("data", {}) if owner else {}
    return Secret(seen, owner, data)


def _pod(body: Object) -> Pod:
    return Pod(body["spec"].get("nodeName"), (body["metadata"]["uid"], _is_ready(body)))


def _template(body: Object) -> Template:
    return Template(body["metadata"]["uid"], json.loads(body["data"]["daemonset.json"]))
