"""Turns another product's configuration into manifests."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vrrp_cli.options import Namespace, Target, checked_name, fail, namespace_or_own


def import_(
    file: Annotated[Path, Argument(help="One node's keepalived.conf, or MetalLB's resources.")],
    node: Annotated[str | None, Option(help="That node's name.", callback=checked_name)] = None,
    address: Annotated[
        str | None, Option(help="Its own address, if a unicast instance does not give it.")
    ] = None,
    config_id: Annotated[
        str | None,
        Option(help="As for keepalived's @ lines.", show_default="the node's name, up to a dot"),
    ] = None,
    target: Annotated[Target, Option("--for", help="Where the result is to run.")] = Target.SPEAKER,
    namespace: Namespace = None,
) -> None:
    """Print the manifests for a file. Each line that is not carried over is named on stderr."""
    from vrrp_api.problems import Refused
    from vrrp_cli.importing.command import convert
    from vrrp_cli.importing.keepalived.instances import Host

    home = namespace_or_own(namespace) if target is Target.CLUSTER else None
    host = Host(node, config_id or node.partition(".")[0], address, home) if node else None
    try:
        manifests, notes = convert(file, host)
    except Refused as refused:
        fail(*refused.problems)
    print(manifests, end="")
    for note in notes:
        print(note, file=sys.stderr)
