"""Which Services the old controller serves, and the chart values with which we serve them."""

from vrrp_api.names import LOAD_BALANCER_CLASS
from vrrp_api.problems import Problem
from vrrp_cli.importing.balancers.kube_vip_settings import DEFAULT_CLASS, Settings
from vrrp_cli.importing.balancers.ranges import Index
from vrrp_cli.importing.balancers.services import Service
from vrrp_cli.importing.balancers.workloads import Workload

Classes = list[str | None]
"""None stands for the Services that name no class."""


def served(
    metallb: list[Workload],
    kube_vip: list[Settings],
    services: list[Service],
    pooled: Index,
    may_be_others: bool,
) -> Classes:
    """Their pods tell. Without those the Services do, and with `may_be_others` only by a mark."""
    told = [each.flags().get("lb-class") or None for each in metallb]
    used = {service.class_name for service in services}
    for each in kube_vip:
        # kube-vip answers to its default class in any case, and few Services name it.
        told += (n for n in each.classes if n != DEFAULT_CLASS or n in used or not each.classes[1:])
    guessed = [
        service.class_name
        for service in services
        if service.is_marked_by("metallb")
        or service.is_marked_by("kube-vip")
        or any(map(pooled.owners, service.addresses))
    ]
    if not told and not may_be_others and (None in used or not any(guessed)):
        guessed.append(None)
    return [name for name in dict.fromkeys(told or guessed) if name != LOAD_BALANCER_CLASS]


def chart_values(classes: Classes) -> list[Problem]:
    flags = ["--set defaultLoadBalancer=true"] * (None in classes)
    if named := ",".join(filter(None, classes)):
        flags.append(f"--set 'loadBalancerClasses={{{named}}}'")
    cause = f"to serve the Services with no edit, give the chart {' '.join(flags)}"
    return [Problem("", cause)] * bool(flags)
