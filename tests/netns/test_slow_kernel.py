"""A router on virtual time. The kernel cannot be told to be slow, so its answer is held back."""

import pytest

from tests.netns.capture import Capture
from tests.netns.site import VIP6, link_local
from vrrp_speaker.engine.node import Node
from vrrp_speaker.engine.runner import Runner
from vrrp_speaker.messages import EngineSettings
from vrrp_speaker.settings import RouterConfig

VRRP, NEIGHBOR_ADVERT = 112, 136


@pytest.mark.parametrize("recovers", [True, False], ids=["works late", "never says so"])
def test_nothing_draws_packets_to_an_address_that_does_not_work_yet(site, tmp_path, recovers):
    host, source = site.a.host, "2001:db8::1"
    plain = {"transport": "Multicast", "authentication": "None", "interval": 0.01}
    config = RouterConfig(
        51, 200, source, [], ["fe80::51/64", f"{VIP6}/64"], {}, 0, name="r", **plain
    )

    def is_ours(frame):
        return frame.protocol == VRRP or frame.is_icmpv6(NEIGHBOR_ADVERT)

    link_local(host)
    with Capture(site.lan.switch, "to-a") as capture, host.entered():
        node = Node(EngineSettings(0, 4242, 0, 0, str(tmp_path)))
        node.vips.all_work = lambda _: False
        runner = Runner(config, node)
        runner.configure(config, node.started)
        while not runner.is_serving:
            runner.tick(claimed_at := runner.due)
        while (now := runner.due) < claimed_at + 0.05:
            runner.do_routine(now) or runner.tick(now)
        assert VIP6 in host.addresses()
        assert capture.frames(is_ours) == []

        node.vips.all_work = lambda _: recovers
        while not runner.counters.sent:
            runner.tick(now := runner.due)
        frames = capture.wait_for(is_ours, count=3)
        runner.close()
    assert [frame.protocol == VRRP for frame in frames[:3]] == [False, False, True]
    assert now - claimed_at == pytest.approx(0.05 if recovers else 0.1, abs=0.001)
