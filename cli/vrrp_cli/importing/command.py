"""Hands each file to its product's importer."""

from pathlib import Path

from vrrp_api.problems import Problem, Refused
from vrrp_cli.importing import inputs, metallb
from vrrp_cli.importing.inputs import Input
from vrrp_cli.importing.keepalived import nodes
from vrrp_cli.importing.keepalived.instances import Host
from vrrp_cli.importing.result import Imported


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


def convert_files(paths: list[Path], hosts: list[Host], has_folder: bool) -> Imported:
    """Raises `Refused`."""
    files = [inputs.read(path) for path in paths]
    if not any(each.is_yaml() for each in files):
        return _keepalived(files, hosts, has_folder)
    imported = Imported()
    for path in paths:
        imported.documents += metallb.convert(path, imported.notes)
    return imported


def convert(path: Path, host: Host | None) -> tuple[str, list[Problem]]:
    """One file's manifests and notes. Raises `Refused`."""
    imported = convert_files([path], [host] if host else [], has_folder=False)
    return imported.manifests(), imported.ordered_notes()


def _keepalived(files: list[Input], hosts: list[Host], has_folder: bool) -> Imported:
    if not hosts:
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
