"""Hands each file to its product's importer."""

from pathlib import Path
from typing import TYPE_CHECKING

from vrrp_api.problems import Problem, Refused
from vrrp_cli.importing import inputs
from vrrp_cli.importing.balancers import found
from vrrp_cli.importing.balancers.conversion import Conversion, convert_objects
from vrrp_cli.importing.balancers.inventory import ACCEPTED
from vrrp_cli.importing.inputs import Input
from vrrp_cli.importing.keepalived import nodes
from vrrp_cli.importing.keepalived.instances import Host
from vrrp_cli.importing.result import Imported
from vrrp_cli.options import Target

if TYPE_CHECKING:
    from vrrp_api.client import Api

_NEITHER = "is neither YAML nor a keepalived.conf"


def hosts(
    names: list[str], config_ids: list[str], addresses: list[str], namespace: str | None
) -> list[Host]:
    """Pairs the flags in order. Raises `Refused`."""
    for flag, values in (("--config-id", config_ids), ("--address", addresses)):
        if names and values and len(values) != len(names):
            counts = f"there are {len(values)} of it and {len(names)} of --node"
            raise Refused(Problem(flag, f"give one for each --node, or none; {counts}"))
    if twice := [name for name in names if names.count(name) > 1]:
        raise Refused(Problem("--node", f"{twice[0]} is given twice"))
    return [
        Host(
            name,
            (config_ids[n] if config_ids else "") or name.partition(".")[0],
            (addresses[n] or None) if addresses else None,
            namespace,
        )
        for n, name in enumerate(names)
    ]


def read(paths: list[Path], is_for_balancers: bool) -> list[Input]:
    """Raises `Refused` if a keepalived.conf is among what is for Services."""
    files = [inputs.read(path) for path in paths]
    if is_for_balancers or any(each.is_yaml for each in files):
        cause = (
            "is not YAML; a keepalived.conf is imported by itself, from files and with no dry run"
        )
        if others := [each for each in files if not each.is_yaml and not each.is_blank]:
            raise Refused(*(Problem(each.name, cause) for each in others))
    return files


def conversion(files: list[Input], api: "Api | None") -> Conversion:
    """Raises `Refused` and `ApiError`."""
    objects, notes = [], list[Problem]()
    if api:
        # The client takes a second to load.
        from vrrp_cli.importing.balancers import cluster

        objects += cluster.read(api, notes)
    for each in files:
        objects += found.in_file(each)
    return convert_objects(objects, notes)


def convert_all(
    files: list[Input],
    api: "Api | None",
    hosts: list[Host],
    target: Target | None,
    has_folder: bool,
) -> Imported:
    """Raises `Refused`."""
    if api or any(each.is_yaml for each in files):
        return conversion(files, api).imported(hosts, target)
    return _keepalived(files, hosts, has_folder)


def convert(path: Path, host: Host | None) -> tuple[str, list[Problem]]:
    """One file's manifests and notes. Raises `Refused`."""
    imported = convert_all([inputs.read(path)], None, [host] if host else [], None, False)
    return imported.manifests(), imported.ordered_notes()


def _keepalived(files: list[Input], hosts: list[Host], has_folder: bool) -> Imported:
    if not hosts:
        if strangers := [each for each in files if not each.is_keepaliveds]:
            causes = [(each.name, "is empty" if each.is_blank else _NEITHER) for each in strangers]
            raise Refused(*(Problem(*each) for each in causes), Problem("", ACCEPTED))
        raise Refused(Problem("--node", "is required for a keepalived.conf"))
    # Nodes may share one file, and differ in its @ lines.
    files = files * len(hosts) if len(files) == 1 else files
    if len(files) != len(hosts):
        counts = f"there are {len(files)} files and {len(hosts)} of --node"
        raise Refused(Problem("--node", f"give one for each file, in the same order; {counts}"))
    with inputs.on_disk(files) as saved:
        try:
            imported = nodes.convert(saved.paths, hosts, has_folder)
        except Refused as refused:
            raise Refused(*map(saved.renamed, refused.problems)) from None
    imported.notes = [saved.renamed(note) for note in imported.notes]
    return imported
