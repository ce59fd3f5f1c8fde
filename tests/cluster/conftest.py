import pytest

from tests.cluster.harness import Cluster, build_image
from tests.cluster.installation import Installation
from tests.conftest import require_root_and


@pytest.fixture(scope="session")
def installation(tmp_path_factory):
    require_root_and("buildah", "containerd", "debootstrap", "etcd", "ip", "nft", "runc")
    image = build_image()
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.load_image(image)
        installation = Installation(cluster)
        installation.install()
        yield installation


@pytest.fixture
def kube(installation):
    """The installed chart, with no router. It is put back so after each test."""
    try:
        yield installation
    finally:
        installation.reset()
