"""From what the members say to faults, each with its cause and its cure."""

from collections.abc import Iterator
from typing import NamedTuple

from vrrp_cli.viewing.views import View


class Finding(NamedTuple):
    router: str | None
    node: str | None
    fault: str
    cause: str
    cure: str


_UNBLOCK = (
    "allow IP protocol 112 (or the UDP port) both ways between the members, or use `transport: UDP`"
)
_ALIKE = "give every router on this VRID the same setting"
_CURES = {
    "AdvertsBlocked": _UNBLOCK,
    "AdvertsBlockedOneWay": _UNBLOCK,
    "ClockSkew": "synchronise the clocks with NTP, or use `authentication.replay: Monotonic`",
    "KeyMismatch": "give every member the same keys or password, under the same ids",
    "VRIDClash": "give one of the groups another VRID, or list that router as a member",
    "VRIDInUse": "choose another `vrid`, or leave it to the operator",
    "ForeignHolder": "take the address off that host; for kube-proxy in IPVS mode set strictARP",
    "InterfaceMissing": "correct `interface`, or the member's own, or leave it out",
    "MissingCapability": "give the speaker NET_ADMIN and NET_RAW",
    "ReversePathFilter": "route the peer through the member's link, or set that rp_filter to 2",
    "ReportedAsNodeAddress": "start that kubelet with --node-ip, set to the node's own address",
    "PermissionDenied": "grant that call to the speaker's cloud identity, or correct its Secret",
    "EngineStarved": "lift the speaker's CPU limit, give it SYS_NICE or lengthen `advertInterval`",
    "LinkDown": "bring the link up, or check its cable",
    "MemberAddressMissing": "correct the member's address, or put it back on the node",
    "AddressInUse": "take the address from its other user, or choose another",
    "CheckFailed": "mend what the check tests, or the check",
    "NoAnswer": "see whether the node is up, and whether its speaker's pod reaches the API server",
    "NoBackup": "add a member, or mend the others",
    "Flapping": "find out why its link, its checks or its speaker keep failing",
    "NotObserved": "see whether the operator runs, and read its log",
    "SpeakerFailing": "read that pod's log",
    "TransportMismatch": _ALIKE,
    "VersionMismatch": _ALIKE,
    "IntervalMismatch": _ALIKE,
    "AddressMismatch": _ALIKE,
    "ChecksumMismatch": "set `checksum: Auto`",
}
_OTHERWISE = "change what the cause names"
# A member that does not hear another is a second holder, too.
_UNHEARD = ("AdvertsBlockedOneWay", "ForeignHolder")
_SYMPTOMS = {
    "AdvertsBlocked": ("ForeignHolder",),
    "AdvertsBlockedOneWay": ("ForeignHolder",),
    "ClockSkew": _UNHEARD,
    "KeyMismatch": _UNHEARD,
    "ReversePathFilter": _UNHEARD,
    "TransportMismatch": _UNHEARD,
}
# These come with a member's own fault, which says more.
_PASSING = ("Starting", "Moving", "ChecksPending", "GroupFault")


def finding(router: str | None, node: str | None, fault: str, cause: str) -> Finding:
    return Finding(router, node, fault, cause, _CURES.get(fault, _OTHERWISE))


def examine(view: View) -> list[Finding]:
    name = view["name"]
    found = [
        finding(name, member["node"], *each)
        for member in view["members"]
        if "node" in member
        for each in _of_member(member)
    ]
    faults = {each.fault for each in found}
    of_router = _of_router(view, is_explained=bool(faults - {"ForeignHolder"}))
    found += [finding(name, None, *each) for each in of_router]
    symptoms = {symptom for each in found for symptom in _SYMPTOMS.get(each.fault, ())}
    return [each for each in found if each.fault not in symptoms]


def of_pod(pod: View) -> Iterator[Finding]:
    """A speaker that cannot start has only its last words."""
    for container in pod.get("status", {}).get("containerStatuses", ()):
        state = container["state"]
        ended = state.get("terminated") or container["lastState"].get("terminated", {})
        cause = "".join(ended.get("message", "").strip().splitlines()[-1:])
        waiting = state.get("waiting", {}).get("reason", "ContainerCreating")
        if "running" not in state and (ended.get("exitCode") or waiting != "ContainerCreating"):
            yield of_last_words(pod["spec"].get("nodeName"), cause or waiting)


def of_last_words(node: str | None, cause: str) -> Finding:
    fault = "MissingCapability" if "capabilit" in cause else "SpeakerFailing"
    return finding(None, node, fault, cause.removeprefix("kube-vrrp: "))


def _of_member(member: View) -> Iterator[tuple[str, str]]:
    is_down = member["state"] in ("Fault", "Unknown") and member["reason"] not in _PASSING
    if is_down:
        yield member["reason"], member.get("message", "")
    if (cloud := member.get("cloud", {})).get("reason"):
        yield cloud["reason"], cloud["message"]
    if member.get("standing") == "Flapping":
        yield "Flapping", "it has lost the addresses three times in five minutes"
    for each in member.get("findings", ()):
        yield each["reason"], each["message"]
    for each in member.get("disagreements", ()):
        fault = {"Stranger": "VRIDClash", "NotHeard": "AdvertsBlockedOneWay"}.get(
            each["reason"], each["reason"]
        )
        if fault == "AuthenticationMismatch":
            fault = "ClockSkew" if "clock" in each["difference"] else "KeyMismatch"
        yield fault, f"{each['peer']} {each['difference']}"


def _of_router(view: View, is_explained: bool) -> Iterator[tuple[str, str]]:
    if view.get("isStale"):
        yield "NotObserved", "the status is not about the present spec"
    for condition in view.get("conditions", ()):
        kind, reason, message = condition["type"], condition["reason"], condition["message"]
        if kind == "Accepted" and reason != "Accepted":
            is_explained = True
            yield reason, message
        elif condition["status"] == "True" or reason in _PASSING:
            continue
        elif kind == "ConnectionsSynced":
            yield reason, message
        elif kind in ("Ready", "Redundant") and not is_explained:
            is_explained = True
            yield "AdvertsBlocked" if reason == "MultipleActive" else reason, message
