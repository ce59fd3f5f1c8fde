"""The cluster's addresses and routes."""

import json
from pathlib import Path

from tests.cluster.harness.programs import run

PREFIX_LENGTH = 24
CONTROL_ADDRESS = "192.0.2.10"
CLIENT_ADDRESS = "192.0.2.20"
NODE_ADDRESSES = {"a": "192.0.2.1", "b": "192.0.2.2", "c": "192.0.2.3"}
POD_NETWORK = "10.244.0.0/16"
POD_SUBNETS = {"a": "10.244.1.0/24", "b": "10.244.2.0/24", "c": "10.244.3.0/24"}
SERVICE_NETWORK = "10.96.0.0/16"
API_CLUSTER_IP = "10.96.0.1"
API_PORT = 6443
API_URL = f"https://{CONTROL_ADDRESS}:{API_PORT}"


def route_to_pods(host):
    for node, address in NODE_ADDRESSES.items():
        if node != host.name:
            run(host, "ip", "route", "replace", POD_SUBNETS[node], "via", address)


class NodeNetwork:
    """The namespace outlives a power loss, so what a kernel would forget is undone by hand."""

    def __init__(self, host):
        self._host = host
        with host.entered():
            Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
            files = Path("/proc/sys/net/ipv4/conf/eth0").iterdir()
            self._pristine_settings = {file: file.read_text() for file in files}

    def bring_up(self):
        self._host.reconnect()
        self._ip("link", "set", "eth0", "up")
        # A packet for a ClusterIP needs some route before kube-proxy's rules get to see it.
        self._ip("route", "replace", "default", "via", CONTROL_ADDRESS)
        route_to_pods(self._host)

    def forget(self):
        self._ip("link", "set", "eth0", "down")
        self._ip("address", "flush", "dev", "eth0")
        self._host.add_address(f"{self._host.address}/{PREFIX_LENGTH}")
        for link in json.loads(self._ip("-json", "link")):
            if link["ifname"] not in ("lo", "eth0"):
                # A pod's link may be vanishing by itself.
                run(self._host, "ip", "link", "delete", link["ifname"], check=False)
        run(self._host, "nft", "flush", "ruleset")
        with self._host.entered():
            for file, value in self._pristine_settings.items():
                if file.read_text() != value:
                    file.write_text(value)

    def _ip(self, *arguments):
        return run(self._host, "ip", *arguments).stdout
