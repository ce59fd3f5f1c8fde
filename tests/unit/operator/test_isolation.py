"""A fault stays with its object. The real reconciler runs against an API server in memory."""

import json
from itertools import pairwise

import pytest

from tests.memory import objects, speakers
from tests.memory.objects import NAMESPACE, TEMPLATE, node, router, service
from vrrp_api.client import ApiError
from vrrp_api.names import POOL_ANNOTATION, ROTATE_ANNOTATION, SERVICES_LABEL
from vrrp_operator.routers import key_secrets, rollouts, status_writer
from vrrp_operator.routers.planning import members
from vrrp_operator.services.planning import allocation, elections, pools

OTHER = "192.0.2.101"
LOCAL = {"externalTrafficPolicy": "Local", "healthCheckNodePort": 30000}


def serves_a_new_router(cluster, name="new", vip="192.0.2.199"):
    cluster.put("virtualrouters", router(name, vip))
    return cluster.is_served_moved_and_rotated(name)


def served(cluster, name="web", namespace="tenant"):
    """The name of the Service's router, once that is at rest."""
    address = cluster.until(lambda: cluster.service(name, namespace)[0], "address")[0]
    cluster.at_rest(serving := cluster.until(lambda: cluster.router_of(address), "router"))
    return serving


@pytest.mark.parametrize(
    "edit",
    [
        {"spec": {"members": [{"node": "a"}, {"address": "192.0.2.77"}]}},
        {"spec": {"members": [{"node": "nowhere"}]}},
        {"spec": {"addresses": ["192.0.2.100"], "allowedPorts": None}},
        {"spec": {"allowedPorts": None, "acceptMode": True}},
        {"metadata": {"annotations": {POOL_ANNOTATION: "another"}}},
        {"metadata": {"annotations": {POOL_ANNOTATION: None}, "labels": {SERVICES_LABEL: None}}},
    ],
)
def test_an_edit_of_a_services_router_is_undone_and_reaches_no_speaker(cluster, edit):
    cluster.put("services", service(**LOCAL))
    name = served(cluster)
    before, start = cluster.server.get("virtualrouters", name), len(cluster.server.writes)
    cluster.edit("virtualrouters", name, edit)
    cluster.run(5)
    after = cluster.server.get("virtualrouters", name)
    assert after["spec"] == before["spec"]
    assert [after["metadata"][part] for part in ("labels", "annotations")] == [
        before["metadata"][part] for part in ("labels", "annotations")
    ]
    assert {target for _, _, target in cluster.server.writes[start:]} == {name}
    assert serves_a_new_router(cluster)


def test_an_edit_that_a_new_operator_finds_is_undone_too(cluster):
    cluster.put("services", service(**LOCAL))
    name = served(cluster)
    spec = cluster.server.get("virtualrouters", name)["spec"]
    edit = {"members": [*spec["members"], {"address": "192.0.2.77"}]}
    cluster.edit("virtualrouters", name, {"spec": edit, "metadata": {"labels": None}})
    cluster.restart_operator()
    assert serves_a_new_router(cluster)
    assert cluster.server.get("virtualrouters", name)["spec"] == spec


