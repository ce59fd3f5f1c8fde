"""Writes the Speaker objects, and runs a speaker's pod on each node that has one."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

from vrrp_api.client import Api, Object
from vrrp_api.names import API_VERSION, SPEAKER_NODE_LABEL
from vrrp_api.speaker import SpeakerSpec
from vrrp_operator.attempts import Attempts
from vrrp_operator.observed import Observed, Speaker
from vrrp_operator.planning.speakers import Liveness, Word

_AT_ONCE = 8


class SpeakerWriter:
    def __init__(self, api: Api, observed: Observed, attempt: Attempts) -> None:
        self._api, self._observed, self._attempt = api, observed, attempt
        self._daemon_set_applied: object = None
        self._pool = ThreadPoolExecutor(_AT_ONCE)

    def health(self) -> dict[str, list[object]]:
        """What Kubernetes says of each node and of its speaker's pod."""
        nodes = self._observed.nodes.items()
        health: dict[str, list[object]] = {name: [node.ready] for name, node in nodes.items()}
        for pod in sorted(self._observed.pods.items().values(), key=lambda pod: pod.health):
            health.get(pod.node or "", []).append(pod.health)
        return health

    def write(
        self,
        wanted: dict[str, SpeakerSpec],
        speakers: dict[str, Speaker],
        words: Mapping[str, Word],
    ) -> bool:
        """`speakers` are those from which `wanted` was planned. Return whether any differed."""
        self._apply_daemon_set()
        differing = [n for n in wanted if n not in speakers or speakers[n].spec != wanted[n]]

        def write(node: str) -> None:
            with self._attempt():
                self._write(node, wanted[node], speakers.get(node))

        list(self._pool.map(write, differing))
        for node in speakers.keys() - wanted.keys():
            with self._attempt():
                self._retire(node, speakers[node], words[node])
        self._label_nodes()
        return bool(differing)

    def _apply_daemon_set(self) -> None:
        store = self._observed.daemon_sets
        for name, template in self._observed.templates.items().items():
            if self._daemon_set_applied != (template, store.get(name)):
                owner = {"apiVersion": "v1", "kind": "ConfigMap", "name": name, "uid": template.uid}
                metadata = template.daemon_set["metadata"] | {"ownerReferences": [owner]}
                with self._attempt():
                    body = template.daemon_set | {"metadata": metadata}
                    store.put(self._api.apply(f"{store.path}/{name}", body))
                    self._daemon_set_applied = (template, store.get(name))

    def _label_nodes(self) -> None:
        store, speakers = self._observed.nodes, self._observed.speakers.items()
        for name, node in store.items().items():
            label = "true" if name in speakers else None
            if node.labels.get(SPEAKER_NODE_LABEL) != label:
                with self._attempt():
                    patch = {"metadata": {"labels": {SPEAKER_NODE_LABEL: label}}}
                    store.put(self._api.merge(f"{store.path}/{name}", patch))

    def _write(self, node: str, spec: SpeakerSpec, speaker: Speaker | None) -> None:
        store = self._observed.speakers
        if speaker is None:
            body = {"apiVersion": API_VERSION, "kind": "Speaker", "metadata": {"name": node}}
            store.put(self._api.create(store.path, body | {"spec": spec.to_json()}))
        else:
            patch: list[Object] = [
                # So that a late write of a former leader fails.
                {"op": "test", "path": "/metadata/generation", "value": speaker.generation},
                {"op": "add", "path": "/spec", "value": spec.to_json()},
                # This ends the tracking of who set which field, which is most of a write's cost.
                {"op": "add", "path": "/metadata/managedFields", "value": [{}]},
            ]
            store.put(self._api.patch(f"{store.path}/{node}", patch))

    def _retire(self, node: str, speaker: Speaker, word: Word) -> None:
        """Let the speaker hand over and forget its keys before its pod goes, if it is alive."""
        if speaker.spec.routers:
            self._write(node, SpeakerSpec(), speaker)
        elif word.liveness is Liveness.SILENT or (
            word.liveness is Liveness.ANSWERED and not word.routers
        ):
            self._attempt.delete(self._api, self._observed.speakers, node)
