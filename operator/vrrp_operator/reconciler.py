"""One pass: plan from what is observed, and write what differs."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from vrrp_api.client import Api, ApiError
from vrrp_api.names import API_VERSION, SPEAKER_NODE_LABEL
from vrrp_api.problems import Refused, parse
from vrrp_api.router import RouterSpec
from vrrp_api.speaker import SpeakerSpec
from vrrp_api.status import RouterStatus
from vrrp_operator import events
from vrrp_operator.key_secrets import KeySecrets
from vrrp_operator.observed import Observed, Router, Speaker
from vrrp_operator.planning.inputs import Cluster, Resolved
from vrrp_operator.planning.resolve import Decision, plan
from vrrp_operator.planning.speakers import Liveness, Word, speaker_specs
from vrrp_operator.planning.status import router_status
from vrrp_operator.roll_call import RollCall
from vrrp_operator.services.reconciler import ServiceReconciler
from vrrp_operator.store import Store

log = logging.getLogger(__name__)

_RETRY = 1.0


class Reconciler:
    def __init__(self, api: Api, observed: Observed) -> None:
        self._api, self._observed = api, observed
        self._keys = KeySecrets(api, observed.secrets)
        self._roll_call = RollCall()
        self._services = ServiceReconciler(api, observed, self._attempt)
        self._daemon_set_applied: object = None
        self._failed = False

    def run(self) -> float:
        """Return when to run again at the latest, on the monotonic clock. Raises `ApiError`."""
        self._failed = False
        has_more = self._services.run()
        routers = self._observed.routers.items()
        living = {name: router for name, router in routers.items() if not router.deleting}
        self._apply_daemon_set()
        self._remove_orphaned_keys({router.input.uid for router in living.values()})
        decisions = self._decide(living)
        started = time.monotonic()
        self._write_speakers(living, decisions, started)
        self._label_nodes()
        now = time.monotonic()
        words = self._roll_call.words(self._observed.speakers.items(), now)
        for name, router in living.items():
            with self._attempt():
                self._write_status(router, decisions[name], words)
        again = now if has_more else self._roll_call.next_deadline(after=started)
        return min(again, now + _RETRY) if self._failed else again

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """A write that is refused must not hold up the others."""
        try:
            yield
        except ApiError as error:
            if error.status is None:
                raise
            self._failed = True
            # These two mean that our view is a moment behind.
            if error.status not in (404, 409):
                log.error("%s", error)

    def _delete(self, store: Store[Any], name: str) -> None:
        with self._attempt():
            self._api.delete(f"{store.path}/{name}")
            store.forget(name)

    def _apply_daemon_set(self) -> None:
        store = self._observed.daemon_sets
        for name, template in self._observed.templates.items().items():
            if self._daemon_set_applied != (template, store.items().get(name)):
                owner = {"apiVersion": "v1", "kind": "ConfigMap", "name": name, "uid": template.uid}
                metadata = template.daemon_set["metadata"] | {"ownerReferences": [owner]}
                with self._attempt():
                    body = template.daemon_set | {"metadata": metadata}
                    store.put(self._api.apply(f"{store.path}/{name}", body))
                    self._daemon_set_applied = (template, store.items().get(name))

    def _remove_orphaned_keys(self, router_uids: set[str]) -> None:
        self._keys.remember(router_uids)
        for name in self._keys.orphans(router_uids):
            self._delete(self._observed.secrets, name)

    def _decide(self, routers: dict[str, Router]) -> dict[str, Decision]:
        decisions = self._plan(routers)
        keyless = [routers[name].input for name, d in decisions.items() if d.needs_key]
        for router in keyless:
            with self._attempt():
                self._keys.create(router)
        return self._plan(routers) if keyless else decisions

    def _plan(self, routers: dict[str, Router]) -> dict[str, Decision]:
        observed = self._observed
        cluster = Cluster(
            routers=[router.input for router in routers.values()],
            nodes=observed.nodes.items(),
            secrets={name: secret.input for name, secret in observed.secrets.items().items()},
            running=_running(observed.speakers.items()),
        )
        return plan(cluster)

    def _write_speakers(
        self, routers: dict[str, Router], decisions: dict[str, Decision], now: float
    ) -> None:
        observed = self._observed
        nodes, speakers = observed.nodes.items(), observed.speakers.items()
        words = self._roll_call.words(speakers, now)
        pods = observed.pods.items().values()
        health: dict[str, list[object]] = {name: [node.ready] for name, node in nodes.items()}
        for pod in sorted(pods, key=lambda pod: pod.health):
            health.get(pod.node or "", []).append(pod.health)
        resolved = [
            (routers[name].input, d.resolved) for name, d in decisions.items() if d.resolved
        ]
        wanted = speaker_specs(resolved, words, health)

        def gains(node: str) -> int:
            had = {a.name for a in speakers[node].spec.routers} if node in speakers else set()
            return len({assignment.name for assignment in wanted[node].routers} - had)

        # Members learn of a newcomer before it starts, or it would hear nobody and claim.
        for node in sorted(wanted, key=gains):
            with self._attempt():
                self._write_speaker(node, wanted[node], speakers.get(node))
        for node in speakers.keys() - wanted.keys():
            with self._attempt():
                self._retire(node, speakers[node], words[node])

    def _label_nodes(self) -> None:
        store, speakers = self._observed.nodes, self._observed.speakers.items()
        for name, node in store.items().items():
            label = "true" if name in speakers else None
            if node.labels.get(SPEAKER_NODE_LABEL) != label:
                with self._attempt():
                    patch = {"metadata": {"labels": {SPEAKER_NODE_LABEL: label}}}
                    store.put(self._api.merge(f"{store.path}/{name}", patch))

    def _write_speaker(self, node: str, spec: SpeakerSpec, speaker: Speaker | None) -> None:
        store = self._observed.speakers
        if speaker is None:
            body = {"apiVersion": API_VERSION, "kind": "Speaker", "metadata": {"name": node}}
            store.put(self._api.create(store.path, body | {"spec": spec.to_json()}))
        elif speaker.spec != spec:
            store.put(self._api.replace_field(f"{store.path}/{node}", "spec", spec.to_json()))

    def _retire(self, node: str, speaker: Speaker, word: Word) -> None:
        """Let the speaker hand over and forget its keys before its pod goes, if it is alive."""
        if speaker.spec.routers:
            self._write_speaker(node, SpeakerSpec(), speaker)
        elif word.liveness is Liveness.SILENT or (
            word.liveness is Liveness.ANSWERED and not word.routers
        ):
            self._delete(self._observed.speakers, node)

    def _write_status(self, router: Router, decision: Decision, words: dict[str, Word]) -> None:
        name, store = router.input.name, self._observed.routers
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        before = RouterStatus()
        with suppress(Refused):
            before = parse(RouterStatus, router.status, "status")
        status = router_status(name, router.generation, decision, words, before, now)
        if status == before:
            return
        store.put(
            self._api.replace_field(f"{store.path}/{name}/status", "status", status.to_json())
        )
        for event in events.changes(before, status):
            log.info("%s: %s: %s", name, event.reason, event.message)
            event.post(
                self._api, events.Subject(API_VERSION, "VirtualRouter", name, router.input.uid)
            )


def _running(speakers: dict[str, Speaker]) -> dict[str, Resolved]:
    """The Speakers are the operator's memory, so a restart moves nothing."""
    running = {}
    for node in sorted(speakers):
        for assignment in speakers[node].spec.routers:
            if assignment.uid not in running:
                with suppress(Refused):
                    spec = parse(RouterSpec, assignment.spec, "spec")
                    running[assignment.uid] = Resolved(spec, assignment.secret_version)
    return running
