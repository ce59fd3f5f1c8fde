"""Shows who holds the addresses."""

import time
from contextlib import suppress
from typing import Annotated

from typer import Option

from vrrp_cli.options import AnyRouter, Context, Kubeconfig, Namespace, Output, StateDir
from vrrp_cli.viewing.output import print_as
from vrrp_cli.viewing.sources import source_of_views


def status(
    name: AnyRouter = None,
    watch: Annotated[bool, Option("--watch", "-w", help="Show it again at each change.")] = False,
    output: Output = None,
    state_dir: StateDir = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Show who holds the addresses, and why."""
    from vrrp_cli.viewing import display

    with (
        source_of_views(name, state_dir, namespace, kubeconfig, context) as look,
        suppress(KeyboardInterrupt),
    ):
        shown = None
        while shown is None or watch:
            if (views := look()) != shown:
                picture = display.details(views[0]) if name else display.overview(views)
                print_as(
                    views[0] if name else {"routers": views},
                    picture,
                    output,
                    is_another=shown is not None,
                )
                shown = views
            time.sleep(watch / 2)
