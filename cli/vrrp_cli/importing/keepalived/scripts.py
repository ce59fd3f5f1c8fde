"""What keepalived tracks and notifies, as checks and hooks."""

from decimal import Decimal
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from vrrp_api.problems import Problem
from vrrp_cli.importing.keepalived.programs import Programs
from vrrp_cli.importing.keepalived.statements import Statement, split

_STATES = {"master": "Active", "backup": "Backup", "fault": "Fault", "stop": "Stopped"}
# A later weight overrides an earlier one, but need not repeat its `reverse`.
_WEIGHTS = 16


class Tracked(NamedTuple):
    check: dict[str, Any]
    weight: int
    """keepalived's: a positive one is added while it passes."""
    source: Statement


def duration(seconds: Decimal) -> str:
    return f"{seconds:.0f}s" if seconds % 1 == 0 else f"{seconds * 1000:.0f}ms"


class Scripts:
    def __init__(
        self, root: Statement, notes: list[Problem], programs: Programs | None = None
    ) -> None:
        self._defined = {s.value: s for s in root.children if s.words[0] == "vrrp_script"}
        self._notes, self._programs = notes, programs

    def priority_and_checks(
        self, instance: Statement, group: Statement | None, priority: int
    ) -> tuple[int, list[dict[str, Any]]]:
        """We only subtract, so a weight that keepalived adds is part of the priority."""
        checks: list[dict[str, Any]] = []
        weighs = not group or group.last("sync_group_tracking_weight", "global_tracking")
        tracked = self.tracked(instance) + (self.tracked(group) if group else [])
        for check, weight, source in tracked:
            if weight and not weighs:
                self._notes.append(source.problem("a weight counts for nothing in a sync group"))
                checks += [check] * ("link" in check)
                continue
            checks.append(check | ({"weight": abs(weight)} if weight else {}))
            if weight > 0 and priority < 255:
                priority = min(priority + weight, 254)
        return priority, checks

    def tracked(self, block: Statement) -> list[Tracked]:
        """Of an instance or a sync group."""
        found = []
        for item in block.items("track_interface"):
            check = {"link": {"name": item.words[0]}, "period": "100ms", "failureThreshold": 1}
            found += self._weighed(check, item, [item.words[1:]])
        for item in block.items("track_script"):
            if not (script := self._defined.get(item.words[0])) or not (
                run := script.last("script")
            ):
                self._notes.append(item.problem("no vrrp_script of this name has a script"))
                continue
            script.is_read = True
            # A member waits for its checks in any case.
            script.last("init_fail")
            period = min(script.number("interval", 1), Decimal(3600))
            timeout = script.number("timeout", 0) or period
            if timeout > 60:
                self._notes.append(script.problem("its time-out becomes 60 s, the longest"))
            check = {
                "exec": self._program(run, run.words[1:2] if " " in run.value else run.words[1:]),
                "period": duration(period),
                "timeout": duration(min(timeout, Decimal(60))),
                "failureThreshold": int(script.number("fall", 1)),
                "successThreshold": int(script.number("rise", 1)),
            }
            found += self._weighed(
                check, item, [*(w.words for w in script.all("weight")[-_WEIGHTS:]), item.words[1:]]
            )
        return found

    def hooks(self, block: Statement, priority: int) -> list[dict[str, Any]]:
        hooks = []
        for name, state in _STATES.items():
            if notify := block.last(f"notify_{name}"):
                hooks.append({"states": [state], "exec": self._notifier(notify)})
        if notify := block.last("notify"):
            is_group = block.words[0] == "vrrp_sync_group"
            for name, state in _STATES.items():
                told = ["GROUP" if is_group else "INSTANCE", block.value, name.upper()]
                run = self._notifier(notify)
                run["args"] = [*run.get("args", ()), *told, "0" if is_group else str(priority)]
                hooks.append({"states": [state], "exec": run})
        return hooks

    def _notifier(self, notify: Statement) -> dict[str, Any]:
        if notify.words[2:]:
            self._notes.append(notify.problem("runs as the speaker's user, not as the one named"))
        return self._program(notify, [notify.value])

    def _program(self, source: Statement, words: list[str]) -> dict[str, Any]:
        path, *arguments = [*(split(words[0]) or [""]), *words[1:]]
        self._notes.append(source.problem(f"copy {path!r} into the speaker's folder of programs"))
        return {"program": PurePosixPath(path).name} | ({"args": arguments} if arguments else {})

    def _weighed(
        self, check: dict[str, Any], item: Statement, options: list[list[str]]
    ) -> list[Tracked]:
        weight, is_reversed = 0, False
        for words in options:
            if words[:1] == ["weight"] and words[1:]:
                weight = int(item.as_number(words[1]))
                is_reversed = words[2] == "reverse" if words[2:] else is_reversed
        if is_reversed:
            self._notes.append(item.problem("`reverse` is not carried over, nor is this check"))
            return []
        return [Tracked(check, weight, item)]
