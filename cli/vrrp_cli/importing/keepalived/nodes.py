"""All nodes' keepalived.conf files as one set of routers."""

import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path

from vrrp_api.claims import Claims
from vrrp_api.groups import Groups
from vrrp_api.names import API_VERSION
from vrrp_api.problems import Problem, Refused, parse
from vrrp_api.router import MAX_MEMBERS, RouterSpec
from vrrp_cli.importing.keepalived import instances
from vrrp_cli.importing.keepalived.instances import Host
from vrrp_cli.importing.keepalived.matching import Part, match
from vrrp_cli.importing.keepalived.merging import Merger
from vrrp_cli.importing.keepalived.programs import Programs
from vrrp_cli.importing.result import Document, Imported


def convert(paths: Sequence[Path], hosts: Sequence[Host], has_folder: bool) -> Imported:
    """Each host has the file at its place. Raises `Refused`."""
    if len(hosts) > MAX_MEMBERS:
        raise Refused(Problem("--node", f"can be given at most {MAX_MEMBERS} times"))
    notes: list[Problem] = []
    namespace, key = hosts[0].namespace, secrets.token_hex(32)
    programs = Programs(
        has_folder=has_folder, is_cluster=bool(namespace), is_merging=bool(hosts[1:])
    )
    parts: list[Part] = []
    for path, host in zip(paths, hosts, strict=True):
        # With a namespace a node's address may be missing, and the others' files can tell it.
        asked = host._replace(namespace=namespace or "default") if hosts[1:] else host
        parts += instances.convert(path, asked, notes, programs, key)
    if hosts[1:]:
        parts = [Merger(each, programs, notes).merged() for each in match(parts, notes)]
        _name_apart(parts)
    elif any(key in part.entries.values() for part in parts):
        cause = "each import makes a new key, and all nodes need one; import their files together"
        notes.append(Problem("--node", cause))
    # To switch in place, keepalived is killed, and then leaves the addresses of all its instances.
    if hosts[1:] or any(part.spec.get("adopt") for part in parts):
        for part in parts:
            part.spec["adopt"] = True
    _check_together(parts, notes)
    _weigh_once(parts)
    documents = [document for part in parts for document in _documents(part, namespace)]
    return Imported(documents, notes + programs.summary(), programs.files, programs.drop_in)


def _name_apart(routers: list[Part]) -> None:
    """Two nodes may use one name for different routers."""
    names: set[str] = set()
    for router in routers:
        while router.name in names:
            router.name += f"-{router.node}"
        names.add(router.name)
        if router.entries:
            router.spec["authentication"]["secretName"] = f"{router.name}-keys"


def _check_together(routers: list[Part], notes: list[Problem]) -> None:
    claims, groups = Claims(), Groups()
    for router in routers:
        where = f"VirtualRouter {router.name}"
        try:
            claims.check(spec := parse(RouterSpec, router.spec, "spec"))
        except Refused as refused:
            raise Refused(*(Problem(where, str(each)) for each in refused.problems)) from None
        claims.add(router.name, spec)
        try:
            groups.check(spec)
        except Refused as refused:
            notes.append(Problem(where, f"is left out of its sync group: {refused}"))
            del router.spec["group"]
        else:
            groups.add(router.name, spec)


def _weigh_once(routers: list[Part]) -> None:
    """A group loses what all its routers lose, whereas in keepalived each lost it for itself."""
    weighed: dict[str, list[Document]] = {}
    for spec in (router.spec for router in routers if "group" in router.spec):
        before = weighed.setdefault(spec["group"], [])
        if checks := [check for check in spec.pop("checks", ()) if check not in before]:
            spec["checks"] = checks
        before += (check for check in checks if "weight" in check)


def _documents(router: Part, namespace: str | None) -> Iterator[Document]:
    metadata = {"name": router.name}
    yield {
        "apiVersion": API_VERSION,
        "kind": "VirtualRouter",
        "metadata": metadata,
        "spec": router.spec,
    }
    if router.entries:
        metadata = {"name": router.spec["authentication"]["secretName"]}
        metadata |= {"namespace": namespace} if namespace else {}
        yield {
            "apiVersion": "v1",
            "kind": "Secret",
            "metadata": metadata,
            "stringData": router.entries,
        }
