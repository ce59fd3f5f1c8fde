import base64

from tests.cluster.installation import VIP, until
from vrrp_cli.lab.speakers import secret_document


def test_changes_to_routers_nodes_and_secrets_apply_in_place(kube):
    label = kube.cluster.kubectl
    label("label", "nodes", "a", "b", "c", "edge=true")
    kube.apply_document(secret_document("keys", {"key-1": "11" * 32}))
    spec = {"nodeSelector": {"matchLabels": {"edge": "true"}}}
    spec["authentication"] = {"secretName": "keys"}
    kube.apply(**spec)
    first, second, third = kube.settled()
    pods = kube.pods("speaker").keys()
    with kube.probe() as prober:
        prober.wait_for_holder(first)
        mark = prober.mark()

        kube.apply("other", addresses=["192.0.2.110"])
        assert kube.settled("other")[0] != first
        kube.apply(addresses=[VIP, "192.0.2.101"], **spec)
        until(lambda: kube.holders("192.0.2.101") == [first], "the second address")

        keys = {"key-1": "11" * 32, "key-2": "22" * 32, "active-key": "1"}
        kube.apply_document(secret_document("keys", keys))
        for node in kube.nodes.values():
            plan = ("cat", "/run/kube-vrrp/daemonset/plan.json")
            until(lambda: keys["key-2"] in node.run(*plan), "the new key")  # noqa: B023

        label("label", "node", first, "edge-")
        assert kube.settled(count=2) == [second, third]
        prober.wait_for_holder(second)
        outcome = prober.outcome(mark)
    label("label", "nodes", "--all", "edge-")
    assert (outcome.lost, outcome.holders) == (0, [first, second])
    assert kube.pods("speaker").keys() == pods


def test_a_new_operator_changes_nothing_and_mends_what_was_deleted(kube):
    kube.apply()
    members, vrid = kube.settled(), kube.status()["vrid"]

    def key():
        secrets = kube.items("secrets", "fieldSelector=metadata.name=vrrp-key-r")
        return secrets and base64.b64decode(secrets[0]["data"]["key-1"]).decode()

    before = key()
    kube.kubectl("delete", "pods", "-l", "app.kubernetes.io/component=operator")
    kube.kubectl("delete", "daemonset", "kube-vrrp-speaker", "--cascade=orphan")
    kube.kubectl("wait", "--for=create", "daemonset/kube-vrrp-speaker", "--timeout=90s")
    kube.apply(preemptDelay="1s")
    assert (kube.settled(), kube.status()["vrid"]) == (members, vrid)
    kube.kubectl("delete", "secret", "vrrp-key-r")
    assert until(key, "the Secret to come back") == before
    shown = kube.kubectl("get", "vr,speakers,events,pods", "-A", "-o", "yaml").stdout
    shown += kube.kubectl("logs", "-l", "app.kubernetes.io/name=kube-vrrp", "--tail=-1").stdout
    assert before not in shown


def test_deleting_leaves_nothing_even_with_a_node_down(kube):
    kube.apply()
    first, second, third = kube.settled()
    kube.nodes[first].host.cut_off()
    until(lambda: kube.holders() == sorted([first, second]), "the takeover")
    kube.cluster.kubectl("delete", "virtualrouter", "r", "--timeout=30s")
    until(lambda: not kube.leftovers() and kube.holders() == [first], "the rest to go")
    for node in (second, third):
        assert "plan.json" not in kube.nodes[node].run("ls", "/run/kube-vrrp/daemonset")
    kube.nodes[first].host.reconnect()
    until(lambda: not kube.holders() and not kube.pods("speaker"), "the last node to let go")


def test_the_pods_have_the_least_privileges(kube):
    kube.apply(replicas=1)
    kube.settled(count=1)

    def process(component):
        pod = next(iter(kube.pods(component)))
        shown = kube.kubectl("exec", pod, "--", "cat", "/proc/1/status", "/proc/1/mounts").stdout
        lines = [line.split() for line in shown.splitlines()]
        (root,) = (line for line in lines if line[1:2] == ["/"])
        assert root[3].startswith("ro,")
        return {line[0]: line[1] for line in lines if len(line) > 1}

    net_admin, net_raw, sys_nice = 1 << 12, 1 << 13, 1 << 23
    assert int(process("speaker")["CapEff:"], 16) == net_admin | net_raw | sys_nice
    operator = process("operator")
    assert (operator["Uid:"], int(operator["CapEff:"], 16)) == ("65532", 0)
