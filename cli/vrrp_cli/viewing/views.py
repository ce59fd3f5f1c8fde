"""The routers as plain data, which is also what `-o json` prints."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vrrp_api.state_lock import has_speaker
from vrrp_api.states import State
from vrrp_operator.cluster.clock import timestamp
from vrrp_speaker.messages import Contact

if TYPE_CHECKING:
    from vrrp_cli.viewing.survey import Survey

View = dict[str, Any]
_STALE_AFTER = 5.0
_ROUTED = "no link faces the subnet of an address, which is taken to be routed"
_VERDICTS = {
    True: ("True", "BackupReady"),
    False: ("False", "NoBackup"),
    None: ("Unknown", "NotVerified"),
}


class NoView(Exception):
    pass


class NotAllowed(NoView):
    pass


def _present(**fields: object) -> View:
    return {name: value for name, value in fields.items() if value not in (None, "", [], {})}


def from_cluster(survey: "Survey", name: str | None) -> list[View]:
    """Whoever may not read the Speakers still gets the status. Raises `ApiError` or `NoView`."""
    from vrrp_api import client

    query = {"fieldSelector": f"metadata.name={name}"} if name else {}
    if (routers := survey.everywhere(client.ROUTERS, **query)) is None:
        raise NotAllowed("you may not list virtualrouters in the cluster")
    if name and not routers:
        raise NoView(f"there is no VirtualRouter {name}")
    said = {
        (speaker["metadata"]["name"], state["name"]): state
        for speaker in survey.here(client.SPEAKERS) or ()
        for state in speaker.get("status", {}).get("routers", ())
    }
    return [_of_router(router, said) for router in routers]


def _of_router(router: View, said: dict[tuple[str, str], View]) -> View:
    name, status, members = router["metadata"]["name"], router.get("status", {}), []
    for member in status.get("members", ()):
        state = said.get((member.get("node"), name), {}) if member["state"] != "Unknown" else {}
        fields = ("cloud", "disagreements", "findings", "lacksMajority")
        details = {field: state.get(field) for field in fields}
        # A speaker of the last release sends no heartbeats, so it is no fault that none come.
        contacts = [
            each
            for each in state.get("contacts") or ()
            if said.get((each["node"], name), {}).get("contacts")
        ]
        members.append(member | _present(**details, contacts=contacts))
    is_current = status.get("observedGeneration") == router["metadata"]["generation"]
    return {"name": name, "addresses": router["spec"]["addresses"], "members": members} | _present(
        holder=status.get("activeNode"),
        checks=len(router["spec"].get("checks", ())) or None,
        conditions=status.get("conditions"),
        transitions=status.get("transitions"),
        isStale=not is_current or None,
    )


def from_state_dir(folder: Path, name: str | None) -> list[View]:
    """One node's side. Raises `NoView`."""
    try:
        if not has_speaker(folder):
            raise NoView(f"no speaker runs with --state-dir {folder}")
        if not (folder / "status.json").exists():
            cause = "it is starting, or it cannot write there and its log says why"
            raise NoView(f"the speaker has no status in {folder}: {cause}")
        status = json.loads((folder / "status.json").read_bytes())
        written = (folder / "status.json").stat().st_mtime
        # An older speaker leaves the file alone while nothing changes.
        is_stale = status.get("isTouched") and time.time() > written + _STALE_AFTER
        views = [_of_report(each, status) for each in sorted(status["routers"])]
        views = [_as_stale(view, written) for view in views] if is_stale else views
    except OSError as error:
        raise NoView(f"cannot read {error.filename}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise NoView(f"{folder} is damaged, or of another version's speaker") from None
    if name and name not in status["routers"]:
        raise NoView(f"this speaker has no router {name}")
    return [view for view in views if name in (None, view["name"])]


def last_words(folder: Path) -> str | None:
    """Of a speaker that could not start."""
    with suppress(OSError, ValueError):
        return str(json.loads((folder / "failure.json").read_bytes()))
    return None


def _of_report(name: str, status: View) -> View:
    report, plan, node = status["routers"][name], status["planned"].get(name, {}), status["node"]
    own = _present(
        node=node,
        address=report["source"],
        priority=plan.get("priority"),
        **{
            field: report[field]
            for field in ("state", "reason", "message", "interface", "disagreements")
        },
        note=_ROUTED if report.get("shortfall") and not report["message"] else None,
        drain=_drain(report),
        cannotDrain=report.get("cannot_drain"),
        contacts=_contacts(report, plan),
        lacksMajority=report.get("lacks_majority"),
        cloud=status["clouds"].get(name),
        findings=[{"reason": r, "message": m} for r, m in report.get("findings", {}).items()]
        + status["findings"].get(name, []),
    )
    peers = dict.fromkeys(filter(None, (*plan.get("peers", ()), report["hears"])))
    others = [
        {"address": p, "state": "Active" if p == report["hears"] else "Outside"} for p in peers
    ]
    transitions = [
        {"time": timestamp(at), "node": node, "state": state, "reason": reason}
        for at, state, reason in status["transitions"].get(name, ())
    ]
    return {
        "name": name,
        "addresses": plan.get("addresses", []),
        "members": [own, *others],
    } | _present(
        holder=node if report["state"] in (State.ACTIVE, State.LEAVING) else report["hears"],
        checks=plan.get("checks") or None,
        conditions=[_redundant(status.get("redundancy", {}).get(name))],
        transitions=transitions,
    )


def _contacts(report: View, plan: View) -> list[View]:
    """As in a Speaker's status, and without an Active that is known to send no heartbeats."""
    contacts = ((node, Contact(*each)) for node, each in (report.get("contacts") or {}).items())
    return [
        {"node": node, "hears": each.hears, "isHeard": each.is_heard, "isFit": each.is_fit}
        | _present(clockSkew=each.clock_skew or None)
        for node, each in sorted(contacts)
        if each.hears or plan.get("speakers", {}).get(node, "") != report["hears"]
    ]


def _redundant(said: View | None) -> View:
    said = said or {"holds": None, "message": "the speaker does not say; it may need an upgrade"}
    status, reason = _VERDICTS[said["holds"]]
    return {"type": "Redundant", "status": status, "reason": reason, "message": said["message"]}


def _drain(report: View) -> View | None:
    """As in a cluster's status. An older speaker says nothing of it."""
    if (until := report.get("drains_until")) is None:
        return None
    return _present(connections=report.get("connections"), until=timestamp(until))


def _as_stale(view: View, written: float) -> View:
    """What the speaker said last may no longer be so."""
    own, *others = view["members"]
    cause = f"its status is stale: the speaker has not written it since {timestamp(written)}"
    unknown = {"state": "Unknown", "reason": "StaleStatus", "message": cause}
    members = [{name: own[name] for name in ("node", "address")} | unknown]
    members += [other | {"state": "Outside"} for other in others]
    kept = {name: value for name, value in view.items() if name not in ("holder", "conditions")}
    return kept | {"members": members}
