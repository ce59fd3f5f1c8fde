"""What the agent and the sync process say to each other: one JSON object a line, by router."""

from typing import TypedDict

from vrrp_speaker.protocol.config import ConntrackConfig


class Order(TypedDict):
    config: ConntrackConfig
    keys: dict[str, str]
    active_key: int
    is_serving: bool
    vips: list[str]
    links: list[str]
    """The last two are those of the router's whole group."""


class Word(TypedDict):
    is_current: bool
    message: str
