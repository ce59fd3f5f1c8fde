"""MetalLB's IPAddressPools, with their L2Advertisements, as AddressPools."""

from pathlib import Path
from typing import Any

from vrrp_api import documents
from vrrp_api.documents import Located
from vrrp_api.names import API_VERSION
from vrrp_api.pool import PoolSpec
from vrrp_api.problems import Problem, Refused, parse, quoted

Document = dict[str, Any]
_NAMESPACE_NAME = "kubernetes.io/metadata.name"
# Any advertisement can apply to any pool, and each that does may get a note.
_MOST_PAIRS = 65536


def convert(path: Path, notes: list[Problem]) -> list[Document]:
    """Raises `Refused`."""
    found: dict[object, list[Located]] = {"IPAddressPool": [], "L2Advertisement": []}
    for each in documents.located(documents.read_bytes(path)):
        kind = each.value.get("kind") if isinstance(each.value, dict) else None
        if isinstance(kind, str) and kind in found:
            found[kind].append(each)
        else:
            notes.append(
                Problem(f"{path}:{each.line_of('')}", f"{quoted(kind)} is not carried over")
            )
    if not found["IPAddressPool"]:
        raise Refused(Problem(str(path), "has no IPAddressPool"))
    if len(found["IPAddressPool"]) * len(found["L2Advertisement"]) > _MOST_PAIRS:
        cause = f"has more than {_MOST_PAIRS} pairs of a pool and an advertisement; split it"
        raise Refused(Problem(str(path), cause))
    pools = []
    for pool in found["IPAddressPool"]:
        try:
            pools.append(_Pool(path, notes).convert(pool, found["L2Advertisement"]))
        except (AttributeError, KeyError, TypeError):
            cause = "is not laid out as MetalLB's resources are"
            raise Refused(Problem(f"{path}:{pool.line_of('')}", cause)) from None
    return pools


class _Pool:
    def __init__(self, path: Path, notes: list[Problem]) -> None:
        self._path, self._notes = path, notes

    def convert(self, pool: Located, advertisements: list[Located]) -> Document:
        name, theirs = pool.value["metadata"]["name"], dict(pool.value["spec"])
        spec = {
            field: theirs.pop(field) for field in ("addresses", "autoAssign") if field in theirs
        }
        # Ours always does.
        if theirs.get("avoidBuggyIPs"):
            del theirs["avoidBuggyIPs"]
        allocation = dict(theirs.pop("serviceAllocation", None) or {})
        namespaces = list(allocation.pop("namespaceSelectors", None) or ())
        if names := allocation.pop("namespaces", None):
            among = {"key": _NAMESPACE_NAME, "operator": "In", "values": names}
            namespaces.insert(0, {"matchExpressions": [among]})
        services = allocation.pop("serviceSelectors", None) or []
        spec |= self._first("namespaceSelector", namespaces, pool, "spec.serviceAllocation")
        spec |= self._first("serviceSelector", services, pool, "spec.serviceAllocation")
        for field in (*theirs, *(f"serviceAllocation.{each}" for each in allocation)):
            self._note(pool, f"spec.{field}", "is not carried over")
        if template := self._template(pool, name, advertisements):
            spec["template"] = template
        try:
            parse(PoolSpec, spec, "spec")
        except Refused as refused:
            lines = ((pool.line_of(problem.field), problem) for problem in refused.problems)
            raise Refused(*(Problem(f"{self._path}:{n}", str(p)) for n, p in lines)) from None
        return {
            "apiVersion": API_VERSION,
            "kind": "AddressPool",
            "metadata": {"name": name},
            "spec": spec,
        }

    def _template(self, pool: Located, name: str, advertisements: list[Located]) -> Document:
        def applies(advertisement: Located) -> bool:
            spec = advertisement.value.get("spec") or {}
            if spec.get("ipAddressPoolSelectors"):
                self._note(advertisement, "spec.ipAddressPoolSelectors", "is not carried over")
                return name in spec.get("ipAddressPools", ())
            return name in (spec.get("ipAddressPools") or [name])

        if not (ours := list(filter(applies, advertisements))):
            if advertisements:
                self._note(
                    pool, "metadata.name", "no L2Advertisement names it, but we will serve it"
                )
            return {}
        for other in ours[1:]:
            self._note(other, "spec", f"is not carried over for {quoted(name)}, which has another")
        spec = ours[0].value.get("spec") or {}
        nodes = self._first(
            "nodeSelector", spec.get("nodeSelectors") or [], ours[0], "spec.nodeSelectors"
        )
        links = spec.get("interfaces") or []
        if links[1:]:
            self._note(ours[0], "spec.interfaces", "each node uses only the first that it has")
            return nodes | {"interfaces": links}
        return nodes | self._first("interface", links, ours[0], "spec.interfaces")

    def _first(self, ours: str, choices: list[Any], source: Located, field: str) -> Document:
        if choices[1:]:
            self._note(source, field, f"only the first choice becomes the {ours}")
        return {ours: choices[0]} if choices else {}

    def _note(self, source: Located, field: str, cause: str) -> None:
        self._notes.append(Problem(f"{self._path}:{source.line_of(field)}", f"{field}: {cause}"))
