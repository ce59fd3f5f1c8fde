"""Each kind of planned move keeps the open connections, to the nodes and through kube-proxy."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from tests.cluster import services
from tests.cluster.installation import VIP, until
from tests.netns.site import VIP6
from vrrp_api.names import MOVE_ANNOTATION
from vrrp_cli.lab.sessions import Servers, Sessions

ADDRESSES = {
    "node": (VIP, VIP6),
    "cluster": ("192.0.2.110", "2001:db8::110"),
    "local": ("192.0.2.111", "2001:db8::111"),
}
EACH = 4
"""Sessions to each address, on each holder."""


class Traffic:
    """Sessions to every address, which are opened on one holder after another."""

    def __init__(self, kube, routers, stack):
        self._kube, self._routers, self._stack = kube, routers, stack
        self._sessions, self._open_on = [], Counter()

    def follow_to(self, holder):
        """Wait for the move, open more sessions, and see that all are where they began."""
        # The counts also show that the new connections of a Cluster Service went to the new holder.
        drains = {node: count for node, count in self._open_on.items() if node != holder}
        for router in self._routers:
            what = f"{router} on {holder}, with the drains {drains}"
            until(lambda: standing(self._kube, router) == ([holder], drains), what)  # noqa: B023
            self._kube.wait_for_condition("Ready", "Serving", router)
        for kind, addresses in ADDRESSES.items():
            for address in addresses:
                sessions = Sessions(self._kube.cluster.client, address, EACH, period=0.05)
                census = self._stack.enter_context(sessions).census()
                assert "broken" not in census if kind == "cluster" else census == {holder: EACH}
                self._sessions.append((address, sessions, census))
        self._open_on[holder] += 2 * EACH
        self.check()

    def check(self):
        for address, sessions, census in self._sessions:
            assert (address, sessions.census()) == (address, census)


def standing(kube, router):
    """Its Actives, and how many connections each drainer has left."""
    members = kube.status(router).get("members", ())
    drains = {m["node"]: m["drain"].get("connections") for m in members if "drain" in m}
    return [m["node"] for m in members if m["state"] == "Active"], drains


def arrange(kube, nodes):
    """These are the members of every router, and the first has the highest priority."""
    kube.apply(addresses=list(ADDRESSES["node"]), members=[{"node": node} for node in nodes])
    host = "kubernetes.io/hostname"
    template = {
        "nodeSelector": {"matchExpressions": [{"key": host, "operator": "In", "values": [*nodes]}]},
        "preferredNodes": {"matchLabels": {host: nodes[0]}},
        "preempt": True,
    }
    pooled = [*ADDRESSES["cluster"], *ADDRESSES["local"]]
    kube.apply_document(services.pool(addresses=pooled, template=template))


@contextmanager
def proxy_mode(kube, mode):
    def switch(to):
        for node in kube.nodes.values():
            node.set_proxy_mode(to)
        for node in kube.nodes.values():
            until(lambda: node.proxy_modes() == {to}, f"kube-proxy in {to} mode")  # noqa: B023

    try:
        switch(mode)
        yield
    finally:
        switch("nftables")


def move_in_every_way(kube, routers):
    def ask(node):
        """As `move` does, for all routers at once."""
        request = f"{MOVE_ANNOTATION}={node}" if node else f"{MOVE_ANNOTATION}-"
        kube.kubectl("annotate", "--overwrite", "virtualrouters", *routers, request)

    arrange(kube, "abc")
    for router in routers:
        until(lambda: kube.at_rest(router)[0] == "a", f"{router} on a")  # noqa: B023
    with ThreadPoolExecutor() as pool, ExitStack() as stack:
        traffic = Traffic(kube, routers, stack)
        traffic.follow_to("a")

        ask("b")
        traffic.follow_to("b")
        # It goes back to a node that still drains.
        kube.kubectl("cordon", "b")
        traffic.follow_to("a")
        ask(None)
        kube.kubectl("uncordon", "b")
        arrange(kube, "cab")
        traffic.follow_to("c")
        # The holder is no longer a member.
        arrange(kube, "ba")
        traffic.follow_to("b")

        mover = pool.submit(kube.command, "move", "r", "--to", "a", "--wait")
        drains = {"b": 4 * EACH, "c": 2 * EACH}
        until(lambda: standing(kube, "r") == (["a"], drains), "the move")
        assert f"{4 * EACH} connections" in kube.command("status", "r").stdout
        traffic.check()
        assert not mover.done()
    assert mover.result().returncode == 0, mover.result().stderr
    assert standing(kube, "r") == (["a"], {})
    for router in routers:
        until(lambda: kube.states(router).keys() == {"a", "b"}, "c to leave")  # noqa: B023
    for address in (each for pair in ADDRESSES.values() for each in pair):
        until(lambda: len(kube.holders(address)) == 1, "the drainers to let go")  # noqa: B023
    ask(None)


def test_moves_cordons_and_edits_keep_every_connection_in_both_modes_of_kube_proxy(kube):
    arrange(kube, "abc")
    for name in ("cluster", "local"):
        asked = {"addresses": ",".join(ADDRESSES[name])}
        spec = {"externalTrafficPolicy": name.title(), "ipFamilyPolicy": "RequireDualStack"}
        kube.apply_document(services.service(name, asked, **spec))
    services.deploy(kube, "abc")
    routers = [
        until(lambda: services.router_of(kube, address), "its router")  # noqa: B023
        for address, _ in ADDRESSES.values()
    ]
    with Servers(node.host for node in kube.nodes.values()):
        for mode in ("nftables", "iptables"):
            with proxy_mode(kube, mode):
                move_in_every_way(kube, routers)
