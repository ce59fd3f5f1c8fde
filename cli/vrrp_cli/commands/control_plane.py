"""The commands that print a VIP for the API server, which needs no API to start."""

import secrets
from pathlib import PurePosixPath
from typing import Annotated

import typer
from typer import Option

from vrrp_cli.options import checked_name

app = typer.Typer(help="Print a static pod and its file, for an API server VIP.")

_STATE_DIR = "/run/kube-vrrp/control-plane"
_HEALTH_PORT = 9113


@app.command()
def file(
    address: Annotated[list[str], Option(help="The VIP. Give it twice for dual stack.")],
    member: Annotated[list[str], Option(help="NODE=ADDRESS, for each control-plane node.")],
    port: Annotated[int, Option(help="The API server's.")] = 6443,
    vrid: Annotated[int | None, Option(show_default="255, which the operator picks last")] = None,
) -> None:
    """Print the router and a new key. Make it once, and give every node the same."""
    import yaml

    from vrrp_api.names import API_VERSION, CONTROL_PLANE_VRID
    from vrrp_api.problems import Refused, parse
    from vrrp_api.router import RouterSpec

    pairs = [each.partition("=") for each in member]
    check = {"httpGet": {"scheme": "HTTPS", "port": port, "path": "/readyz"}, "failureThreshold": 2}
    spec = {
        "addresses": address,
        "vrid": CONTROL_PLANE_VRID if vrid is None else vrid,
        # A move cuts the new holder's own watches, so a node that returns does not cause one.
        "preempt": False,
        "members": [{"node": node, "address": own} for node, _, own in pairs],
        "authentication": {"secretName": "control-plane"},
        "checks": [check],
    }
    try:
        parse(RouterSpec, spec, "spec")
    except Refused as refused:
        raise typer.BadParameter(str(refused)) from None
    documents = (
        {"apiVersion": API_VERSION, "kind": "VirtualRouter", "spec": spec},
        {"apiVersion": "v1", "kind": "Secret", "stringData": {"key-1": secrets.token_hex(32)}},
    )
    named = ({"metadata": {"name": "control-plane"}} | document for document in documents)
    print(yaml.safe_dump_all(named), end="")


@app.command()
def pod(
    image: Annotated[str, Option(help="The kube-vrrp image.")],
    path: Annotated[
        str, Option("--file", help="Where the node has the file, in a folder of its own.")
    ] = "/etc/kube-vrrp/control-plane.yaml",
    name: Annotated[
        str, Option(help="With a new name it takes over from the old pod.", callback=checked_name)
    ] = "kube-vrrp-control-plane",
) -> None:
    """Print the static pod. It is the same on every node."""
    import yaml

    if not (given := PurePosixPath(path)).is_absolute() or len(given.parts) < 3:
        raise typer.BadParameter("must be an absolute path, in a folder", param_hint="--file")
    flags = {
        "node": "$(NODE_NAME)",
        "file": f"/etc/kube-vrrp/{given.name}",
        "state-dir": _STATE_DIR,
        "health-port": _HEALTH_PORT,
    }
    health = {"host": "127.0.0.1", "port": _HEALTH_PORT, "path": "/healthz"}
    container = {
        "name": "speaker",
        "image": image,
        "imagePullPolicy": "IfNotPresent",
        "args": ["speaker", "--take-over", *(f"--{flag}={value}" for flag, value in flags.items())],
        "env": [{"name": "NODE_NAME", "valueFrom": {"fieldRef": {"fieldPath": "spec.nodeName"}}}],
        "securityContext": {
            "runAsUser": 0,
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "seccompProfile": {"type": "RuntimeDefault"},
            "capabilities": {"drop": ["ALL"], "add": ["NET_ADMIN", "NET_RAW", "SYS_NICE"]},
        },
        "livenessProbe": {"httpGet": health, "timeoutSeconds": 5, "failureThreshold": 6},
        "resources": {"requests": {"cpu": "50m", "memory": "96Mi"}},
        "volumeMounts": [
            # The folder, since a mounted file would not follow an editor's rename.
            {"name": "file", "mountPath": "/etc/kube-vrrp", "readOnly": True},
            {"name": "state", "mountPath": _STATE_DIR},
        ],
    }
    spec = {
        "hostNetwork": True,
        "priorityClassName": "system-node-critical",
        # A kubelet does not look the class up.
        "priority": 2_000_001_000,
        "containers": [container],
        "volumes": [
            {"name": "file", "hostPath": {"path": str(given.parent), "type": "Directory"}},
            {"name": "state", "hostPath": {"path": _STATE_DIR, "type": "DirectoryOrCreate"}},
        ],
    }
    metadata = {"name": name, "namespace": "kube-system"}
    document = {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}
    print(yaml.safe_dump(document, sort_keys=False), end="")
