"""Runs each router's hooks, in the order of its transitions."""

import asyncio
import json
import logging
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from vrrp_api.speaker import HookFailures
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.agent.threads import on_a_thread
from vrrp_speaker.callouts.outcome import NoAnswer, NotMade
from vrrp_speaker.callouts.program import Program
from vrrp_speaker.protocol.config import RouterConfig

log = logging.getLogger(__name__)

# When hooks are slower than the transitions, the oldest that wait are skipped.
MOST_WAITING = 8


class Transition(NamedTuple):
    config: RouterConfig
    state: str
    reason: str


class Queue:
    """Of one router."""

    def __init__(self, config: RouterConfig) -> None:
        self.config, self.state = config, "Stopped"
        self.waiting: deque[Transition] = deque(maxlen=MOST_WAITING)
        self.told = "Stopped"
        self.task: asyncio.Task[None] | None = None


class Hooks:
    def __init__(self, supervisor: Supervisor, node: str, program_dir: Path | None) -> None:
        self._supervisor, self._node, self._program_dir = supervisor, node, program_dir
        self._queues: dict[str, Queue] = {}

    def step(self) -> None:
        """Call after any change."""
        supervisor = self._supervisor
        planned = {config.name: config for config in supervisor.plan.routers}
        for name, config in planned.items():
            if config.hooks or name in self._queues:
                self._queues.setdefault(name, Queue(config)).config = config
        for name, queue in list(self._queues.items()):
            state, reason = self._state_of(name, queue, is_planned=name in planned)
            if state != queue.state:
                queue.state = state
                queue.waiting.append(Transition(queue.config, state, reason))
                queue.task = queue.task or asyncio.create_task(self._work(queue))
            is_over = not queue.config.hooks or (name not in planned and state == "Stopped")
            if is_over and not queue.task:
                del self._queues[name]
                supervisor.hook_failures.pop(name, None)

    async def finish(self) -> None:
        if tasks := [queue.task for queue in self._queues.values() if queue.task]:
            await asyncio.wait(tasks)

    def _state_of(self, name: str, queue: Queue, is_planned: bool) -> tuple[str, str]:
        if report := self._supervisor.routers.get(name):
            # One that is leaving still serves, and one that is stopped may be about to start.
            is_passing = report.state in ("Leaving", "Stopped")
            return queue.state if is_passing else report.state, report.reason
        if self._supervisor.is_stopping or not is_planned:
            return "Stopped", "SpeakerStopped" if is_planned else "Removed"
        return queue.state if queue.state == "Stopped" else "Fault", "EngineEnded"

    async def _work(self, queue: Queue) -> None:
        while queue.waiting:
            config, state, reason = queue.waiting.popleft()
            facts = {
                "router": config.name,
                "node": self._node,
                "group": config.group,
                "previousState": queue.told,
                "state": state,
                "reason": reason,
                "addresses": config.addresses,
            }
            queue.told = state
            for at, hook in enumerate(config.hooks):
                if state in hook["states"] and (cause := await self._run(hook, facts)):
                    self._failed(config.name, f"spec.hooks[{at}], on {state}: {cause}")
        queue.task = None
        self.step()

    async def _run(self, hook: dict[str, Any], facts: object) -> str:
        """Return what went wrong."""
        request = json.dumps(facts).encode() + b"\n"
        try:
            # A program is killed on time by itself. This is for an answer that trickles.
            async with asyncio.timeout(hook["timeout"] + ("program" in hook)):
                return await on_a_thread(lambda: _call(hook, request, self._program_dir))
        except NotMade as error:
            return str(error)
        except NoAnswer as error:
            return f"{hook['program']} {error}" if "program" in hook else f"no answer ({error})"
        except TimeoutError:
            return f"no answer after {hook['timeout']:g} s"

    def _failed(self, name: str, message: str) -> None:
        log.warning("%s: hook failed: %s", name, message)
        failures = self._supervisor.hook_failures
        count = failures[name].count if name in failures else 0
        failures[name] = HookFailures(count=count + 1, last=message)
        self._supervisor.notify()


def _call(hook: dict[str, Any], request: bytes, program_dir: Path | None) -> str:
    if name := hook.get("program"):
        status, _, complaint = Program(program_dir, name).run(
            hook["args"], request, hook["timeout"]
        )
        return f"{name} ended with {status}{complaint}" if status else ""
    # Few speakers need an HTTP client.
    from vrrp_speaker.callouts.webhook import Webhook

    webhook = Webhook(hook["credentials"], hook["timeout"], hook["timeout"])
    status, _, complaint = webhook.post(hook["url"], request)
    return "" if 200 <= status < 300 else f"the webhook answered with {status}{complaint}"
