"""Watches a VIP from the client and on every node, while something is done on purpose."""

import re
import subprocess
from collections import Counter
from contextlib import contextmanager
from tempfile import TemporaryFile

from tests.cluster.installation import VIP, until
from tests.netns.site import ip


def _arrivals(before, changes, vip):
    """How often a node got the VIP. It may have it on two links, or with two prefix lengths."""

    def forms(text):
        return re.findall(rf"^(Deleted )?(\d+): \S+ +inet6? ({re.escape(vip)}/\d+)", text, re.M)

    count, held = 0, {(link, cidr) for _, link, cidr in forms(before)}
    for deleted, link, cidr in forms(changes):
        count += not held and not deleted
        held = held - {(link, cidr)} if deleted else held | {(link, cidr)}
    return count


@contextmanager
def hitless(kube, *holders, vip=VIP, backend=None, **options):
    """Exactly these get the VIP, no probe is lost, and no other node has the VIP for a moment.

    Append to the list that it gives for holders that are not known beforehand. For a Service,
    `backend` is the node of its one pod, which answers whoever holds the VIP.
    """
    holders, monitors = list(holders), {}
    with kube.probe(vip, **options) as prober:
        prober.wait_for_holder(backend or holders[0])
        until(lambda: kube.holders(vip) == holders[:1], "one holder")
        mark = prober.mark()
        before = {name: ip(node.host, "-oneline address") for name, node in kube.nodes.items()}
        for name, node in kube.nodes.items():
            log = TemporaryFile("w+")  # noqa: SIM115
            command = ("ip", "-oneline", "monitor", "address")
            monitors[name] = (node.host.spawn(command, stdout=log, stderr=subprocess.STDOUT), log)
        try:
            yield holders
            # Longer than a Backup's time-out, so that one which has gone deaf shows.
            prober.wait_for_holder(backend or holders[-1], streak=600, timeout=60)
            until(lambda: kube.holders(vip) == holders[-1:], "one holder")
            outcome = prober.outcome(mark)
        finally:
            arrivals = Counter()
            for name, (process, log) in monitors.items():
                process.terminate()
                process.wait()
                with log:
                    log.seek(0)
                    arrivals[name] = _arrivals(before[name], log.read(), vip)
    # Within a handover both hold it, and a client may go back and forth between them.
    seen = (outcome.lost, set(outcome.holders), +arrivals)
    expected = (0, {backend} if backend else set(holders), Counter(holders[1:]))
    assert seen == expected, f"{seen}, with {holders} expected"
