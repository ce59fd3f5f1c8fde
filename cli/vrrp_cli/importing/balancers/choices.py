"""Lists of label selectors of which one must match, as the one selector that our fields take."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from vrrp_api.problems import Problem, Refused
from vrrp_api.selector import PlainSelector

NAMESPACE_NAME = "kubernetes.io/metadata.name"
_MOST = 64
Choices = list[dict[str, Any]]
"""An empty list selects everything, as it does in MetalLB."""


def of(selectors: Sequence[PlainSelector]) -> Choices:
    return either([{k: v for k, v in each.to_json().items() if v}] for each in selectors)


def among(key: str, values: Iterable[str], operator: str = "In") -> Choices:
    return [{"matchExpressions": [{"key": key, "operator": operator, "values": list(values)}]}]


def either(lists: Iterable[Choices]) -> Choices:
    distinct = {json.dumps(one, sort_keys=True): one for some in lists for one in some or [{}]}
    return list(distinct.values()) if all(distinct.values()) else []


def both(some: Choices, others: Choices) -> Choices:
    """Raises `Refused`."""
    if not some or not others or some == others:
        return some or others
    # Those that fold into one are taken as one, since each is paired with all of the others.
    some, others = _folded(some), _folded(others)
    if len(some) * len(others) > _MOST:
        raise Refused(Problem("nodeSelectors", f"combine into more than {_MOST} alternatives"))
    return [{"matchExpressions": _terms(a) + _terms(b)} for a in some for b in others]


def as_field(field: str, choices: Choices) -> dict[str, Any]:
    choices = _folded(choices)
    return {field: {"anyOf": choices} if choices[1:] else choices[0]} if choices else {}


def _folded(choices: Choices) -> Choices:
    """Choices that differ only in one label's value become one."""
    values: dict[str, list[str]] = {}
    rest = []
    for each in choices if choices[1:] else ():
        if len(terms := _terms(each)) == 1 and terms[0]["operator"] == "In":
            values.setdefault(terms[0]["key"], []).extend(terms[0]["values"])
        else:
            rest.append(each)
    folded = [among(key, dict.fromkeys(some))[0] for key, some in values.items()]
    return folded + rest or choices


def _terms(selector: dict[str, Any]) -> list[dict[str, Any]]:
    labels = selector.get("matchLabels", {}).items()
    terms = [{"key": key, "operator": "In", "values": [value]} for key, value in labels]
    return terms + list(selector.get("matchExpressions", ()))
