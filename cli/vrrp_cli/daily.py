"""The commands for day-to-day work."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from vrrp_cli.options import (
    Context,
    Kubeconfig,
    Namespace,
    SpeakerTemplate,
    checked_name,
    cluster,
    fail,
    namespace_or_own,
)

if TYPE_CHECKING:
    from rich.console import RenderableType

    from vrrp_cli.viewing.views import View

app = typer.Typer()


class Form(StrEnum):
    JSON = "json"
    YAML = "yaml"


Router = Annotated[str, Argument(help="The VirtualRouter.", callback=checked_name)]
AnyRouter = Annotated[
    str | None, Argument(help="One VirtualRouter; all by default.", callback=checked_name)
]
Output = Annotated[Form | None, Option("--output", "-o", help="As for kubectl.")]
StateDir = Annotated[
    Path | None, Option(help="Ask the speaker on this machine that has this folder, not a cluster.")
]


@app.command()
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
        _source(name, state_dir, namespace, kubeconfig, context) as (look, _),
        suppress(KeyboardInterrupt),
    ):
        shown = None
        while shown is None or watch:
            if (views := look()) != shown:
                picture = display.details(views[0]) if name else display.overview(views)
                _print(
                    views[0] if name else {"routers": views},
                    picture,
                    output,
                    is_another=shown is not None,
                )
                shown = views
            time.sleep(watch / 2)


@app.command()
def doctor(
    name: AnyRouter = None,
    output: Output = None,
    state_dir: StateDir = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Name what is wrong, with its cause and its cure. Exit with 1 if anything is."""
    from vrrp_cli.viewing import display, views
    from vrrp_cli.viewing.doctor import examine, of_last_words, of_pod

    if state_dir and (cause := views.last_words(state_dir)):
        findings = [of_last_words(None, cause)]
    else:
        with _source(name, state_dir, namespace, kubeconfig, context) as (look, pods):
            findings = [each for pod in pods() for each in of_pod(pod)]
            findings += [each for view in look() for each in examine(view)]
    _print({"findings": [each._asdict() for each in findings]}, display.diagnosis(findings), output)
    raise typer.Exit(bool(findings))


@app.command()
def move(
    name: Router,
    to: Annotated[
        str | None, Option(help="The member that is to hold it.", callback=checked_name)
    ] = None,
    undo: Annotated[bool, Option("--undo", help="Leave it to the priorities again.")] = False,
    timeout: Annotated[float, Option(min=0, help="Seconds to wait for it.")] = 60,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Move a router's addresses to a node, without loss. They stay while it is fit."""
    if bool(to) == undo:
        fail("give either --to NODE or --undo")
    from vrrp_cli import moving

    with cluster(kubeconfig, context, moving.CannotMove) as api:
        print(f"{name}: {moving.move(api, name, to, timeout)}")


@app.command()
def rotate_key(
    name: Router,
    timeout: Annotated[float, Option(min=0, help="Seconds to wait for it; 0 only asks.")] = 120,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Replace a router's generated key. Its addresses stay where they are."""
    from vrrp_cli.rotate import CannotRotate, rotate

    with cluster(kubeconfig, context, CannotRotate) as api:
        print(f"{name}: {rotate(api, name, timeout)}")


@app.command()
def remove_speakers(
    namespace: Namespace = None,
    speaker_template: SpeakerTemplate = "kube-vrrp-speaker",
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Take every VIP, speaker and label off the nodes. `helm uninstall` runs this."""
    from vrrp_operator import removal

    with cluster(kubeconfig, context) as api:
        removal.run(api, namespace_or_own(namespace), speaker_template)


Look = Callable[[], list["View"]]


@contextmanager
def _source(
    name: str | None,
    state_dir: Path | None,
    namespace: str | None,
    kubeconfig: str | None,
    context: str | None,
) -> Iterator[tuple[Look, Look]]:
    """For the routers, and for the speakers' pods."""
    from vrrp_cli.viewing import views

    if state_dir:
        try:
            yield lambda: views.from_state_dir(state_dir, name), list
        except views.NoView as error:
            fail(error)
        return
    with cluster(kubeconfig, context, views.NoView) as api:
        home = namespace_or_own(namespace)
        yield lambda: views.from_cluster(api, home, name), lambda: views.speaker_pods(api, home)


def _print(
    data: Any, picture: "RenderableType", form: Form | None, is_another: bool = False
) -> None:
    import yaml
    from rich.console import Console

    if form is Form.JSON:
        print(json.dumps(data, indent=2), flush=True)
    elif form is Form.YAML:
        print(yaml.safe_dump(data, sort_keys=False, explicit_start=is_another), end="", flush=True)
    else:
        console = Console()
        # In a pipe no line is wrapped, so that it can be searched.
        console.width = console.width if console.is_terminal else 10_000
        console.line(is_another)
        console.print(picture)
