"""What a provider has to do. Its methods run on threads, so they may block, with a time-out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

from vrrp_speaker.cloud.rate_limiter import Rate, RateLimiter

T = TypeVar("T")

CONNECT_TIMEOUT, ANSWER_TIMEOUT = 2, 5
# The keys are the fields of `spec.cloud`. A module, and so its SDK, is imported on first use.
_CLASSES = {
    "aws": "aws.Aws",
    "hetzner": "hetzner.Hetzner",
    "webhook": "webhook.Webhook",
    "exec": "program.Program",
}


class ErrorClass(Enum):
    BUSY = auto()
    """The error will pass, and no other member would fare better."""
    PASSING = auto()
    """The error may pass. If it does not, another member should try."""
    LASTING = auto()
    """Someone has to change something."""


class CloudError(Exception):
    def __init__(
        self, reason: str, message: str, error_class: ErrorClass = ErrorClass.LASTING
    ) -> None:
        """`message` says what to change. It must not quote a provider, who may quote a key."""
        self.reason, self.message, self.error_class = reason, message, error_class


@dataclass(frozen=True)
class Job:
    """One router, as its provider needs to know it. Members go by the provider's ids."""

    router: str
    addresses: list[str]
    node: str
    own_id: str
    own_address: str
    member_ids: list[str]
    mode: str = ""
    route_tables: Sequence[str] = ()


class HolderLookup(NamedTuple):
    holders: Sequence[set[str]]
    """For each thing that has to move, who has it: nobody, one, or in a stale answer two."""
    obstacle: CloudError | None = None
    """Why this node must not take the addresses."""


class Batch:
    """The routers that are looked at together, and the answers that they share."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs
        self._answers: dict[object, Any] = {}

    def once(self, ask: Callable[..., T], *arguments: object) -> T:
        """Call `ask(batch, *arguments)` for the first router, and give the others its outcome."""
        if (ask, arguments) not in self._answers:
            try:
                self._answers[ask, arguments] = ask(self, *arguments)
            except CloudError as error:
                self._answers[ask, arguments] = error
        if isinstance(answer := self._answers[ask, arguments], CloudError):
            raise answer
        result: T = answer
        return result


@dataclass(frozen=True)
class Access:
    """Routers with equal access share one provider."""

    provider: str
    target: str
    """The region, URL or program."""
    credentials: tuple[tuple[str, str], ...]
    program_dir: Path | None

    def __repr__(self) -> str:
        return f"{self.provider} {self.target}"


class Provider(ABC):
    """Every method raises `CloudError`. None retries: the caller does, while it is worth it."""

    READS: ClassVar[Rate] = Rate(burst=20, per_second=2)
    CHANGES: ClassVar[Rate] = Rate(burst=50, per_second=4)

    def __init__(self, access: Access) -> None:
        self.credentials = dict(access.credentials)
        self.reads, self.changes = RateLimiter(self.READS), RateLimiter(self.CHANGES)

    @abstractmethod
    def look(self, job: Job, batch: Batch) -> HolderLookup:
        """Find who holds the addresses. Also remember whatever `take` will need.

        Call `self.reads.wait()` before each request.
        """

    @abstractmethod
    def take(self, job: Job, permit: Callable[[], None]) -> None:
        """Give the addresses to this node. It follows a `look`, and may be repeated.

        Call `permit()` right before each change. It keeps the pace, and raises if this node is no
        longer Active.
        """


def connect(access: Access) -> Provider:
    module, name = _CLASSES[access.provider].split(".")
    provider: Provider = getattr(import_module(f"{__package__}.{module}"), name)(access)
    return provider
