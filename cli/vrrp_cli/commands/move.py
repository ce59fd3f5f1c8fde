"""Moves a router's addresses to a node."""

from typing import Annotated

from typer import Option

from vrrp_cli.options import Context, Kubeconfig, Router, checked_name, cluster, fail


def move(
    name: Router,
    to: Annotated[
        str | None, Option(help="The member that is to hold it.", callback=checked_name)
    ] = None,
    undo: Annotated[bool, Option("--undo", help="Leave it to the priorities again.")] = False,
    timeout: Annotated[float, Option(min=0, help="Seconds to wait for the move itself.")] = 60,
    wait: Annotated[
        bool, Option("--wait", help="Then wait until no member drains its connections any more.")
    ] = False,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Move a router's addresses to a node, without loss. They stay while it is fit."""
    if bool(to) == undo:
        fail("give either --to NODE or --undo")
    from vrrp_cli import draining, moving

    with cluster(kubeconfig, context, moving.CannotMove) as api:
        moved = moving.move(api, name, to, timeout)
        print(f"{name}: {moved.outcome}", flush=True)
        if wait:
            draining.wait(api, moved.former_holders, timeout)
        else:
            draining.tell(api, moved.former_holders)
