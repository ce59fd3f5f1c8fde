"""The members of a router with a quorum change, and no two ever both have a majority."""

from itertools import combinations, groupby, product
from random import Random

import pytest

from tests.memory import objects
from tests.memory.cluster import Cluster
from vrrp_operator.routers.planning import electorates

NODES = "abcdef"


class Voters(Cluster):
    def __init__(self, members="abc", **spec):
        self.issued = {}
        """The lists of each revision."""
        self.running = {}
        """The rollout that each node has taken up."""
        super().__init__()
        for name in NODES[3:]:
            self.put("nodes", objects.node(name))
        self.ask(members, **spec)
        self.at_rest()

    def ask(self, members, **spec):
        listed = [{"node": each} if isinstance(each, str) else each for each in members]
        self.put("virtualrouters", objects.router(members=listed, **{"quorum": True} | spec))

    def tell_speaker(self, key, old, new):
        super().tell_speaker(key, old, new)
        for each in new["spec"].get("routers", ()) if key[0] == "speakers" and new else ():
            rollout = each["rollout"]
            self.issued[rollout["revision"]] = rollout.get("electorates", [])

    def answer(self, node):
        if node not in self.silent:
            self.running[node] = (self.assignment(node) or {}).get("rollout", {})
        super().answer(node)

    def steps(self):
        named = (
            " ".join("".join(each["nodes"]) for each in self.issued[revision])
            for revision in sorted(self.issued)
        )
        return [step for step, _ in groupby(named)]

    def step_after(self, seconds):
        self.run(seconds)
        return self.steps()[-1]

    def serving(self):
        return "".join(node for node in NODES if self.assignment(node))

    def may_have_two_holders(self):
        """Whether the votes could be so cast that two nodes win, each by its own lists."""
        lists = {n: r["electorates"] for n, r in self.running.items() if r.get("electorates")}

        def wins(own, voters):
            serials = [each["serial"] for each in own]
            votes = {node for node in voters if lists[node][0]["serial"] in serials}
            return all(2 * len(votes & {*each["nodes"]}) > len(each["nodes"]) for each in own)

        distinct = {repr(each): each for each in lists.values()}.values()
        for (one, other), sides in product(
            combinations(distinct, 2), product((0, 1), repeat=len(lists))
        ):
            some = {node for node, side in zip(lists, sides, strict=True) if side}
            if wins(one, some) and wins(other, lists.keys() - some):
                return True
        return False


@pytest.mark.parametrize("members", ["def", "abd", "abcde"])
def test_the_lists_change_in_four_steps(members):
    cluster = Voters()
    cluster.ask(members)
    cluster.at_rest()
    assert cluster.steps() == ["abc", f"abc {members}", f"{members} abc", members]
    assert cluster.until(lambda: cluster.serving() == members, "the former members to go")


def test_a_new_order_or_address_changes_no_list():
    cluster = Voters()
    cluster.ask(["c", {"node": "b", "address": "192.0.2.22"}, "a"])
    cluster.at_rest()
    assert len({repr(lists) for lists in cluster.issued.values()}) == 1


@pytest.mark.parametrize(
    ("said", "awaited"),
    [
        (dict.fromkeys("de", {"isVoting": None}), "waiting for d, e to vote"),  # noqa: RUF024
        ({"a": {"contacts": [{"node": "d"}, {"node": "e"}]}}, "d, e to get in contact with the"),
    ],
)
def test_the_holder_needs_no_newcomers_vote_before_a_majority_can_give_it(said, awaited):
    cluster = Voters()
    for node, extras in said.items():
        cluster.say(node, **extras)
    cluster.ask("ade")
    assert (cluster.step_after(30), cluster.serving()) == ("abc", "abcde")
    assert awaited in cluster.condition("Settled")["message"]
    cluster.say("a")
    cluster.say("d")
    assert cluster.step_after(1) == "ade"


def test_a_member_in_fault_keeps_its_vote_for_as_long_as_anyone_counts_it():
    cluster = Voters()
    cluster.say("c", state="Fault", reason="CheckFailed")
    cluster.say("b", isVoting=None)
    cluster.say("a", isVoting=None)
    cluster.ask("def")
    assert (cluster.step_after(30), cluster.serving()) == ("def abc", NODES)


