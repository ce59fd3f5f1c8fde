"""One router's sync: what it is told, and what is known of its connections."""

import socket
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_interface

from vrrp_speaker.conntrack.entry import Entry
from vrrp_speaker.conntrack.filter import Filter, Surroundings
from vrrp_speaker.conntrack.orders import Order, SyncReport


class Job:
    def __init__(self, name: str, order: Order, changed: Callable[[], None]) -> None:
        self.name, self.order, self._changed = name, order, changed
        self.selects: Callable[[Entry], bool] = lambda _: False
        self.is_sending = False
        """A member sends for a while after it has stopped serving, to pass on what only it has."""
        self.replicas: set[int] = set()
        """The keys of the connections that a peer has sent, and so are never sent back."""
        self._current_from: set[str] = set()
        self._troubles: dict[str, str] = {}
        self._basis: object = None

    @property
    def vips(self) -> frozenset[bytes]:
        return frozenset(ip_interface(vip).packed for vip in self.order.vips)

    @property
    def report(self) -> SyncReport:
        return SyncReport(
            is_current=bool(self._current_from), message="; ".join(self._troubles.values())
        )

    def refilter(self, all_vips: frozenset[bytes], node: Surroundings) -> bool:
        """Return whether what the user asks for has changed."""
        config, links = self.order.config, set()
        for name in self.order.links:
            with suppress(OSError):
                links.add(socket.if_nametoindex(name))
        asked = (config.protocols, config.networks)
        self.selects = Filter(*asked, self.vips, all_vips, frozenset(links), node)
        is_lost = node.has_too_many_routes and not config.networks
        self.note("routes", "has too many routes to go by; give `networks`" if is_lost else "")
        before, self._basis = self._basis, (asked, self.vips, links)
        return before != self._basis

    def note(self, topic: str, trouble: str) -> None:
        if self._troubles.get(topic, "") != trouble:
            self._troubles = {
                t: text for t, text in (self._troubles | {topic: trouble}).items() if text
            }
            self._changed()

    def set_current(self, peer: str, is_current: bool) -> None:
        (self._current_from.add if is_current else self._current_from.discard)(peer)
        self._changed()
