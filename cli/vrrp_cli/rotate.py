"""Asks the operator for a new key, and follows the rotation in the router's status."""

import secrets
import time

from vrrp_api import client
from vrrp_api.client import Api, Object
from vrrp_api.names import ROTATE_ANNOTATION


class CannotRotate(Exception):
    pass


def rotate(api: Api, name: str, timeout: float) -> str:
    """Return what to tell the user. Raises `CannotRotate` or `ApiError`."""
    path = f"{client.ROUTERS.path()}/{name}"
    _check(api.get(path)["spec"])
    request, end = secrets.token_hex(8), time.monotonic() + timeout
    router = api.merge(path, {"metadata": {"annotations": {ROTATE_ANNOTATION: request}}})
    if not timeout:
        return "a new key is asked for"
    while time.monotonic() < end:
        time.sleep(0.2)
        router = api.get(path)
        key = router.get("status", {}).get("key", {})
        if key.get("request") == request and not key.get("rotating"):
            return f"key {key['id']} signs, and the old one is retired"
    conditions = router.get("status", {}).get("conditions", ())
    causes = [
        condition["message"]
        for condition in conditions
        if condition["type"] in ("Accepted", "Settled") and condition["status"] == "False"
    ]
    cause = "; ".join(causes) or "the operator has not answered"
    raise CannotRotate(f"not done after {timeout:g} s ({cause}); the request stands")


def _check(spec: Object) -> None:
    auth = spec.get("authentication", {})
    if auth.get("type", "HMAC") != "HMAC":
        raise CannotRotate(f"it has no HMAC key: spec.authentication.type is {auth['type']}")
    if secret := auth.get("secretName"):
        raise CannotRotate(f"Secret {secret} is yours; put a new key in it, and the router follows")
    if not all("node" in member for member in spec.get("members", ())):
        cure = "keep the keys in a Secret of your own, and change them on both sides"
        raise CannotRotate(f"its outside members would not get the new key; {cure}")
