"""What an import needs of a Node."""

# Pydantic copies a model's defaults.
# ruff: noqa: RUF012

from vrrp_api.addresses import canonical_host, is_host
from vrrp_cli.importing.balancers.found import Found, Theirs


class _Address(Theirs):
    type: str = ""
    address: str = ""


class _NodeStatus(Theirs):
    addresses: list[_Address] = []


def addresses_of(node: Found, *types: str) -> list[str]:
    """Raises `Refused`."""
    found = (
        each.address for each in node.read(_NodeStatus, "status").addresses if each.type in types
    )
    return [canonical_host(text) for text in found if is_host(text)]
