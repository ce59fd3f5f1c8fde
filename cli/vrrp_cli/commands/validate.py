"""Checks a file of routers."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vrrp_cli.options import KeysDir, Target, fail


def validate(
    file: Annotated[Path, Argument(help="Routers, pools and Secrets, as YAML or JSON.")],
    target: Annotated[
        Target | None,
        Option(
            "--for",
            help="A speaker's file must give members, VRID and keys; a cluster's need not.",
            show_default="by the look of the file",
        ),
    ] = None,
    keys_dir: KeysDir = None,
) -> None:
    """Check a file. Name the document, field and cause of each problem."""
    from vrrp_api import manifest
    from vrrp_api.problems import Refused

    for_speaker = target is Target.SPEAKER if target else None
    try:
        found = manifest.read(file, for_speaker=for_speaker, keys_dir=keys_dir)
    except Refused as refused:
        fail(*(f"{file}: {problem}" for problem in refused.problems))
    counts = {"VirtualRouter": len(found.routers), "AddressPool": len(found.pools)}
    kinds = [f"{count} {kind}{'s' * (count != 1)}" for kind, count in counts.items() if count]
    use = "a speaker" if found.for_speaker else "a cluster"
    print(f"{' and '.join(kinds) or '0 VirtualRouters'}, valid for {use}")
