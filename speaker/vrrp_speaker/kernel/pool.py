"""Sockets and links that routers share."""

from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

T = TypeVar("T", bound="Closable")


class Closable(Protocol):
    def close(self) -> None: ...


Need = tuple[Callable[..., Closable], *tuple[Hashable, ...]]
"""The function that makes a thing, and its arguments."""


class Pool:
    """Each thing is made when the first owner needs it, and closed after the last."""

    def __init__(self) -> None:
        self._things: dict[Need, Any] = {}
        self._needs: dict[Hashable, set[Need]] = {}
        self._users: Counter[Need] = Counter()

    def take(self, owner: Hashable, make: Callable[..., T], *arguments: Hashable) -> T:
        """Raises what `make` raises."""
        need: Need = (make, *arguments)
        if need not in self._things:
            self._things[need] = make(*arguments)
        if need not in (needs := self._needs.setdefault(owner, set())):
            needs.add(need)
            self._users[need] += 1
        thing: T = self._things[need]
        return thing

    def keep_only(self, owner: Hashable, *things: object) -> None:
        needs = self._needs.pop(owner, set())
        if kept := {need for need in needs if self._things[need] in things}:
            self._needs[owner] = kept
        for need in needs - kept:
            self._users[need] -= 1
            if not self._users[need]:
                del self._users[need]
                self._things.pop(need).close()
