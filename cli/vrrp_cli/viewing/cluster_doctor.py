"""Examines a cluster: the operator, the speakers' pods, the routers, the Services and the pools.

A status is only as good as the operator that writes it, so the operator comes first.
"""

import json
import time
from collections.abc import Iterator
from contextlib import suppress

from vrrp_api import client
from vrrp_api.client import ApiError, Object
from vrrp_api.names import (
    LEASE,
    LOAD_BALANCER_CLASS,
    OPERATOR_SELECTOR,
    REMOVAL_IDENTITY,
    SERVICE_CONDITION,
    SPEAKER_POD_SELECTOR,
    TROUBLES_ANNOTATION,
)
from vrrp_cli.viewing import doctor, neighbours, views
from vrrp_cli.viewing.doctor import Finding, finding
from vrrp_cli.viewing.survey import Survey
from vrrp_operator.pods import age, condition_of, fault_of, node_of
from vrrp_operator.services.planning.requests import read_request

_LONGEST_WAIT_FOR_THE_LEASE = 20
_REFUSERS = {"PodSecurity": "PodSecurity", "any security context constraint": "NoSCC"}


def examine(survey: Survey, router: str | None) -> list[Finding]:
    """With `router`, no other router, Service or pool. Raises `ApiError` or `NoView`."""
    try:
        routers = views.from_cluster(survey, router)
    except views.NotAllowed:
        routers = []
    except ApiError as error:
        if error.status != 404:
            raise
        return [finding(None, None, "NotInstalled", str(error))]
    found = [*_of_speakers(survey), *(each for view in routers for each in doctor.examine(view))]
    found += list(neighbours.behind(survey, found))
    found += [] if router else [*_of_pools(survey), *_of_services(survey)]
    # The operator also tells of what it has already put in a condition.
    told = {each.cause for each in found}
    found[:0] = [each for each in _of_operator(survey) if each.cause not in told]
    unseen = (f"you may not list {what}, so it was not examined" for what in survey.denied)
    return found + [finding(None, None, "NotAllowed", cause) for cause in unseen]


def _of_operator(survey: Survey) -> Iterator[Finding]:
    pods = survey.here(client.PODS, labelSelector=OPERATOR_SELECTOR)
    living = [pod for pod in pods or () if "deletionTimestamp" not in pod["metadata"]]
    for pod in living:
        name, node = pod["metadata"]["name"], pod["spec"].get("nodeName")
        if fault := fault_of(pod, "OperatorFailing"):
            yield finding(None, node, *fault, about=f"Pod {name}")
        elif condition_of(pod, "Ready").get("status") != "True":
            cause = "it is starting or stuck, or it cannot read the cluster or write the Lease"
            yield finding(None, node, "OperatorNotReady", cause, about=f"Pod {name}")
    if (lease := _lease(survey)) is None:
        return
    holder = lease.get("spec", {}).get("holderIdentity")
    if holder == REMOVAL_IDENTITY:
        yield finding(None, None, "NoLeader", "`remove-speakers` has stopped it for two minutes")
    elif holder and _is_renewed(survey, lease):
        with suppress(ValueError, KeyError, TypeError):
            note = json.loads(lease["metadata"]["annotations"][TROUBLES_ANNOTATION])
            for cause in note["troubles"] if note["holder"] == holder else ():
                yield finding(None, None, "OperatorStalled", str(cause))
    elif survey.deployments == []:
        yield finding(None, None, "NoOperator", "no namespace that you may read has its Deployment")
    elif pods is not None and not living:
        failure = condition_of((survey.deployments or [{}])[0], "ReplicaFailure").get("message")
        yield finding(None, None, "NoOperator", failure or "its Deployment has no pod")
    else:
        who = f"pod {holder.partition('_')[0]} has stopped renewing" if holder else "no pod holds"
        yield finding(
            None, None, "NoLeader", f"{who} the Lease, so every status may be out of date"
        )


def _lease(survey: Survey) -> Object | None:
    """Empty if there is none, and None if it may not be read."""
    found = survey.here(client.LEASES, fieldSelector=f"metadata.name={LEASE}")
    return None if found is None else next(iter(found), {})


