"""An instance's `authentication` or `auth_hmac`, as ours with a Secret's entries."""

import secrets
from pathlib import Path
from typing import Any

from vrrp_api.documents import read_text
from vrrp_api.problems import Problem, Refused
from vrrp_cli.importing.keepalived.scripts import duration
from vrrp_cli.importing.keepalived.statements import Statement

_UNSIGNED = (
    "kube-vrrp signs all unicast, so it cannot join this group. Give every node the Secret that is"
    " made here, and switch them all at once"
)


def authentication(
    instance: Statement, version: int, is_unicast: bool, notes: list[Problem], key: str
) -> tuple[dict[str, Any], dict[str, str]]:
    if hmac := instance.last("auth_hmac"):
        return _hmac(hmac, is_unicast, notes)
    if is_unicast:
        notes.append(instance.problem(_UNSIGNED))
        return {}, {"key-1": key}
    # keepalived ignores it in version 3, and it is told as not carried over.
    legacy = instance.last("authentication") if version == 2 else None
    kind = {"PASS": "SimpleText", "AH": "AH"}.get(legacy.text("auth_type")) if legacy else None
    if not legacy or not kind:
        return {"type": "None"}, {}
    return {"type": kind}, {
        "password": legacy.text("auth_pass").encode()[:8].decode(errors="ignore")
    }


def _hmac(
    block: Statement, is_unicast: bool, notes: list[Problem]
) -> tuple[dict[str, Any], dict[str, str]]:
    entries = {f"key-{key.value}": _key(key, notes) for key in block.all("key")}
    if active := block.text("active_key"):
        entries["active-key"] = active
    settings: dict[str, Any] = {}
    if block.text("anti_replay") == "monotonic":
        settings["replay"] = "Monotonic"
    elif window := block.number("time_window", 0):
        settings["window"] = duration(window)
    if (mode := block.last("mode")) and mode.value != "enforce":
        known = {"permissive": "Permissive", "receiveonly": "ReceiveOnly"}
        ours = known.get(mode.value.replace("_", "").replace("-", ""))
        if ours and not is_unicast:
            settings["mode"] = ours
        else:
            notes.append(mode.problem("is not carried over; unsigned adverts will be dropped"))
    return settings, entries


def _key(statement: Statement, notes: list[Problem]) -> str:
    if len(statement.words) < 3:
        raise Refused(statement.problem("needs an id and a value"))
    value = statement.words[2]
    if value.startswith("file:"):
        try:
            value = read_text(Path(value.removeprefix("file:"))).strip()
        except Refused as refused:
            cause = f"its file {refused}, so a random key stands in: put the real one in the Secret"
            notes.append(statement.problem(cause))
            return secrets.token_hex(32)
    return value.removeprefix("hex:") if value.startswith("hex:") else value.encode().hex()
