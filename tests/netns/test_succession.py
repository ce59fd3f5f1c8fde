"""A speaker is replaced by one that starts beside it, and nothing moves."""

import pytest

from tests.netns.drains import start
from tests.netns.site import VIP, VIP6, ip, run
from vrrp_cli.lab.sessions import PORT
from vrrp_cli.lab.waiting import wait_for

PORTS = [
    {"address": VIP, "port": PORT},
    {"address": VIP, "protocol": "UDP", "port": 7112},
]
KINDS = {
    "plain": ("abc", {}),
    "one member": ("a", {}),
    "fast, over UDP": ("ab", {"transport": "UDP", "advertInterval": "20ms"}),
    "screened, checked and monotonic": (
        "ab",
        {
            "allowedPorts": PORTS,
            "checks": [{"link": {"name": "eth0"}, "period": "100ms", "successThreshold": 5}],
            "authentication": {"secretName": "keys", "replay": "Monotonic"},
        },
    ),
    "virtual MAC": (
        "ab",
        {"addresses": [f"{VIP}/24", f"{VIP6}/64"], "virtualMAC": True, "transport": "Multicast"},
    ),
}


def replace(speaker, *flags, **options):
    """As a DaemonSet does. The old process ends by itself."""
    old, ready = speaker.process, speaker.state_dir.with_suffix(".ready")
    ready.unlink(missing_ok=True)
    speaker.start("--take-over", f"--ready-file={ready}", *flags, **options)
    wait_for(ready.exists, "the new speaker to be ready")
    return old


def watch_removals(speaker, folder):
    log = folder / f"{speaker.host.name}.monitor"
    with log.open("w") as out:
        speaker.host.spawn(["ip", "-oneline", "monitor", "address", "link"], stdout=out)
    return lambda: [line for line in log.read_text().splitlines() if line.startswith("Deleted")]


@pytest.mark.parametrize(("order", "spec"), KINDS.values(), ids=KINDS)
def test_replacing_each_speaker_moves_and_loses_nothing(site, order, spec):
    start(site, order, **spec)
    speakers = [site.speakers[name] for name in order]
    before = [(s.report("r")["state"], s.report("r")["since"]) for s in speakers]
    removals, prober = watch_removals(site.a, site.folder), site.probe()
    prober.wait_for_holder("a")
    with site.sessions() as sessions:
        mark = prober.mark()
        for speaker in speakers:
            assert replace(speaker).wait(20) == 0
        # This outlasts the lifetime that the old speaker has last given its addresses.
        prober.wait_for_holder("a", streak=3200)
        assert sessions.census() == {"a": 20}
    outcome = prober.outcome(mark)
    assert (outcome.lost, outcome.holders, removals()) == (0, ["a"], [])
    assert [(s.report("r")["state"], s.report("r")["since"]) for s in speakers] == before
    site.a.process.terminate()
    assert site.a.process.wait(20) == 0
    assert (run(site.a.host, "nft", "list", "tables"), site.holders()) == ("", order[1:2])
    assert "vr" not in ip(site.a.host, "-brief link")
