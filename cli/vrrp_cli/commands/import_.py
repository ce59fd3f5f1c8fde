"""Turns another product's configuration into manifests."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from vrrp_cli.options import (
    Context,
    Kubeconfig,
    Namespace,
    Target,
    checked_name,
    cluster,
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
        Option(
            metavar="NAME",
            help="The node of each keepalived.conf, in order, or each control-plane node.",
            callback=_checked_names,
        ),
    ] = None,
    address: Annotated[
        list[str] | None,
        Option(metavar="IP", help="Each node's own address, if its file does not give it."),
    ] = None,
    config_id: Annotated[
        list[str] | None,
        Option(
            metavar="ID",
            help="As for keepalived's @ lines.",
            show_default="the node's name, up to a dot",
        ),
    ] = None,
    target: Annotated[
        Target | None,
        Option(
            "--for",
            help="Where the routers are to run.",
            show_default="speaker, or for kube-vip what fits its manifest",
        ),
    ] = None,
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
    from vrrp_cli.importing.result import in_order
    from vrrp_cli.viewing.output import printable

    if not file and not from_cluster:
        fail("name a file to import, or give --from-cluster")
    if (kubeconfig or context) and not from_cluster:
        fail("--kubeconfig and --context are for --from-cluster")
    if dry_run and out:
        fail("--dry-run writes nothing, so it takes no --out")
    home = namespace_or_own(namespace) if target is Target.CLUSTER else None
    is_safe = True
    try:
        hosts = command.hosts(node or [], config_id or [], address or [], home)
        files = command.read(file or [], is_for_balancers=from_cluster or dry_run)
        with cluster(kubeconfig, context) if from_cluster else nullcontext() as api:
            if dry_run:
                from vrrp_cli.importing.balancers.dry_run import report

                result, is_safe, notes = report(command.conversion(files, api))
            else:
                imported = command.convert_all(files, api, hosts, target, out is not None)
                if out:
                    folder.write(imported, out)
                result, notes = f"Wrote {out}\n" if out else imported.manifests(), imported.notes
    except Refused as refused:
        fail(*(printable(str(each)) for each in refused.problems))
    print(result, end="", flush=True)
    for note in in_order(notes):
        print(printable(str(note)), file=sys.stderr)
    raise Exit(0 if is_safe else 1)
