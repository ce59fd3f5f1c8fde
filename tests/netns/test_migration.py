"""The procedure of docs/migration.md."""

import pytest
from typer.testing import CliRunner

from tests.conftest import require_root_and
from tests.netns.keepalived import Keepalived
from tests.netns.site import VIP
from vrrp_cli.main import app

PASSWORD = "authentication {\nauth_type PASS\nauth_pass longer-than-eight\n}"


@pytest.mark.parametrize(
    ("version", "more"), [(2, PASSWORD), (3, "advert_int 0.2")], ids=["v2", "v3"]
)
def test_a_running_multicast_group_is_taken_over_node_by_node(site, version, more):
    require_root_and("keepalived")
    old = {name: Keepalived(speaker.host, site.folder) for name, speaker in site.speakers.items()}
    for member, priority in zip(old.values(), (150, 100, 50), strict=True):
        instance = f"virtual_router_id 51\npriority {priority}\nvirtual_ipaddress {{\n{VIP}/24\n}}"
        member.write(f"{instance}\n{more}", version=version)
        member.start()
    prober = site.probe()
    prober.wait_for_holder("a")
    mark = prober.mark()

    def replace(name):
        result = CliRunner().invoke(app, ["import", str(old[name].file), "--node", name])
        assert (result.exit_code, result.stderr) == (0, "")
        site.speakers[name].file.write_text(result.stdout)
        old[name].process.terminate()
        old[name].process.wait()
        site.start(name)

    for name in "cb":
        replace(name)
        site.speakers[name].wait_until("r", state="Backup", hears="192.0.2.1", drops={})
    # keepalived lets go before it has a successor when it stops, and after when it is preempted.
    file = site.b.file
    file.write_text(file.read_text().replace("priority: 100", "priority: 160"))
    prober.wait_for_holder("b")
    replace("a")
    site.wait_for_backups_of("b")
    file.write_text(file.read_text().replace("priority: 160", "priority: 100"))
    prober.wait_for_holder("a")
    site.wait_for_holders("a")
    site.wait_for_backups_of("a")
    outcome = prober.outcome(mark)
    assert (outcome.lost, set(outcome.holders)) == (0, {"a", "b"})
