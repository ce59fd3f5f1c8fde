"""With a quorum, only a member that has a majority asks the cloud for the address."""

import pytest

from tests.cloud.cloudy_site import VIP, aws, wait_until
from tests.netns.cuts import cut, mend
from tests.netns.test_quorum import QUORUM, wait_for_holder


@pytest.mark.parametrize("mode", ["SecondaryIP", "ElasticIP"])
def test_a_holder_that_reaches_only_the_cloud_does_not_take_the_address_back(sky, mode):
    sky.write(sky.router(aws(mode), nodes="abc", **QUORUM))
    sky.start("abc")
    wait_for_holder(sky.site, "a", "abc")
    wait_until(sky.a, holds=True)
    before = len(sky.cloud.moves)

    cut(sky.site, "ab", "ba", "ac", "ca")
    wait_until(sky.b, holds=True)
    sky.a.wait_until("r", state="Backup", reason="NoMajority")
    wait_until(sky.a, holds=False)
    assert sky.site.holders(VIP) == ("b" if mode == "SecondaryIP" else "")

    mend(sky.site)
    wait_for_holder(sky.site, "a", "abc")
    wait_until(sky.a, holds=True)
    assert sky.cloud.moves[before:] == [(VIP, "b"), (VIP, "a")]
    if mode == "SecondaryIP":
        sky.site.probe(VIP).wait_for_holder("a")
