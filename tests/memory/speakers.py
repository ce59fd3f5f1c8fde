"""Speakers that do as they are told, with no network: the best that may claim is the Active."""

from functools import partial
from ipaddress import ip_interface, ip_network

from tests.memory.objects import NAMESPACE


def answer(server, node, subnets=None):
    if speaker := server.get("speakers", node, NAMESPACE):
        server.edit("speakers", node, {"status": status_for(speaker, subnets)}, NAMESPACE)


def status_for(speaker, subnets=None):
    """With which a healthy speaker would answer its present spec. `subnets` has each node's."""
    meta = speaker["metadata"]
    states = [_state(meta["name"], each, subnets) for each in speaker["spec"].get("routers", ())]
    status = {"observedGeneration": meta["generation"], "routers": states, "readsShortPorts": True}
    return status | ({"subnets": subnets[meta["name"]]} if subnets else {})


def _shortfall(node, spec, subnets):
    if not subnets:
        return 0
    vip = ip_interface(spec["addresses"][0]).ip
    return int(not any(vip in ip_network(each) for each in subnets[node]))


def _state(node, assignment, subnets):
    rollout = assignment["rollout"]
    avoided = [each["node"] for each in rollout.get("avoided", ())]
    serving = [each for each in rollout.get("departing", ()) if each.get("serves", True)]
    members = [m for m in assignment["spec"]["members"] + serving if "node" in m]
    joining = rollout.get("joining", ())
    shortfall = partial(_shortfall, spec=assignment["spec"], subnets=subnets)

    def rank(member):
        name = member["node"]
        return name in joining, shortfall(name), name in avoided, -member["priority"]

    best = min(members, key=rank)
    state = {"name": assignment["name"], "revision": rollout["revision"], "reason": "Told"}
    state |= {"shortfall": shortfall(node), "unfaced": "it does not face it"} if subnets else {}
    state["source"] = next(member["address"] for member in members if member["node"] == node)
    is_best = best["node"] == node
    return state | (
        {"state": "Active"} if is_best else {"state": "Backup", "hears": best["address"]}
    )
