"""Reads a cluster for `status` and `doctor`, and remembers what it was not allowed to read."""

from vrrp_api import client
from vrrp_api.client import Api, ApiError, Kind, Object
from vrrp_api.names import OPERATOR_SELECTOR


class Survey:
    def __init__(self, api: Api, namespace: str) -> None:
        """Finds kube-vrrp if it is not in `namespace`. Raises `ApiError`, as the methods do."""
        self.api, self.namespace = api, namespace
        self.denied: list[str] = []
        """Each is a kind, and where."""
        self.deployments = self.here(client.DEPLOYMENTS, labelSelector=OPERATOR_SELECTOR)
        """The operator's; None if they may not be read."""
        if not self.deployments:
            denied_here, self.denied = self.denied, []
            if found := self.everywhere(client.DEPLOYMENTS, labelSelector=OPERATOR_SELECTOR):
                self.namespace, self.deployments = found[0]["metadata"]["namespace"], found[:1]
            else:
                self.denied = denied_here or self.denied

    def here(self, kind: Kind, **selectors: str) -> list[Object] | None:
        """In kube-vrrp's namespace. None if they may not be read."""
        return self._items(kind, self.namespace, selectors)

    def everywhere(self, kind: Kind, **selectors: str) -> list[Object] | None:
        return self._items(kind, None, selectors)

    def if_allowed(self, kind: Kind, **selectors: str) -> list[Object]:
        """As `everywhere`, but a refusal is not remembered."""
        denied = self.denied.copy()
        found, self.denied = self.everywhere(kind, **selectors), denied
        return found or []

    def _items(
        self, kind: Kind, namespace: str | None, selectors: dict[str, str]
    ) -> list[Object] | None:
        try:
            return list(self.api.items(kind.path(namespace), **selectors))
        except ApiError as error:
            if error.status == 404:
                raise ApiError(
                    f"kube-vrrp is not installed: there are no {kind.plural}", 404
                ) from None
            if error.status != 403:
                raise
        what = f"{kind.plural} in {f'the namespace {namespace}' if namespace else 'the cluster'}"
        self.denied += [what] * (what not in self.denied)
        return None
