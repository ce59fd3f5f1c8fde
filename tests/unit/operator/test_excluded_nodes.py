"""Nodes that are labelled as not for load balancers are the last resort of Services."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.memory import objects
from tests.memory.cluster import Cluster
from tests.unit.operator.builders import decide, many, members, node, router
from tests.unit.operator.test_services import pools, service
from vrrp_api.names import MOVE_ANNOTATION
from vrrp_operator.services.planning.elections import plan_elections

LABEL = "node.kubernetes.io/exclude-from-external-load-balancers"
LOCAL = {"externalTrafficPolicy": "Local", "healthCheckNodePort": 30000}


def nodes(names):
    """Those in capitals have the label."""
    return [node(n.lower(), labels={LABEL: ""} if n.isupper() else {}) for n in names]


def for_services(routers):
    return [replace(each, is_for_services=True) for each in routers]


def orders(decisions):
    return {name: members(decision) for name, decision in decisions.items()}


def test_they_are_picked_last_and_only_for_want_of_others():
    routers = for_services(many(12))
    assert all(set(each) == set("cde") for each in orders(decide(routers, nodes("ABcde"))).values())
    for order in orders(decide(routers, nodes("ABcd"))).values():
        assert (set(order[:2]), len(order)) == (set("cd"), 3)


def test_nothing_differs_for_a_users_router_or_where_all_have_the_label():
    plain = orders(decide(many(12), "abcd"))
    assert orders(decide(many(12), nodes("ABcd"))) == plain
    assert orders(decide(for_services(many(12)), nodes("ABCD"))) == plain


def test_the_label_on_one_node_gives_no_other_a_share_of_the_users_routers():
    *own, last = many(3, replicas=1)
    routers = [*own, *for_services([last])]
    before = decide(own, "a") | decide(routers[2:], "b")
    assert orders(decide(routers, nodes("Ab"), before)) == orders(before)


def test_the_label_outweighs_a_preference():
    asked = for_services([router(preferredNodes={"matchLabels": {LABEL: ""}})])
    assert members(decide(asked, nodes("Abc"))["r"])[-1] == "a"
    assert "a" not in members(decide(asked, nodes("Abcd"))["r"])


@pytest.mark.parametrize("preempt", [True, False])
@pytest.mark.parametrize(("spare", "last"), [("", "a"), ("d", "d"), ("D", "a")])
def test_a_member_that_gets_the_label_gives_way_and_does_not_come_back(preempt, spare, last):
    asked = for_services([router(preempt=preempt)])
    before = decide(asked, "abc", decide(asked, "ab", decide(asked, "a")))
    after = decide(asked, nodes("Abc" + spare), before)
    assert members(after["r"]) == ["b", "c", last]
    assert decide(asked, nodes("abc" + spare), after) == after


@given(st.lists(st.lists(st.sampled_from("xXcCdD"), min_size=5, max_size=5), max_size=4), st.data())
def test_the_members_settle_whatever_the_labels_cordons_and_deaths(story, data):
    routers, decisions = for_services(many(6, replicas=data.draw(st.integers(1, 4)))), None
    for kinds in story:
        some = [
            replace(each, cordoned=kind in "cC", is_dead=kind in "dD")
            for name, kind in zip("abcde", kinds, strict=True)
            for each in nodes(name.upper() if kind.isupper() else name)
        ]
        for _ in range(3):
            decisions = decide(routers, some, decisions)
        assert decide(routers, some, decisions) == decisions
        excluded = {each.name for each in some if each.is_excluded}
        welcome = {each.name for each in some if each.is_fit} - excluded
        for order in orders(decisions).values():
            assert order == sorted(order, key=excluded.__contains__)
            assert welcome <= set(order) or excluded.isdisjoint(order)


@pytest.mark.parametrize(
    ("names", "pods", "first", "last"),
    [
        ("ABcde", {}, "cde", ""),
        ("Abc", {}, "bc", "a"),
        ("Abcd", dict.fromkeys("abcd", True), "bcd", ""),
        ("Abcd", dict.fromkeys("abc", True), "bc", "a"),
        ("Abcd", {"a": True, "b": False, "c": False, "d": False}, "bcd", "a"),
        ("ABcd", {"a": True}, "cd", "a"),
        ("ABCD", dict.fromkeys("abcd", True), "abcd", ""),
    ],
)
def test_a_local_service_has_one_only_if_too_few_others_can_serve(names, pods, first, last):
    local = [service("a", addresses=("10.0.0.1",), health_port=30000)]
    by_name = {each.name: each for each in nodes(names)}
    (election,) = plan_elections(local, pools(), {}, by_name, {"x/a": pods})[0].values()
    order = "".join(member["node"] for member in election.spec["members"])
    assert (set(order[: len(first)]), order[len(first) :]) == (set(first), last)


@pytest.mark.parametrize("policy", [{}, LOCAL])
def test_a_holder_that_gets_the_label_is_relieved_without_preemption(policy):
    cluster = Cluster()
    cluster.put("virtualrouters", objects.router())
    cluster.put("addresspools", objects.pool(template={"preempt": False}))
    cluster.put("services", objects.service(**policy))
    name = cluster.until(lambda: cluster.router_of("198.18.0.1"), "router")
    cluster.at_rest(name)
    holder, second, third = cluster.members(name)

    def avoided(name=name):
        cluster.run(3)
        assigned = cluster.server.get("speakers", holder, objects.NAMESPACE)["spec"]["routers"]
        (rollout,) = (each["rollout"] for each in assigned if each["name"] == name)
        return [(each["node"], each["reason"]) for each in rollout.get("avoided", ())]

    cluster.edit("nodes", holder, {"metadata": {"labels": {LABEL: "true"}}})
    assert (avoided(), avoided("r")) == ([(holder, "Excluded")], [])
    assert cluster.members(name) == [second, third, holder]
    cluster.edit("virtualrouters", name, {"metadata": {"annotations": {MOVE_ANNOTATION: holder}}})
    assert dict(avoided()) == dict.fromkeys((second, third), "MovedAway")
    cluster.edit("virtualrouters", name, {"metadata": {"annotations": {MOVE_ANNOTATION: None}}})
    cluster.edit("nodes", second, {"spec": {"unschedulable": True}})
    assert avoided() == [(holder, "Excluded"), (second, "Cordoned")]
    # Now only it can relieve a cordoned holder.
    cluster.say(third, name, state="Fault", reason="CheckFailed")
    assert avoided() == [(second, "Cordoned")]
