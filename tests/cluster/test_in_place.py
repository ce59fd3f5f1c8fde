"""Whatever replaces the speakers' pods, no probe is lost and no connection breaks."""

import json
import shutil
from contextlib import ExitStack, contextmanager

from tests.cluster import services
from tests.cluster.harness import IMAGE
from tests.cluster.hitless import hitless
from tests.cluster.installation import CHART, NAMESPACE, VIP, until
from vrrp_cli.lab.sessions import Servers, Sessions

ALONE, SERVICE = "192.0.2.101", "192.0.2.110"
PROBING = {VIP: {"port": 7114}, ALONE: {"port": 7115, "period": 0.004}, SERVICE: {"period": 0.004}}
"""Three probers at the full rate would take most of a core from the cluster."""
METRICS = "speaker.metricsPort=9115"
BROKEN = {"name": "PYTHONHOME", "value": "/nowhere"}
"""With this variable a speaker ends as it starts."""
DAEMON_SET = "daemonset/kube-vrrp-speaker"


def speakers(kube):
    """By the name of each pod, its tag and whether it is ready."""
    return {
        name: (
            pod["spec"]["containers"][0]["image"].rpartition(":")[2],
            any(each["ready"] for each in pod["status"].get("containerStatuses", ())),
        )
        for name, pod in kube.pods("speaker").items()
    }


@contextmanager
def open_sessions(kube):
    """To a router, a router of one member and a Service, all on a. Yield a check of them."""
    services.deploy(kube, "c")
    kube.apply(members=[{"node": node} for node in "abc"])
    kube.apply("alone", addresses=[ALONE], members=[{"node": "a"}])
    on_a = {"preferredNodes": {"matchLabels": {"kubernetes.io/hostname": "a"}}}
    kube.apply_document(services.pool(addresses=[SERVICE], template=on_a))
    kube.apply_document(services.service())
    kube.at_rest()
    kube.at_rest("alone", count=1)
    kube.at_rest(until(lambda: services.router_of(kube, SERVICE), "its router"))
    until(lambda: services.fetch(kube, SERVICE), "HTTP through kube-proxy")
    kube.kubectl("rollout", "status", DAEMON_SET)
    with ExitStack() as stack:
        stack.enter_context(Servers(node.host for node in kube.nodes.values()))
        sessions = [
            stack.enter_context(Sessions(kube.cluster.client, vip, 4, period=0.05))
            for vip in (VIP, ALONE, SERVICE)
        ]

        def check():
            assert [each.census() for each in sessions] == [{"a": 4}, {"a": 4}, {"c": 4}]

        yield check


def newer_chart(folder):
    crds = shutil.copytree(CHART, folder / "chart") / "templates/crds.yaml"
    crds.write_text(crds.read_text().replace("- name: VRID", "- name: Newer"))
    return crds.parents[1]


def upgrade_and_roll_back(kube, chart):
    kube.upgrade(METRICS, image=f"{IMAGE}2", chart=chart)
    assert list(speakers(kube).values()) == [("test2", True)] * 3
    assert "NEWER" in kube.kubectl("get", "vr").stdout
    kube.roll_back()
    assert list(speakers(kube).values()) == [("test", True)] * 3
    assert "NEWER" not in kube.kubectl("get", "vr").stdout


def restart(kube):
    before = speakers(kube)
    kube.kubectl("rollout", "restart", DAEMON_SET)
    waited = kube.command("wait-for-speakers")
    assert (waited.returncode, len(waited.stdout.splitlines())) == (0, 3), waited.stderr
    assert not speakers(kube).keys() & before.keys()


def upgrade_to_speakers_that_cannot_start(kube):
    def newcomer():
        """The old pod answers on the health port, and must not make this one look ready."""
        (name,) = (now := speakers(kube)).keys() - before.keys()
        assert now == before | {name: (now[name][0], False)}
        return name, until(lambda: kube.pods("speaker")[name]["spec"].get("nodeName"), "a node")

    before = speakers(kube)
    history = kube.cluster.helm("history", "kube-vrrp", "-n", NAMESPACE, "-o", "json").stdout
    failure = kube.upgrade(METRICS, check=False, speaker={"env": [BROKEN]})
    pod, node = newcomer()
    assert failure.returncode
    assert f"node {node}: pod {pod}: SpeakerFailing: " in failure.stderr

    # The operator has the same image, so Helm waits for that and never comes to the hook.
    absent = "localhost/kube-vrrp:absent"
    failure = kube.upgrade(METRICS, check=False, image=absent, flags=["--timeout=3s"])
    assert failure.returncode
    until(lambda: pod not in (now := speakers(kube)) and len(now) == 4, "the next try")
    pod, node = newcomer()
    cause = f"node {node}: pod {pod}: ImagePull: {absent}"
    until(lambda: cause in kube.command("wait-for-speakers", "--patience=1").stderr, cause)

    kube.roll_back(json.loads(history)[-1]["revision"])
    assert speakers(kube) == before


def delete_the_holders_pod(kube):
    """It cannot know that a successor will come, so the VIPs that can move do so and come back."""
    with ExitStack() as stack:
        probers = [
            stack.enter_context(kube.probe(vip, **PROBING[vip])) for vip in (VIP, ALONE, SERVICE)
        ]
        marks = [each.wait_for_holder("a", "c") and each.mark() for each in probers]
        on_a = ("--field-selector=spec.nodeName=a", "-l", "app.kubernetes.io/component=speaker")
        kube.kubectl("delete", "pods", *on_a)
        until(lambda: list(speakers(kube).values()) == [("test", True)] * 3, "its successor")
        until(lambda: [kube.holders(each.vip) for each in probers] == [["a"]] * 3, "the return")
        assert [p.outcome(mark).lost for p, mark in zip(probers, marks, strict=True)] == [0] * 3


def test_upgrades_rollbacks_restarts_and_a_deleted_pod_break_nothing(kube, tmp_path):
    for node in kube.nodes.values():
        node.run("ctr", "-n", "k8s.io", "images", "tag", "--force", IMAGE, f"{IMAGE}2")
    try:
        # There is no speaker yet for the hook to wait for.
        kube.upgrade(METRICS)
        with open_sessions(kube) as check:
            with (
                hitless(kube, "a", vip=SERVICE, backend="c", **PROBING[SERVICE]),
                hitless(kube, "a", vip=ALONE, **PROBING[ALONE]),
                hitless(kube, "a", **PROBING[VIP]),
            ):
                upgrade_and_roll_back(kube, newer_chart(tmp_path))
                check()
                restart(kube)
                check()
                upgrade_to_speakers_that_cannot_start(kube)
                check()
            delete_the_holders_pod(kube)
            check()
    finally:
        kube.restore_values()
