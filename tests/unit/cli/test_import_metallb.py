from pathlib import Path

import yaml
from typer.testing import CliRunner

from vrrp_cli.main import app

DATA = Path(__file__).parents[2] / "data"


def test_metallbs_pools():
    result = CliRunner().invoke(app, ["import", str(DATA / "metallb.yaml")])
    spec = yaml.safe_load(result.stdout)["spec"]
    assert spec["addresses"] == ["192.0.2.128/28", "192.0.2.200-192.0.2.210"]
    assert spec["autoAssign"] is False
    assert spec["namespaceSelector"]["matchExpressions"][0]["values"] == ["shop"]
    edge = {"matchLabels": {"edge": "true"}}
    assert spec["template"] == {"nodeSelector": edge, "interface": "eth1"}
