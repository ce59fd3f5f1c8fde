"""What each Service has had, so that it gets its addresses back if its status is emptied.

MetalLB empties every status when its pools are deleted while its controller still runs.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from vrrp_api.addresses import is_host
from vrrp_api.names import SERVICE_CONDITION
from vrrp_operator.services.observed import SeenService
from vrrp_operator.services.planning.allocation import NOT_ANNOUNCED
from vrrp_operator.services.planning.service import Past, Service

CONTESTED = "StatusContested"


class Record(NamedTuple):
    addresses: tuple[str, ...]
    past: Past


def recalled(seen: SeenService, records: Mapping[str, Record]) -> Service:
    """`records` are by UID. A new leader has none, and goes by the Service's condition."""
    ours = next((each for each in seen.conditions if each["type"] == SERVICE_CONDITION), {})
    had, past = records.get(seen.uid) or Record(_named_in(ours), Past())
    # A cloud provider empties the status of a Service that is being deleted, and rightly so.
    was_cleared = bool(had) and not seen.input.addresses and not seen.is_deleting
    past = past._replace(was_waiting=ours.get("reason") == NOT_ANNOUNCED, was_cleared=was_cleared)
    return replace(seen.input, addresses=had if was_cleared else seen.input.addresses, past=past)


def _named_in(condition: Mapping[str, str]) -> tuple[str, ...]:
    """With these reasons the message begins with the addresses."""
    if condition.get("reason") not in (NOT_ANNOUNCED, CONTESTED):
        return ()
    return tuple(filter(is_host, condition["message"].partition(": ")[0].split(", ")))
