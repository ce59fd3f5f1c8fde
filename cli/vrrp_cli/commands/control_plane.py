"""The commands that print a VIP for the API server, which needs no API to start."""

from enum import StrEnum
from pathlib import PurePosixPath
from typing import Annotated, Any

import typer
from typer import Option

from vrrp_cli import api_server_vip
from vrrp_cli.options import checked_name

app = typer.Typer(help="Print a static pod and its file, for an API server VIP.")

_NAME = "control-plane"
_STATE_DIR = "/run/kube-vrrp/control-plane"
_FILE_DIR = "/etc/kube-vrrp"
_HEALTH_PORT = 9113


class Distribution(StrEnum):
    KUBEADM = "kubeadm"
    K3S = "k3s"
    RKE2 = "rke2"
    TALOS = "talos"


# Of the certificates that a node renews by itself, the kubelet's has the fewest rights.
_ROTATED = ("/var/lib/kubelet/pki/kubelet-client-current.pem", None)
_AGENTS = "/var/lib/rancher/{}/agent/client-kubelet.{}"
_KUBELETS_CERTIFICATE: dict[Distribution, tuple[str, str | None]] = {
    Distribution.KUBEADM: _ROTATED,
    Distribution.TALOS: _ROTATED,
    Distribution.K3S: (_AGENTS.format("k3s", "crt"), _AGENTS.format("k3s", "key")),
    Distribution.RKE2: (_AGENTS.format("rke2", "crt"), _AGENTS.format("rke2", "key")),
}


@app.command()
def file(
    address: Annotated[list[str], Option(help="The VIP. Give it twice for dual stack.")],
    member: Annotated[list[str], Option(help="NODE=ADDRESS, for each control-plane node.")],
    port: Annotated[int, Option(help="The API server's.")] = 6443,
    vrid: Annotated[int | None, Option(show_default="255, which the operator picks last")] = None,
    adopt: Annotated[
        bool, Option("--adopt", help="Take over a VIP that is already on a node, in place.")
    ] = False,
) -> None:
    """Print the router and a new key. Make it once, and give every node the same."""
    import yaml

    from vrrp_api.names import API_VERSION, CONTROL_PLANE_VRID
    from vrrp_api.problems import Refused, parse
    from vrrp_api.router import RouterSpec

    pairs = [each.partition("=") for each in member]
    fields = {
        "vrid": CONTROL_PLANE_VRID if vrid is None else vrid,
        "members": [{"node": node, "address": own} for node, _, own in pairs],
        "authentication": {"secretName": _NAME},
        **({"adopt": True} if adopt else {}),
    }
    spec = api_server_vip.spec(address, fields, api_server_vip.readyz(port))
    try:
        parse(RouterSpec, spec, "spec")
    except Refused as refused:
        raise typer.BadParameter(str(refused)) from None
    head = {"apiVersion": API_VERSION, "kind": "VirtualRouter", "metadata": {"name": _NAME}}
    documents = (head | {"spec": spec}, api_server_vip.secret_with_new_key(_NAME))
    print(yaml.safe_dump_all(documents), end="")


@app.command()
def pod(
    image: Annotated[str, Option(help="The kube-vrrp image.")],
    path: Annotated[
        str | None,
        Option(
            "--file",
            help="Where the node has the file, in a folder of its own.",
            show_default=f"{_FILE_DIR}/control-plane.yaml; on Talos in /var/lib/kube-vrrp",
        ),
    ] = None,
    name: Annotated[
        str, Option(help="With a new name it takes over from the old pod.", callback=checked_name)
    ] = "kube-vrrp-control-plane",
    distribution: Annotated[
        Distribution | None,
        Option(help="Ask /readyz with the kubelet's certificate, from where this one keeps it."),
    ] = None,
    client_cert: Annotated[
        str | None, Option(help="Ask /readyz with this PEM certificate of the node instead.")
    ] = None,
    client_key: Annotated[
        str | None, Option(help="Its key, if that is in a file of its own.")
    ] = None,
) -> None:
    """Print the static pod. It is the same on every node."""
    import yaml

    is_talos = distribution is Distribution.TALOS
    usual_folder = "/var/lib/kube-vrrp" if is_talos else _FILE_DIR
    given = _on_the_node(f"{usual_folder}/control-plane.yaml" if path is None else path, "file")
    credentials = _credentials(distribution, client_cert, client_key)
    flags = {
        "node": "$(NODE_NAME)",
        "file": f"{_FILE_DIR}/{given.name}",
        "state-dir": _STATE_DIR,
        "health-port": _HEALTH_PORT,
        **credentials,
    }
    health = {"host": "127.0.0.1", "port": _HEALTH_PORT, "path": "/healthz"}
    container: dict[str, Any] = {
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
            # As container_t it could neither read the node's files nor write the state folder.
            "seLinuxOptions": {"type": "spc_t", "level": "s0"},
            "capabilities": {"drop": ["ALL"], "add": ["NET_ADMIN", "NET_RAW", "SYS_NICE"]},
        },
        "livenessProbe": {"httpGet": health, "timeoutSeconds": 5, "failureThreshold": 6},
        "resources": {"requests": {"cpu": "50m", "memory": "96Mi"}},
        "volumeMounts": [
            # The folder, since a mounted file would not follow an editor's rename.
            {"name": "file", "mountPath": _FILE_DIR, "readOnly": True},
            {"name": "state", "mountPath": _STATE_DIR},
        ],
    }
    # The kubelet checks a type, and that of Talos does not see the folder from its container.
    file_type = {} if is_talos else {"type": "Directory"}
    volumes = [
        {"name": "file", "hostPath": {"path": str(given.parent), **file_type}},
        {"name": "state", "hostPath": {"path": _STATE_DIR, "type": "DirectoryOrCreate"}},
    ]
    # A folder shows renewed files too, and keeps its path since the kubelet's link is absolute.
    for number, folder in enumerate(sorted({str(each.parent) for each in credentials.values()})):
        if folder == _FILE_DIR == str(given.parent):
            continue
        if folder in (_FILE_DIR, _STATE_DIR):
            raise typer.BadParameter(
                f"the pod has another use for {folder}", param_hint="--client-cert"
            )
        volume = f"credentials-{number}"
        container["volumeMounts"].append({"name": volume, "mountPath": folder, "readOnly": True})
        volumes.append({"name": volume, "hostPath": {"path": folder}})
    spec = {
        "hostNetwork": True,
        "priorityClassName": "system-node-critical",
        # A kubelet does not look the class up.
        "priority": 2_000_001_000,
        "containers": [container],
        "volumes": volumes,
    }
    metadata = {"name": name, "namespace": "kube-system"}
    document = {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}
    print(yaml.safe_dump(document, sort_keys=False), end="")


def _credentials(
    distribution: Distribution | None, certificate: str | None, key: str | None
) -> dict[str, PurePosixPath]:
    """By the speaker's flags."""
    if certificate is None and key is not None:
        raise typer.BadParameter("needs --client-cert", param_hint="--client-key")
    if certificate is None and distribution:
        certificate, key = _KUBELETS_CERTIFICATE[distribution]
    files = {"client-cert": certificate, "client-key": key}
    return {flag: _on_the_node(path, flag) for flag, path in files.items() if path is not None}


def _on_the_node(path: str, flag: str) -> PurePosixPath:
    if not (given := PurePosixPath(path)).is_absolute() or len(given.parts) < 3:
        raise typer.BadParameter("must be an absolute path, in a folder", param_hint=f"--{flag}")
    return given
