"""The Secrets that the operator generates."""

import base64
import logging
import secrets

from vrrp_api.client import Api, Object
from vrrp_api.names import API_VERSION, GENERATED_KEY_LABEL
from vrrp_operator.observed import Secret
from vrrp_operator.planning.inputs import Router
from vrrp_operator.planning.resolve import generated_secret_name
from vrrp_operator.store import Store

log = logging.getLogger(__name__)


class KeySecrets:
    def __init__(self, api: Api, store: Store[Secret]) -> None:
        self._api, self._store = api, store
        self._last_good: dict[str, Object] = {}

    def remember(self, router_uids: set[str]) -> None:
        """A Secret that gets deleted comes back with the key that the speakers still have."""
        for secret in self._store.items().values():
            if secret.generated_for and secret.input.outline and secret.input.outline.keys:
                self._last_good[secret.generated_for] = secret.data
        self._last_good = {uid: d for uid, d in self._last_good.items() if uid in router_uids}

    def create(self, router: Router) -> None:
        fresh = {"active-key": "1", "key-1": secrets.token_hex(32)}
        encoded = {name: base64.b64encode(text.encode()).decode() for name, text in fresh.items()}
        owner = {"apiVersion": API_VERSION, "kind": "VirtualRouter"}
        metadata = {
            "name": generated_secret_name(router.name),
            "labels": {GENERATED_KEY_LABEL: "true"},
            "ownerReferences": [owner | {"name": router.name, "uid": router.uid}],
        }
        data = self._last_good.get(router.uid, encoded)
        body = {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "data": data}
        self._store.put(self._api.create(self._store.path, body))
        log.info("%s: created its key Secret", router.name)

    def orphans(self, router_uids: set[str]) -> list[str]:
        """The garbage collector would get them too, but it is slow to learn of a new CRD."""
        generated = ((name, s.generated_for) for name, s in self._store.items().items())
        return [name for name, owner in generated if owner and owner not in router_uids]