@pytest.mark.parametrize(
    ("ip", "cause"),
    [
        ("127.0.0.1", "127.0.0.1 is not a unicast address"),
        ("0.0.0.0", "0.0.0.0 is not a unicast address"),
        ("node.example", "'node.example' is not an IP address"),
        ("fe80::1%eth0", "cannot have a zone"),
        ("192.0.2.1", "192.0.2.1 is also that of node a"),
        ("192.0.2.100", "it has only a virtual one"),
    ],
)
def test_a_node_whose_address_cannot_serve_is_passed_over_and_told_why(cluster, ip, cause):
    cluster.put("nodes", node("bad", ip))
    cluster.put("services", service(**LOCAL))
    endpoints = [{"nodeName": "bad"}, {"nodeName": "b"}]
    metadata = {
        "name": "web",
        "namespace": "tenant",
        "labels": {"kubernetes.io/service-name": "web"},
    }
    cluster.put("endpointslices", {"metadata": metadata, "endpoints": endpoints})
    cluster.put("virtualrouters", router("all", OTHER, replicas=16))
    for name in ("all", served(cluster)):
        cluster.at_rest(name)
        assert "bad" not in cluster.members(name)
        assert len(cluster.members(name)) >= 2
    event = cluster.events("Node", "bad")[0]
    assert (event.reason, cause in event.message) == ("PassedOver", True)
    assert not cluster.events("Node", "a")

    cluster.put("nodes", node("bad", "192.0.2.9"))
    cluster.until(lambda: "bad" in cluster.members("all"), "fourth member")


def test_a_member_keeps_its_address_when_an_older_node_reports_it_too(cluster):
    cluster.put("virtualrouters", router(members=[{"node": "b"}, {"node": "c"}]))
    cluster.at_rest()
    cluster.put("nodes", node("a", "192.0.2.2"))
    assert serves_a_new_router(cluster)
    assert sorted(cluster.members("new")) == ["b", "c"]


def test_a_node_that_fails_one_routers_rules_is_passed_over_for_that_router(cluster):
    cluster.put("nodes", node("d", "2001:db8::4"))
    cluster.put("nodes", node("e", "2001:db8::5"))
    cluster.put("nodes", node("local", "fe80::6"))
    cluster.put("virtualrouters", router("synced", "2001:db8::100", conntrackSync={}))
    cluster.at_rest("synced")
    assert sorted(cluster.members("synced")) == ["d", "e"]
    assert "for VirtualRouter synced: its syncAddress" in cluster.events("Node", "local")[0].message


@pytest.mark.parametrize("status", [403, 409, 500, None])
@pytest.mark.parametrize(
    "target",
    [("secrets", "vrrp-key-stuck"), ("speakers", "d"), ("nodes", "d")],
    ids=lambda target: target[0],
)
def test_only_the_router_whose_write_is_refused_waits_and_it_says_so(cluster, target, status):
    cluster.put("nodes", node("d", taints=[{"key": "own", "effect": "NoSchedule"}]))
    cluster.refuse(target, status=status)
    cluster.put("virtualrouters", router("stuck", OTHER, members=[{"node": "d"}, {"node": "a"}]))
    assert cluster.is_served_moved_and_rotated()
    assert serves_a_new_router(cluster)
    cluster.run(15)
    settled = cluster.condition("Settled", "stuck")
    assert (settled["status"], settled["reason"]) == ("False", "WriteRefused")
    assert "denied by a policy" in settled["message"]
    assert "WriteRefused" in [event.reason for event in cluster.events("VirtualRouter", "stuck")]
    assert cluster.operator.reconciler.troubles == [settled["message"]]

    cluster.refuse()
    cluster.at_rest("stuck", within=16)
    assert cluster.operator.reconciler.troubles == []


def test_a_refused_write_is_tried_ever_more_rarely_however_busy_the_operator_is(cluster):
    tries = []

    def admit(_method, plural, name, _body):
        if (plural, name) == ("virtualrouters/status", "stuck"):
            tries.append(cluster.now)
            raise ApiError("denied", 403)

    cluster.server.admit = admit
    cluster.put("virtualrouters", router("stuck", OTHER))
    while cluster.now < 100:
        assert cluster.is_served_moved_and_rotated()
    gaps = [round(later - earlier, 1) for earlier, later in pairwise(tries)]
    assert gaps[:10] == [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 12.8, 15, 15]
    assert [event.reason for event in cluster.events("VirtualRouter", "stuck")] == ["WriteRefused"]
    assert cluster.operator.errors.counts["Refused"] == len(tries)