def _is_renewed(survey: Survey, lease: Object) -> bool:
    """Our clock may differ from the leader's, so a Lease that looks old is watched for a while."""
    spec = lease["spec"]
    term, renewed = spec.get("leaseDurationSeconds", 0), spec.get("renewTime")
    if renewed and abs(age(renewed)) < term:
        return True
    end = time.monotonic() + min(term + 1, _LONGEST_WAIT_FOR_THE_LEASE)
    while time.monotonic() < end:
        time.sleep(0.25)
        if (_lease(survey) or lease)["spec"].get("renewTime") != renewed:
            return True
    return False


def _of_speakers(survey: Survey) -> Iterator[Finding]:
    if (pods := survey.here(client.PODS, labelSelector=SPEAKER_POD_SELECTOR)) is None:
        return
    for pod in pods:
        if fault := fault_of(pod, "SpeakerFailing"):
            yield doctor.of_pod(node_of(pod), *fault)
    busy = (each for each in survey.here(client.SPEAKERS) or () if each["spec"].get("routers"))
    if lacking := sorted({each["metadata"]["name"] for each in busy} - set(map(node_of, pods))):
        fault = _why_no_pods(survey)
        yield from (finding(None, node, *fault) for node in lacking)


def _why_no_pods(survey: Survey) -> tuple[str, str]:
    sets = survey.here(client.DAEMON_SETS, labelSelector=SPEAKER_POD_SELECTOR)
    if sets == []:
        return "NoSpeakerPod", "the speakers' DaemonSet is missing"
    events = survey.here(
        client.EVENTS, fieldSelector="involvedObject.kind=DaemonSet,reason=FailedCreate"
    )
    counts = sets[0].get("status", {}) if sets else {}
    # An Event outlasts its cause, so it counts only while the DaemonSet lacks pods that it wants.
    lacks_pods = counts.get("currentNumberScheduled", 0) < counts.get("desiredNumberScheduled", 1)
    if events and lacks_pods:
        cause = max(events, key=lambda event: event.get("lastTimestamp") or "")["message"]
        refusers = (fault for words, fault in _REFUSERS.items() if words in cause)
        return next(refusers, "PodRefused"), cause
    return (
        "Unschedulable",
        "the DaemonSet makes no pod here, as for a taint that it does not tolerate",
    )


def _of_pools(survey: Survey) -> Iterator[Finding]:
    for pool in survey.everywhere(client.POOLS) or ():
        about, accepted = f"AddressPool {pool['metadata']['name']}", condition_of(pool, "Accepted")
        if accepted.get("observedGeneration") != pool["metadata"]["generation"]:
            yield finding(None, None, "NotObserved", doctor.NOT_OBSERVED, about)
        elif accepted["status"] != "True":
            yield finding(None, None, accepted["reason"], accepted["message"], about)


def _of_services(survey: Survey) -> Iterator[Finding]:
    containers = (
        c for d in survey.deployments or () for c in d["spec"]["template"]["spec"]["containers"]
    )
    words = [word for each in containers for word in each.get("args", ())]
    further = (word.partition("=") for word in words)
    classes: set[str | None] = {
        name for flag, _, name in further if flag == "--load-balancer-class"
    }
    classes |= {LOAD_BALANCER_CLASS, *([None] if "--default-load-balancer" in words else [])}
    services = survey.everywhere(client.SERVICES, fieldSelector="spec.type=LoadBalancer") or ()
    ours = [each for each in services if each["spec"].get("loadBalancerClass") in classes]
    yield from neighbours.of_services(survey, ours)
    for service in ours:
        about = "Service {namespace}/{name}".format_map(service["metadata"])
        if trouble := condition_of(service, SERVICE_CONDITION):
            yield finding(None, None, trouble["reason"], trouble["message"], about)
        elif not (
            _is_ignored(service) or service.get("status", {}).get("loadBalancer", {}).get("ingress")
        ):
            yield finding(
                None, None, "NoAddress", "the operator has not given it an address", about
            )


def _is_ignored(service: Object) -> bool:
    """kube-vip would leave it alone, and so does the operator."""
    is_ours = service["spec"].get("loadBalancerClass") == LOAD_BALANCER_CLASS
    return not is_ours and read_request(service["metadata"].get("annotations", {})).is_ignored
