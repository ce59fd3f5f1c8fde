"""Prints a result as a picture, or as JSON or YAML."""

import json
from typing import TYPE_CHECKING, Any

from vrrp_cli.options import Form

if TYPE_CHECKING:
    from rich.console import RenderableType


def printable(text: str) -> str:
    """What comes from a resource or a peer must not send the terminal control codes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_as(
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
