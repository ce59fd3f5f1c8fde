"""Asks the operator to keep a router's addresses on one node, and follows the move."""

import time
from typing import NamedTuple

from vrrp_api import client
from vrrp_api.client import Api, Object
from vrrp_api.names import MOVE_ANNOTATION
from vrrp_api.router_rules import OWNER
from vrrp_api.states import State

_NO_FAULTS = ("MovedAway", "Excluded")


class CannotMove(Exception):
    pass


class Moved(NamedTuple):
    outcome: str
    """What to tell the user."""
    former_holders: dict[str, str | None]
    """By the name of each router of the group; None for one that has not left a node."""


def move(api: Api, name: str, node: str | None, timeout: float) -> Moved:
    """With no node, undo it. Raises `CannotMove` or `ApiError`."""
    routers = client.ROUTERS.path()
    router = api.get(path := f"{routers}/{name}")
    group = router["spec"].get("group")
    together = (
        [r for r in api.get(routers)["items"] if r["spec"].get("group") == group]
        if group
        else [router]
    )
    for each in together if node else ():
        _check(each, str(node))
    for each in together:
        patch = {"metadata": {"annotations": {MOVE_ANNOTATION: node}}}
        api.merge(f"{routers}/{each['metadata']['name']}", patch)
    end = time.monotonic() + timeout
    while not _is_done(router := api.get(path), node):
        if time.monotonic() >= end:
            holder = router.get("status", {}).get("activeNode", "no node")
            raise CannotMove(f"after {timeout:g} s it is on {holder}; the request stands")
        time.sleep(0.1)
    holder = router["status"]["activeNode"]
    how_long = f"until `move {name} --undo`" if node else "and free to move"
    before = {r["metadata"]["name"]: r.get("status", {}).get("activeNode") for r in together}
    former = {each: None if was == holder else was for each, was in before.items()}
    return Moved(f"on {holder}, {how_long}", former)


def _check(router: Object, node: str) -> None:
    name, members = router["metadata"]["name"], router.get("status", {}).get("members", ())
    by_node = {member["node"]: member for member in members if "node" in member}
    if not (member := by_node.get(node)):
        raise CannotMove(
            f"{node} is not a member of {name}, which has {', '.join(by_node) or 'none'}"
        )
    if any(other.get("priority") == OWNER for other in members if other is not member):
        raise CannotMove(f"{name} has an owner, which never lets go")
    unfit = member.get("standing") if member.get("standing") not in _NO_FAULTS else None
    if member["state"] not in (State.ACTIVE, State.BACKUP) or unfit or member.get("message"):
        cause = f": {member['message']}" if "message" in member else ""
        raise CannotMove(f"{node} is not fit for {name}: it is {unfit or member['state']}{cause}")


def _is_done(router: Object, node: str | None) -> bool:
    status, spec = router.get("status", {}), router["spec"]
    members = status.get("members", ())
    if not any(
        c["type"] == "Ready" and c["status"] == "True" for c in status.get("conditions", ())
    ):
        return False
    if node:
        others = (member for member in members if member.get("node") not in (node, None))
        return status.get("activeNode") == node and all("standing" in each for each in others)
    if (
        any(member.get("standing") == "MovedAway" for member in members)
        or "activeNode" not in status
    ):
        return False
    fit = (
        m
        for m in members
        if m["state"] in (State.ACTIVE, State.BACKUP) and not {"standing", "message"} & m.keys()
    )
    returns = spec.get("preempt", True) and spec.get("preemptDelay", "0s") == "0s"
    return not returns or next(fit, {"state": "Active"})["state"] == "Active"