def test_a_speaker_that_lags_holds_up_the_key_of_its_own_routers_alone(cluster):
    cluster.put("nodes", node("d", taints=[{"key": "own", "effect": "NoSchedule"}]))
    cluster.put("virtualrouters", router("stuck", OTHER, members=[{"node": "a"}, {"node": "d"}]))
    cluster.at_rest("stuck")
    cluster.refuse(("speakers", "d"))
    cluster.edit("virtualrouters", "stuck", {"metadata": {"annotations": {ROTATE_ANNOTATION: "x"}}})
    cluster.run(600)
    assert cluster.status("stuck")["key"]["id"] == 1
    assert cluster.is_served_moved_and_rotated()
    cluster.refuse()
    cluster.until(lambda: cluster.status("stuck")["key"]["id"] == 2, "rotation", within=16)


def test_more_refused_services_than_a_pass_takes_do_not_starve_the_next(cluster):
    cluster.refuse(*(("services/status", f"s{n}") for n in range(150)))
    for number in range(150):
        cluster.put("services", service(f"s{number}"))
    cluster.put("services", service("web", "neighbour"))
    assert served(cluster, "web", "neighbour")
    cluster.run(2)
    assert cluster.events("Service", "s149")[0].reason == "WriteRefused"


def test_a_service_is_told_when_its_router_cannot_be_written(cluster):
    def admit(method, plural, _name, _body):
        if (method, plural) == ("POST", "virtualrouters"):
            raise ApiError("denied", 403)

    cluster.server.admit = admit
    cluster.put("services", service())
    cluster.until(lambda: cluster.service()[1] == "WriteRefused", "condition")
    cluster.refuse()
    cluster.until(lambda: cluster.service() == (["198.18.0.1"], None), "end of it")


def test_an_address_on_its_way_to_one_service_goes_to_no_other(cluster):
    cluster.put("services", service("older", "neighbour", loadBalancerClass="other.example/x"))
    cluster.operator.write_delay = lambda: 3
    cluster.put("services", service("web"))
    cluster.run(1)
    cluster.put("services", service("older", "neighbour"))
    seen = set()
    cluster.server.watchers.append(lambda *_: seen.update(cluster.service("older", "neighbour")[0]))
    cluster.run(30)
    assert (cluster.service()[0], seen) == (["198.18.0.1"], {"198.18.0.2"})


def test_a_slow_write_of_a_services_router_is_not_undone_by_that_of_its_status(cluster):
    cluster.put("services", service())
    name = served(cluster)
    delays = iter([3])
    cluster.operator.write_delay = lambda: next(delays, 0)
    cluster.put("services", service(ports=[81]))
    cluster.run(1)
    cluster.edit("virtualrouters", name, {"status": {"vrid": 0}})
    cluster.run(2.1)
    assert cluster.server.get("virtualrouters", name)["spec"]["allowedPorts"][0]["port"] == 81
    assert not +cluster.operator.errors.counts


def test_slow_writes_and_late_watches_make_it_slower_and_no_more(cluster):
    cluster.operator.write_delay, cluster.operator.watch_delay = lambda: 2.5, 0.7
    cluster.put("services", service())
    cluster.put("virtualrouters", router("new", OTHER))
    assert cluster.is_served_moved_and_rotated("new", within=60)
    assert served(cluster)


@pytest.mark.parametrize(
    "damage",
    [
        {"spec": {"addresses": ["192.0.2.100"]}},
        {"spec": {}},
        {"allowedPorts": ["nonsense"]},
        {"rollout": {"revision": 99, "departing": [{"node": "x", "address": "?", "priority": 0}]}},
    ],
)
def test_a_speaker_that_was_edited_by_hand_is_put_right_and_moves_nothing(cluster, damage):
    members, spec = cluster.members(), cluster.server.get("speakers", "a", NAMESPACE)["spec"]
    cluster.server.watchers.remove(cluster.tell_speaker)
    edited = spec["routers"][0] | {"rollout": {"revision": 99}} | damage
    cluster.edit("speakers", "a", {"spec": {"routers": [edited]}}, NAMESPACE)
    cluster.server.watchers.append(cluster.tell_speaker)
    cluster.restart_operator()
    cluster.run(1)
    assert (cluster.server.get("speakers", "a", NAMESPACE)["spec"], cluster.members()) == (
        spec,
        members,
    )
    assert serves_a_new_router(cluster)


