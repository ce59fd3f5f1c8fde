import os
import subprocess
import sys
from pathlib import Path

import pytest
from rich.console import Console

from vrrp_cli.viewing import display


def run(*words, **variables):
    command = [Path(sys.prefix, "bin/kube-vrrp"), *words]
    env = {"PATH": os.environ["PATH"], "HOME": os.devnull, **variables}
    return subprocess.run(command, env=env, capture_output=True, text=True)


def test_help_imports_nothing_slow_and_has_no_colour_in_a_pipe():
    shown = run("--help", PYTHONPROFILEIMPORTTIME="1")
    imported = {line.split()[-1].partition(".")[0] for line in shown.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pydantic", "kubernetes", "kopf", "boto3", "pyroute2", "asyncio"}
    assert "doctor" in shown.stdout
    assert "\x1b" not in shown.stdout


def test_completion():
    asking = {"_KUBE_VRRP_COMPLETE": "complete_bash", "COMP_CWORD": "1"}
    assert run(COMP_WORDS="kube-vrrp do", **asking).stdout == "doctor\n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("status", "no Kubernetes credentials"),
        ("status --kubeconfig /dev/null", "/dev/null file is empty"),
        ("status --state-dir /nonexistent", "cannot read /nonexistent"),
        ("status ../x", "is not a"),
        ("doctor -o xml", "xml"),
        ("move r", "either --to NODE or --undo"),
        ("import /nonexistent --node a", "cannot be read"),
    ],
)
def test_a_mistake_gets_no_traceback(words, message):
    result = run(*words.split())
    assert result.returncode in (1, 2)
    assert message in result.stderr
    assert "Traceback" not in result.stderr


def test_what_a_peer_or_a_user_wrote_stays_text():
    member = {"node": "a", "state": "Fault", "message": "[red]x\x1b[2J\n"}
    with (console := Console(width=200)).capture() as capture:
        console.print(display.details({"name": "r", "addresses": [], "members": [member]}))
    assert r"[red]x\x1b[2J\n" in capture.get()
