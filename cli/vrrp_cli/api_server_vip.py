"""What a router for the API server has, whether it is printed anew or imported from kube-vip."""

import secrets
from typing import Any

Document = dict[str, Any]


def readyz(port: int) -> Document:
    return {"httpGet": {"scheme": "HTTPS", "port": port, "path": "/readyz"}}


def spec(addresses: list[str], fields: Document, check: Document) -> Document:
    # A move cuts the new holder's own watches, so a node that returns does not cause one.
    head = {"addresses": addresses, "preempt": False}
    return head | fields | {"checks": [check | {"failureThreshold": 2}]}


def secret_with_new_key(name: str) -> Document:
    head = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}}
    return head | {"stringData": {"key-1": secrets.token_hex(32)}}
