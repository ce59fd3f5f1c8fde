"""All nodes' keepalived.conf files as one set of routers."""

import secrets
from collections.abc import Sequence
from pathlib import Path

from vrrp_api.problems import Problem, Refused
from vrrp_cli.importing.keepalived import instances
from vrrp_cli.importing.keepalived.instances import Host
from vrrp_cli.importing.keepalived.programs import Programs
from vrrp_cli.importing.result import Imported


def convert(paths: Sequence[Path], hosts: Sequence[Host], has_folder: bool) -> Imported:
    """Each host has the file at its place, or all have the only one. Raises `Refused`."""
    if len(hosts) != 1 or len(paths) != 1:
        raise Refused(Problem("--node", "give one node and its file"))
    imported = Imported()
    imported.documents = instances.convert(
        paths[0], hosts[0], imported.notes, Programs(), secrets.token_hex(32)
    )
    return imported
