"""The imported pools among the AddressPools that are there already."""

from vrrp_api.problems import Problem
from vrrp_cli.importing.balancers.found import Found
from vrrp_cli.importing.result import Document
from vrrp_operator.services.planning.pools import PoolInput, read_pools

_YET_TO_COME = "9999"


def afterwards(imported: list[Document], ours: list[Found]) -> list[PoolInput]:
    """The imported ones replace the cluster's, and those that are given in files replace both."""
    standing = [each for each in ours if not each.file]
    births = {each.name: each.text("metadata.creationTimestamp") for each in standing}
    specs = {each.name: each.at("spec") for each in standing}
    specs |= {each["metadata"]["name"]: each["spec"] for each in imported}
    specs |= {each.name: each.at("spec") for each in ours if each.file}
    return [PoolInput(name, spec, births.get(name, _YET_TO_COME)) for name, spec in specs.items()]


def notes(imported: list[Document], ours: list[Found]) -> list[Problem]:
    standing = {each.name: each for each in ours if not each.file}
    found = [
        old.problem("", "is there already with another spec, which applying this one changes")
        for each in imported
        if (old := standing.get(each["metadata"]["name"]))
        and not _is_within(each["spec"], old.at("spec"))
    ]
    refused = read_pools(afterwards(imported, ours))[1] if ours else {}
    for name, problem in refused.items():
        found.append(Problem(f"AddressPool {name}", f"would give out nothing: {problem}"))
    return found


def _is_within(ours: object, stored: object) -> bool:
    """The API server adds defaults."""
    if isinstance(ours, dict) and isinstance(stored, dict):
        return all(_is_within(value, stored.get(key)) for key, value in ours.items())
    return ours == stored
