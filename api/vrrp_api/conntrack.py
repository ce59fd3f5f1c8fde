"""A VirtualRouter's `conntrackSync`. The docstrings become the CRD's descriptions."""

from ipaddress import ip_network
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from vrrp_api.fields import Model, Port, cel, duration, schema
from vrrp_api.problems import quoted

_IS_NETWORK = "must be a network, such as 10.0.0.0/8"


def _check_network(text: str) -> str:
    try:
        if "/" in text and "%" not in text:
            return str(ip_network(text, strict=False))
    except ValueError:
        pass
    raise ValueError(f"{quoted(text)} {_IS_NETWORK}")


Network = Annotated[
    str, AfterValidator(_check_network), schema(maxLength=49, **cel(("isCIDR(self)", _IS_NETWORK)))
]
Protocol = Literal["TCP", "UDP", "ICMP"]
MaxWait = Annotated[str, *duration("0s", "10m", step="1s")]


class ConntrackSync(Model):
    port: Port = 9114
    """The TCP port on which each member takes the stream."""
    protocols: Annotated[list[Protocol], Field(min_length=1, max_length=3)] | None = None
    """Those whose connections are sent; by default all three."""
    networks: Annotated[list[Network], Field(min_length=1, max_length=256)] | None = None
    """Send the connections that have an end in one of these. By default, those that are translated
    to or from a virtual address, or forwarded between the links that have one and the uplink."""
    max_wait: MaxWait = "30s"
    """How long a returning member waits for the table before it preempts."""
