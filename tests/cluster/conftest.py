import pytest

from tests.cluster.harness import Cluster
from tests.cluster.images import build_images
from tests.cluster.installation import Installation
from tests.conftest import require_root_and

_LONGEST = ("test_in_place.py", "test_upgrade.py", "test_draining.py")


def pytest_collection_modifyitems(items):
    """A long test at the end would leave the other cluster idle."""
    items.sort(key=lambda item: item.path.name not in _LONGEST)


@pytest.fixture(scope="session")
def installation(tmp_path_factory):
    require_root_and(
        "buildah", "containerd", "debootstrap", "etcd", "ip", "iptables", "nft", "runc"
    )
    with Cluster(tmp_path_factory.mktemp("cluster"), images=build_images()) as cluster:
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
