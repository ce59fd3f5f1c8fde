"""A write that is refused must not hold up the others."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from vrrp_api.client import Api, ApiError
from vrrp_operator.store import Store

log = logging.getLogger(__name__)


class Attempts:
    def __init__(self) -> None:
        self.failed = False

    @contextmanager
    def __call__(self) -> Iterator[None]:
        try:
            yield
        except ApiError as error:
            if error.status is None:
                raise
            self.failed = True
            # These two mean that our view is a moment behind.
            if error.status not in (404, 409):
                log.error("%s", error)

    def delete(self, api: Api, store: Store[Any], name: str) -> None:
        with self():
            api.delete(f"{store.path}/{name}")
            store.forget(name)
