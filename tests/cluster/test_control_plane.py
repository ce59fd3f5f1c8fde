"""The cluster has one API server, on no node. So each node gets a relay to it instead."""

import shlex
import subprocess
import sys

from tests.cluster.harness import IMAGE, network
from tests.cluster.installation import until

API_VIP = "192.0.2.99"


def printed(*words):
    return subprocess.check_output(
        [sys.executable, "-P", "-m", "vrrp_cli", "control-plane", *words], text=True
    )


def test_kubectl_through_a_vip_that_outlives_its_holder(kube):
    members = [f"--member={name}={node.host.address}" for name, node in kube.nodes.items()]
    files = {
        "/var/lib/vip/file.yaml": printed("file", f"--address={API_VIP}", *members),
        "/var/lib/manifests/vip.yaml": printed(
            "pod", f"--image={IMAGE}", "--file=/var/lib/vip/file.yaml"
        ),
    }
    relay = [
        "busybox",
        "nc",
        "-ll",
        "-p",
        "6443",
        "-e",
        "busybox",
        "nc",
        network.CONTROL_ADDRESS,
        "6443",
    ]
    relays = {name: node.host.spawn(relay) for name, node in kube.nodes.items()}

    def answers():
        through = (
            f"--server=https://{API_VIP}:6443",
            f"--tls-server-name={network.CONTROL_ADDRESS}",
        )
        return (
            "Ready"
            in kube.kubectl(*through, "--request-timeout=2s", "get", "nodes", check=False).stdout
        )

    def holder(but=(), cut_off=()):
        """The one that is there both before and after kubectl gets its answer."""

        def settled():
            found = [name for name in kube.holders(API_VIP) if name not in cut_off]
            is_one = len(found) == 1 and found[0] not in but
            return (
                is_one
                and answers()
                and {*kube.holders(API_VIP)} - {*cut_off} == {*found}
                and found[0]
            )

        return until(settled, "kubectl to get through")

    try:
        kube.apply()
        kube.settled()
        for node in kube.nodes.values():
            for path, text in files.items():
                node.run(
                    "sh", "-c", f"mkdir -p $(dirname {path}); printf %s {shlex.quote(text)} >{path}"
                )
        until(
            lambda: kube.kubectl("get", "pods", "-n", "kube-system").stdout.count("Running") == 3,
            "the pods",
        )
        first = holder()
        relays[first].kill()
        second = holder(but=[first])
        kube.wait_for_condition("PeersAgree", "NoDifference")
        kube.settled()
        kube.nodes[second].host.cut_off()
        holder(but=[first], cut_off=[second])
    finally:
        for name, node in kube.nodes.items():
            relays[name].kill()
            node.run("rm", "-f", *files)
        until(lambda: not kube.holders(API_VIP), "the static pods to go")
