"""The Kubernetes API as plain JSON, through the official client's transport and credentials.

The client's typed APIs are left out on purpose: importing `CoreV1Api` alone costs over 100 MiB.
"""

import json
import os
import socket
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import urllib3
import yaml
from kubernetes import client, config

from vrrp_api.names import API_VERSION

Object = dict[str, Any]

_CONNECT_TIMEOUT, _READ_TIMEOUT, _WATCH_SECONDS = 3, 10, 300
# A watch is mostly silent, so only keep-alives show within seconds that its peer has gone.
_KEEP_ALIVE = [
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
    (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 5),
    (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 2),
    (socket.IPPROTO_TCP, socket.TCP_KEEPCNT, 3),
]


class Kind(NamedTuple):
    api_version: str
    plural: str

    def path(self, namespace: str | None = None) -> str:
        root = "apis" if "/" in self.api_version else "api"
        scope = f"namespaces/{namespace}/" if namespace else ""
        return f"/{root}/{self.api_version}/{scope}{self.plural}"


ROUTERS = Kind(API_VERSION, "virtualrouters")
SPEAKERS = Kind(API_VERSION, "speakers")
SECRETS = Kind("v1", "secrets")


class ApiError(Exception):
    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Api:
    """Every method raises `ApiError`. Safe to share between threads."""

    def __init__(
        self,
        before_write: Callable[[], None] = lambda: None,
        kubeconfig: str | None = None,
        context: str | None = None,
    ) -> None:
        self._before_write = before_write
        configuration = client.Configuration()
        try:
            if "KUBERNETES_SERVICE_HOST" in os.environ and not (kubeconfig or context):
                config.load_incluster_config(client_configuration=configuration)
            else:
                config.load_kube_config(kubeconfig, context, client_configuration=configuration)
        except config.ConfigException as error:
            raise ApiError(f"no Kubernetes credentials: {error}") from None
        except (yaml.YAMLError, OSError, ValueError, TypeError, AttributeError) as error:
            # Its text may hold a token.
            raise ApiError(f"the kubeconfig cannot be read ({type(error).__name__})") from None
        configuration.socket_options = _KEEP_ALIVE
        configuration.retries = False
        configuration.connection_pool_maxsize = 16
        self._client = client.ApiClient(configuration)

    def get(self, path: str, **query: str) -> Object:
        return self._call("GET", path, query)

    def create(self, path: str, body: Object) -> Object:
        return self._call("POST", path, {}, body)

    def delete(self, path: str) -> Object:
        return self._call("DELETE", path, {})

    def merge(self, path: str, patch: Object) -> Object:
        return self._call("PATCH", path, {}, patch, "application/merge-patch+json")

    def replace_field(self, path: str, field: str, value: Object, if_version: str = "") -> Object:
        patch: list[Object] = [{"op": "add", "path": f"/{field}", "value": value}]
        if if_version:
            unchanged = {"op": "replace", "path": "/metadata/resourceVersion", "value": if_version}
            patch.insert(0, unchanged)
        return self.patch(path, patch)

    def patch(self, path: str, patch: list[Object]) -> Object:
        return self._call("PATCH", path, {}, patch, "application/json-patch+json")

    def apply(self, path: str, body: Object) -> Object:
        query = {"fieldManager": "kube-vrrp", "force": "true"}
        return self._call("PATCH", path, query, body, "application/apply-patch+yaml")

    def watch(self, path: str, **query: str) -> Iterator[Object]:
        """Events, until the server ends the watch."""
        query |= {"watch": "true", "timeoutSeconds": str(_WATCH_SECONDS)}
        for line in self._lines("GET", path, query, None, None, _WATCH_SECONDS + _READ_TIMEOUT):
            yield json.loads(line)

    def _call(
        self,
        method: str,
        path: str,
        query: dict[str, str],
        body: object = None,
        content_type: str = "application/json",
    ) -> Object:
        if method != "GET":
            self._before_write()
        lines = self._lines(method, path, query, body, content_type, _READ_TIMEOUT)
        answer: Object = json.loads(b"".join(lines))
        return answer

    def _lines(
        self,
        method: str,
        path: str,
        query: dict[str, str],
        body: object,
        content_type: str | None,
        timeout: int,
    ) -> Iterator[bytes]:
        headers = {"Accept": "application/json"}
        if body is not None and content_type:
            headers["Content-Type"] = content_type
        try:
            request = self._client.param_serialize(
                method,
                path,
                None,
                list(query.items()),
                headers,
                body,
                auth_settings=["BearerToken"],
            )
            answer = self._client.call_api(*request, _request_timeout=(_CONNECT_TIMEOUT, timeout))
            response = answer.response
            try:
                if response.status >= 300:
                    raise ApiError(f"{method} {path}: {_cause(response)}", response.status)
                yield from response
            finally:
                response.close()
                response.release_conn()
        except (urllib3.exceptions.HTTPError, client.ApiException, OSError) as error:
            raise ApiError(f"{method} {path}: {error}") from None


def _cause(response: urllib3.BaseHTTPResponse) -> str:
    try:
        return str(json.loads(response.data)["message"])
    except (ValueError, KeyError, TypeError):
        return f"{response.status} {response.reason}"
