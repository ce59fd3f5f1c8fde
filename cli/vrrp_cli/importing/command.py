"""Tells which product a file is of, and writes the result."""

import re
from pathlib import Path

import yaml

from vrrp_api.documents import read_text
from vrrp_api.problems import Problem, Refused
from vrrp_cli.importing import metallb
from vrrp_cli.importing.keepalived import instances
from vrrp_cli.importing.keepalived.instances import Host


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def convert(path: Path, host: Host | None) -> tuple[str, list[Problem]]:
    """The manifests, and what was not carried over. Raises `Refused`."""
    notes: list[Problem] = []
    try:
        is_metallb = re.search(r"""apiVersion["']?\s*:\s*["']?metallb\.io/""", read_text(path))
    except Refused as refused:
        raise Refused(Problem(str(path), str(refused))) from None
    if is_metallb:
        documents = metallb.convert(path, notes)
    elif host:
        documents = instances.convert(path, host, notes)
    else:
        raise Refused(Problem("--node", "is required for a keepalived.conf"))
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False), sorted(set(notes), key=_order)


def _order(note: Problem) -> tuple[str, int, str]:
    path, _, line = note.field.rpartition(":")
    return path, int(line), note.cause
