"""The fence of routers with a quorum, driven through the kernel thread against the real kernel."""

import pytest

from tests.netns.fenced import BOTH, Node, quorum
from vrrp_speaker.election.passes import Passage


@pytest.fixture
def node(site, tmp_path):
    with Node(site, tmp_path) as made:
        yield made


@pytest.mark.parametrize("virtual_mac", [False, True], ids=["plain", "virtual MAC"])
@pytest.mark.parametrize("vip", BOTH)
def test_an_address_works_only_with_a_pass(node, vip, virtual_mac):
    node.hold(quorum(virtual_mac=virtual_mac))
    assert node.works(vip) == set()
    with node.passing(Passage.OPEN):
        assert node.works(vip) == node.EVERYTHING
    node.fence(Passage.SHUT)
    assert node.works(vip) == set()