def test_a_template_that_cannot_be_read_leaves_the_daemon_set_as_it_is(cluster):
    before = cluster.server.get("daemonsets", TEMPLATE, NAMESPACE)
    cluster.edit("configmaps", TEMPLATE, {"data": {"daemonset.json": "{"}}, NAMESPACE)
    cluster.restart_operator()
    assert serves_a_new_router(cluster)
    assert cluster.server.get("daemonsets", TEMPLATE, NAMESPACE) == before
    (trouble,) = cluster.operator.reconciler.troubles
    assert trouble.startswith(f"cannot read configmaps/{TEMPLATE}")


@pytest.mark.parametrize(
    ("module", "function"),
    [
        (members, "choose"),
        (rollouts, "next_rollout"),
        (key_secrets.KeySecrets, "consider_rotating"),
        (status_writer, "router_status"),
        (pools, "Pool"),
        (allocation, "_requested"),
        (elections, "following"),
    ],
)
def test_a_bug_that_one_object_brings_out_stays_with_it(cluster, monkeypatch, module, function):
    real = getattr(module, function)

    def planted(*arguments):
        names = (getattr(getattr(each, "input", each), "name", each) for each in arguments)
        if any(name == "cursed" for name in names):
            raise KeyError("a key that must not be shown")
        return real(*arguments)

    monkeypatch.setattr(module, function, planted)
    cluster.put("virtualrouters", router("cursed", OTHER))
    cluster.put("addresspools", objects.pool("cursed", ["198.19.0.0/24"]))
    cluster.put("services", service("cursed", **LOCAL))
    cluster.put("services", service("web"))
    assert served(cluster)
    assert serves_a_new_router(cluster)
    (trouble,) = cluster.operator.reconciler.troubles
    assert "cursed: kube-vrrp failed on it with KeyError at" in trouble
    assert cluster.operator.errors.counts["Internal"]
    assert "must not be shown" not in json.dumps([trouble, *cluster.server.objects.values()])


def test_after_a_restore_it_goes_on_from_the_backup(cluster):
    backup = cluster.server.backup()
    cluster.put("services", service())
    assert serves_a_new_router(cluster, "lost")
    assert cluster.is_served_moved_and_rotated()
    cluster.server.restore(backup)
    cluster.operator.list_anew()
    assert cluster.is_served_moved_and_rotated()
    assert serves_a_new_router(cluster)
    assignments = cluster.server.get("speakers", "a", NAMESPACE)["spec"]["routers"]
    assert [each["name"] for each in assignments] == ["new", "r"]


@pytest.mark.parametrize("is_alive", [True, False])
def test_the_holder_on_a_deleted_node_resigns_only_once_the_others_have_their_new_ranks(
    cluster, is_alive
):
    """Until then two of them may have one priority, and both would claim."""
    cluster.at_rest()
    holder, *others = cluster.members()
    cluster.server.watchers.remove(cluster.tell_speaker)
    cluster.server.remove("nodes", holder)
    cluster.run(1)
    assert cluster.server.get("speakers", holder, NAMESPACE)["spec"].get("routers")

    def is_over():
        for name in (*others, holder) if is_alive else others:
            speakers.answer(cluster.server, name)
        return not cluster.server.get("speakers", holder, NAMESPACE)

    cluster.until(is_over, "end of the holder's Speaker")
    cluster.server.watchers.append(cluster.tell_speaker)
    assert cluster.members() == others
