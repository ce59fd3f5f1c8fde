"""Sockets and links that routers share."""

from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

T = TypeVar("T", bound="Closable")


class Closable(Protocol):
    def close(self) -> None: ...


Need = tuple[Callable[..., Closable], *tuple[Hashable, ...]]
"""What makes a thing, and its arguments."""


class Pool:
    """Each thing is made when the first owner needs it, and closed after the last."""

    def __init__(self) -> None:
        self.things: dict[Need, Any] = {}
        self.has_changed = False
        """Set when a thing is closed."""
        self._needs: dict[Hashable, set[Need]] = {}
        self._users: Counter[Need] = Counter()

    def take(self, owner: Hashable, make: Callable[..., T], *arguments: Hashable) -> T:
        """Raises what `make` raises."""
        need: Need = (make, *arguments)
        if need not in self.things:
            self.things[need] = make(*arguments)
        if need not in (needs := self._needs.setdefault(owner, set())):
            needs.add(need)
            self._users[need] += 1
        thing: T = self.things[need]
        return thing

    def share(self, owner: Hashable, other: Hashable) -> None:
        """Let `other`, which has nothing yet, have all that `owner` has."""
        self._needs[other] = set(self._needs.get(owner, ()))
        self._users.update(self._needs[other])

    def keep_only(self, owner: Hashable, *things: object) -> None:
        needs = self._needs.pop(owner, set())
        if kept := {need for need in needs if self.things[need] in things}:
            self._needs[owner] = kept
        for need in needs - kept:
            self._users[need] -= 1
            if not self._users[need]:
                del self._users[need]
                self.things.pop(need).close()
                self.has_changed = True