def test_one_dead_member_holds_nothing_up_for_long():
    cluster = Voters()
    cluster.silent.add("c")
    cluster.ask("abd")
    cluster.at_rest(within=10)
    assert cluster.steps()[-1] == "abd"


def stuck():
    cluster = Voters()
    cluster.silent |= {"b", "c"}
    cluster.ask("ade")
    assert cluster.step_after(400) == "ade abc"
    return cluster


def test_without_a_majority_of_the_old_list_the_change_waits_and_names_the_way_out():
    cluster = stuck()
    cluster.server.remove("nodes", "b")
    cluster.restart_operator()
    assert cluster.step_after(400) == "ade abc"
    settled = cluster.condition("Settled")
    assert settled["reason"] == "NoMajority"
    assert "no answer from b, c; if those are gone for good, set `quorum: f" in settled["message"]
    for quorum in (False, True):
        cluster.ask("ade", quorum=quorum)
        cluster.at_rest(within=10)
    assert cluster.steps()[-2:] == ["", "ade"]
    serials = [each["serial"] for lists in cluster.issued.values() for each in lists]
    assert serials[-1] > max(serial for serial in serials if serial != serials[-1])


def test_an_edit_after_the_new_list_has_come_first_waits_for_that_list():
    cluster = stuck()
    cluster.ask("abf")
    assert (cluster.step_after(30), cluster.serving()) == ("ade abc", NODES)
    cluster.silent.clear()
    for node in "bc":
        cluster.answer(node)
    cluster.at_rest()
    assert cluster.steps()[2:] == ["ade abc", "ade", "ade abf", "abf ade", "abf"]


def test_an_edit_before_that_replaces_the_new_list():
    cluster = Voters()
    cluster.ask("ade")
    while cluster.step_after(0.002) != "abc ade":
        pass
    cluster.ask("abf")
    cluster.at_rest()
    assert cluster.steps() == ["abc", "abc ade", "abc", "abc abf", "abf abc", "abf"]


def test_an_edit_that_would_shut_a_voter_out_is_refused_or_waits():
    cloud = {"webhook": {"url": "https://cloud.example/v1"}}
    cluster = Voters()
    cluster.ask("abd", cloud=cloud)
    assert cluster.step_after(1) == "abc"
    assert cluster.condition("Accepted")["reason"] == "QuorumConflict"

    cluster = stuck()
    cluster.ask("ade", cloud=cloud)
    cluster.run(30)
    assert (cluster.serving(), "cloud" in cluster.assignment("a")["spec"]) == ("abcde", False)
    cluster.silent.clear()
    for node in "bc":
        cluster.answer(node)
    assert (cluster.step_after(5), cluster.assignment("a")["spec"]["cloud"]) == ("ade", cloud)


def test_a_quorum_comes_into_force_only_when_its_members_run():
    cluster = Voters("a", quorum=False)
    cluster.silent |= {"b", "c"}
    cluster.ask("abc")
    cluster.run(30)
    cluster.restart_operator()
    assert (cluster.step_after(30), "quorum" in cluster.assignment("a")["spec"]) == ("", False)
    assert cluster.condition("Settled")["status"] == "False"
    cluster.silent.clear()
    for node in "bc":
        cluster.answer(node)
    cluster.at_rest()
    assert (cluster.steps(), cluster.assignment("a")["spec"]["quorum"]) == (["", "abc"], True)


def has_a_split(seed):
    dice, cluster = Random(seed), Voters()
    for _ in range(12):
        members = sorted(dice.sample(NODES, dice.randint(3, 4)))
        cluster.ask(members)
        cluster.silent = {node for node in NODES if dice.random() < 0.3}
        for node in NODES:
            cluster.answer(node)
        if dice.random() < 0.3:
            cluster.restart_operator()
        for _ in range(dice.randint(1, 25)):
            cluster.run(dice.choice((0.01, 0.02, 3)))
            if cluster.may_have_two_holders():
                return True
    cluster.silent.clear()
    for node in NODES:
        cluster.answer(node)
    cluster.at_rest(within=20)
    assert cluster.steps()[-1] == "".join(members)
    return False


def test_no_edits_silences_and_restarts_let_two_win():
    assert [seed for seed in range(15) if has_a_split(seed)] == []


def test_two_could_win_if_any_member_were_enough_for_a_step(monkeypatch):
    monkeypatch.setattr(electorates, "is_majority", lambda voters, _: bool(voters))
    assert any(map(has_a_split, range(15)))
