"""Builds the images ahead of the tests, which then find them in the cache."""

from tests import released
from tests.cluster.harness import build_image

RELEASED_IMAGE = "localhost/kube-vrrp:released"


def build_released_image():
    return build_image(released.tree(), RELEASED_IMAGE)


if __name__ == "__main__":
    build_image()
    build_released_image()
