"""What the chart renders for other distributions and other load balancers' classes."""

import json
from pathlib import Path

import yaml

from tests.cluster.harness.programs import REPOSITORY, output_of


def rendered(*flags):
    """By kind and name, without the CRDs, and with the speakers' DaemonSet."""
    helm = Path(output_of(REPOSITORY / "scripts/cluster-tools", "--helm-only").strip(), "helm")
    texts = output_of(helm, "template", REPOSITORY / "charts/kube-vrrp", *flags).split("\n---\n")
    documents = (yaml.safe_load(text) for text in texts if "CustomResourceDefinition" not in text)
    made = {f"{each['kind']}/{each['metadata']['name']}": each for each in documents if each}
    daemon_set = json.loads(made["ConfigMap/kube-vrrp-speaker"]["data"]["daemonset.json"])
    return made | {"DaemonSet": daemon_set}


def pod_of(workload):
    return workload["spec"]["template"]["spec"]


def test_on_openshift_only_the_speaker_gets_an_scc_and_that_follows_its_pod():
    values = "--set=speaker.metricsPort=9115,speaker.programs.configMap.name=movers"
    made = rendered("--api-versions=security.openshift.io/v1", values)
    scc, pod = made["SecurityContextConstraints/kube-vrrp-speaker"], pod_of(made["DaemonSet"])
    asked = pod["containers"][0]["securityContext"]
    assert scc["allowedCapabilities"] == asked["capabilities"]["add"]
    assert scc["seLinuxContext"]["seLinuxOptions"] == asked["seLinuxOptions"]
    assert asked["seLinuxOptions"] == {"type": "spc_t", "level": "s0"}
    assert scc["volumes"] == ["configMap", "hostPath", "projected"]
    allowed = {name for name, value in scc.items() if name.startswith("allow") and value is True}
    assert allowed == {"allowHostNetwork", "allowHostPorts", "allowHostDirVolumePlugin"}
    # OpenShift's CRD requires these, although they say nothing.
    assert (scc["priority"], scc["defaultAddCapabilities"]) == (0, [])
    users = [name for name, each in made.items() if "securitycontextconstraints" in str(each)]
    assert users == ["Role/kube-vrrp-speaker"]
    assert "runAsUser" not in str(made["Deployment/kube-vrrp-operator"])


def test_elsewhere_there_is_no_scc_and_the_classes_and_the_selinux_type_are_values():
    made = rendered("--set=loadBalancerClasses={a.example/b,c},speaker.seLinuxType=")
    assert "openshift" not in str(made)
    assert "seLinuxOptions" not in str(made)
    arguments = pod_of(made["Deployment/kube-vrrp-operator"])["containers"][0]["args"]
    assert {"--load-balancer-class=a.example/b", "--load-balancer-class=c"} <= set(arguments)
