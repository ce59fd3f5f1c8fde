"""The speakers' readiness, and removing the chart."""

from tests.cluster.harness import IMAGE
from tests.cluster.hitless import hitless
from tests.cluster.installation import CHART, NAMESPACE, until
from tests.netns.site import ip, run
from vrrp_cli.lab.speakers import secret_document


def test_a_speaker_that_could_not_take_over_is_not_ready(kube):
    def is_ready(node):
        pods = (pod for pod in kube.pods("speaker").values() if pod["spec"]["nodeName"] == node)
        statuses = [s for pod in pods for s in pod["status"].get("containerStatuses", ())]
        return any(status["ready"] for status in statuses)

    kube.apply(members=[{"node": "a"}, {"node": "b"}])
    kube.at_rest(count=2)
    with kube.without_api("a"):
        kube.apply(members=[{"node": node} for node in "abc"])
        until(lambda: kube.states().get("c") == "Backup", "c to listen")
        kube.wait_for_lease_renewals(10)
        assert not is_ready("c")
    until(lambda: is_ready("c"), "c to be ready, once it hears a")


def settings(kube):
    """Of the links that outlive a pod."""
    files = "/proc/sys/net/ipv[46]/conf/all/* /proc/sys/net/ipv[46]/conf/eth0/*"
    return [run(node.host, "sh", "-c", f"grep -s . {files}; true") for node in kube.nodes.values()]


def test_uninstalling_leaves_nothing_and_installing_picks_the_routers_up(kube):
    pristine = settings(kube)
    kube.apply_document(secret_document("mine", {"key-1": "11" * 32}))
    kube.apply(addresses=["192.0.2.100/24"], virtualMAC=True, acceptMode=False)
    kube.apply("other", addresses=["192.0.2.101/24"], authentication={"secretName": "mine"})
    vrids = [kube.at_rest(name) and kube.status(name)["vrid"] for name in ("r", "other")]
    try:
        kube.uninstall()
        assert "kube-vrrp" not in kube.cluster.kubectl("get", "nodes", "--show-labels").stdout
        assert kube.holders("192.0.2.100") == kube.holders("192.0.2.101") == []
        assert settings(kube) == pristine
        for node in kube.nodes.values():
            assert "macvlan" not in ip(node.host, "-details link")
            assert "kube-vrrp" not in run(node.host, "nft", "list", "tables")
            assert node.run("ls", "-A", "/run/kube-vrrp/daemonset") == ""
        assert [router["metadata"].get("finalizers") for router in kube.routers()] == [None] * 2
        assert kube.status()["conditions"][0]["reason"] == "Uninstalled"
    finally:
        kube.install()
    assert [kube.at_rest(name) and kube.status(name)["vrid"] for name in ("r", "other")] == vrids


def test_a_rendered_chart_and_a_leftover_job_remove_nothing(kube, tmp_path):
    def run_the_leftover_job():
        kube.kubectl("apply", "-f", "-", stdin=job)
        kube.kubectl("wait", "--for=condition=Complete", "job/kube-vrrp-removal", "--timeout=2m")
        assert "nothing is removed" in kube.kubectl("logs", "job/kube-vrrp-removal").stdout
        kube.kubectl("delete", "job/kube-vrrp-removal")

    repository, tag = IMAGE.split(":")
    hooks = kube.cluster.helm("get", "hooks", "kube-vrrp", "-n", NAMESPACE).stdout
    (job,) = (each for each in hooks.split("---\n") if "pre-delete" in each)
    # As OpenShift would, which picks a user that the image does not know.
    job = job.replace("runAsNonRoot: true", "runAsUser: 1000680000")
    assert "1000680000" in job
    values = f"--set=image.repository={repository},image.tag={tag}"
    rendered = kube.cluster.helm("template", "kube-vrrp", CHART, "-n", NAMESPACE, values).stdout
    (tmp_path / "all.yaml").write_text(rendered)
    (tmp_path / "kustomization.yaml").write_text("resources: [all.yaml]")
    kube.apply()
    with hitless(kube, kube.at_rest()[0]):
        run_the_leftover_job()
    kube.uninstall()
    try:
        kube.kubectl("apply", "-f", tmp_path / "all.yaml")
        with hitless(kube, kube.at_rest()[0]):
            kube.kubectl("apply", "-f", tmp_path / "all.yaml")
            kube.kubectl("apply", "--server-side", "--force-conflicts", "-k", tmp_path)
            assert kube.kubectl("get", "jobs", "-o", "name").stdout == ""
            run_the_leftover_job()
        # As the docs have it for an installation without Helm.
        assert kube.command("remove-speakers").returncode == 0
        assert (kube.holders(), kube.items("speakers")) == ([], [])
    finally:
        kinds = "deployments,configmaps,serviceaccounts,roles,rolebindings,clusterroles"
        kinds += (
            ",clusterrolebindings,validatingadmissionpolicies,validatingadmissionpolicybindings"
        )
        kube.kubectl(
            "delete", kinds, "-l", "app.kubernetes.io/name=kube-vrrp", "--cascade=foreground"
        )
        kube.cluster.kubectl("delete", "crds", "--all")
        kube.install()
