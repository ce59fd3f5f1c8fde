"""Builds and unpacks the images ahead of the tests, which then find them in the cache."""

from tests import released
from tests.cluster.harness import build_image, image_store

RELEASED_IMAGE = "localhost/kube-vrrp:released"


def build_images():
    return [build_image(), build_image(released.tree(), RELEASED_IMAGE)]


if __name__ == "__main__":
    image_store.provide(build_images())
