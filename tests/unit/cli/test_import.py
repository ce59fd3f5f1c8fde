import re
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from vrrp_api import manifest
from vrrp_cli.main import app

DATA = Path(__file__).parents[2] / "data"
CONF = (DATA / "keepalived.conf").read_text()


def instance(more="", name="r", vrid=51):
    least = f"interface eth0\nvirtual_router_id {vrid}\nvirtual_ipaddress {{ 192.0.2.{vrid} }}"
    return f"vrrp_instance {name} {{\n{least}\n{more}\n}}\n"


class Imported:
    def __init__(self, folder):
        self.file = folder / "keepalived.conf"

    def run(self, content, *flags):
        self.file.write_bytes(content if isinstance(content, bytes) else content.encode())
        words = ["import", str(self.file), "--node=a", *flags]
        return CliRunner().invoke(app, words, catch_exceptions=False)

    def specs(self, content, *flags):
        result = self.run(content, *flags)
        assert result.exit_code == 0, result.stderr
        self.notes = {int(n): text for n, text in re.findall(r":(\d+): (.*)", result.stderr)}
        (made := self.file.with_name("made.yaml")).write_text(result.stdout)
        self.manifest = manifest.read(made, for_speaker="--for=cluster" not in flags)
        documents = yaml.safe_load_all(result.stdout)
        return {each["metadata"]["name"]: each["spec"] for each in documents if "spec" in each}


@pytest.fixture
def imported(tmp_path):
    return Imported(tmp_path)


def test_keepaliveds_defaults_are_kept(imported):
    assert imported.specs(instance())["r"] == {
        "addresses": ["192.0.2.51"],
        "vrid": 51,
        "version": 2,
        "transport": "Multicast",
        "interface": "eth0",
        "advertInterval": "1s",
        "members": [{"node": "a", "priority": 100}],
        "authentication": {"type": "None"},
    }
    assert imported.notes == {}


@pytest.mark.parametrize("target", ["speaker", "cluster"])
def test_a_whole_file_with_what_is_left_out(imported, target):
    web, inside, outside = imported.specs(CONF, f"--for={target}").values()
    assert (web["vrid"], web["advertInterval"], web["preempt"]) == (51, "500ms", False)
    assert web["members"] == [{"node": "a", "priority": 150}]
    assert web["checks"][0]["exec"] == {"program": "check-haproxy"}
    assert (web["checks"][0]["weight"], web["checks"][0]["failureThreshold"]) == (20, 3)
    assert web["hooks"][0] == {"exec": {"program": "notify"}}
    assert inside["group"] == outside["group"] == "edge"
    assert inside["checks"][0]["link"] == {"name": "eth2"}
    assert imported.manifest.keyrings["inside-keys"].keys == {"7": bytes(range(32)).hex()}
    assert list(imported.notes) == [4, 12, 21, 31, 34, 37, 53, 59, 64]
    assert "switch them all at once" in imported.notes[53]
    assert imported.specs(CONF, "--config-id=b")["web-1"]["members"][0]["priority"] == 100


@pytest.mark.parametrize(
    "content",
    [
        CONF.encode("utf-8-sig"),
        CONF.encode("utf-16"),
        CONF.replace("\n", " \t\r\n").encode(),
        CONF.replace("both", "böth").encode("cp1252"),
        CONF.replace("    ", "\t").rstrip().encode(),
    ],
    ids=range(5),
)
def test_files_as_people_save_them(imported, content):
    assert (imported.specs(content), imported.notes) == (imported.specs(CONF), imported.notes)


def test_includes_and_repetitions(imported, tmp_path):
    (tmp_path / "conf.d").mkdir()
    (tmp_path / "conf.d/one.conf").write_text(instance("smtp_alert", "one", 1))
    body = instance(name="n${N}", vrid="${N}").strip().replace("\n\n", "\n").replace("\n", " \\\n")
    text = f"include conf.d/*.conf\n$BODY={body}\n~SEQ(N, 2, 3) $BODY\n"
    assert [spec["vrid"] for spec in imported.specs(text).values()] == [1, 2, 3]
    assert "conf.d/one.conf:5: smtp_alert: is not carried over" in imported.run(text).stderr


def test_a_weight_that_is_added_gives_the_same_priorities(imported):
    script = "vrrp_script s {\nscript /bin/true\nweight 30\n}\n"
    spec = imported.specs(script + instance("track_script { s }"))["r"]
    assert (spec["members"][0]["priority"], spec["checks"][0]["weight"]) == (130, 30)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no vrrp_instance"),
        (instance()[:-2], ":1: vrrp_instance: its { is never closed"),
        (instance() + "}", ":7: a } closes nothing"),
        (instance("priority high"), ":5: priority: 'high' is not a number"),
        (instance("priority 300"), ":1: vrrp_instance: spec.members[0].priority: must be less"),
        (instance("unicast_peer { 192.0.2.2 }"), "give this node's with --address"),
        (instance() + instance(name="s"), ":7: vrrp_instance: spec.addresses[0]: 192.0.2.51"),
        ("include keepalived.conf", "go past 16 levels"),
        ("$A=${A}${A}\n$A", "go past 16 levels"),
        ("~SEQ(N, 999999999) a", "100000 lines"),
        ("a {" * 100, "nested too deep"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_wrong_file_is_refused_with_its_line(imported, text, message):
    result = imported.run(text)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


def test_no_note_has_a_password(imported):
    result = imported.run(instance("version 3\nauthentication {\nauth_pass hunter2\n}"))
    assert "authentication: is not carried over" in result.stderr
    assert "hunter2" not in result.output
