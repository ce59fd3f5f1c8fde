"""Turns another product's configuration into manifests."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vrrp_cli.options import (
    Context,
    Kubeconfig,
    Namespace,
    Target,
    checked_name,
    fail,
    namespace_or_own,
)


def _checked_names(names: list[str] | None) -> list[str]:
    return [str(checked_name(name)) for name in names or ()]


def import_(
    file: Annotated[
        list[Path] | None,
        Argument(
            help="Each node's keepalived.conf, or the manifests of MetalLB, kube-vip and Services. "
            "- is standard input.",
            show_default=False,
        ),
    ] = None,
    node: Annotated[
        list[str] | None,
        Option(help="The node of each keepalived.conf, in order.", callback=_checked_names),
    ] = None,
    address: Annotated[
        list[str] | None,
        Option(help="Each node's own address, if a unicast instance does not give it."),
    ] = None,
    config_id: Annotated[
        list[str] | None,
        Option(help="As for keepalived's @ lines.", show_default="the node's name, up to a dot"),
    ] = None,
    target: Annotated[
        Target, Option("--for", help="Where keepalived's routers are to run.")
    ] = Target.SPEAKER,
    out: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Write the manifests and their programs there."),
    ] = None,
    from_cluster: Annotated[
        bool, Option("--from-cluster", help="Read MetalLB, kube-vip and Services from the cluster.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only show each Service's address now and afterwards.")
    ] = False,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Print the manifests for keepalived, MetalLB or kube-vip. Notes on stderr say what differs."""
    from vrrp_api.problems import Refused
    from vrrp_cli.importing import command, folder

    if not file and not from_cluster:
        fail("name a file to import, or give --from-cluster")
    if from_cluster or dry_run:
        fail("--from-cluster and --dry-run are not there yet")
    home = namespace_or_own(namespace) if target is Target.CLUSTER else None
    try:
        hosts = command.hosts(node or [], config_id or [], address or [], home)
        imported = command.convert_files(file or [], hosts, has_folder=out is not None)
        if out:
            folder.write(imported, out)
        else:
            print(imported.manifests(), end="")
    except Refused as refused:
        fail(*refused.problems)
    for note in imported.ordered_notes():
        print(note, file=sys.stderr)
    if out:
        print(f"Wrote {out}")
