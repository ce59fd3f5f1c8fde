"""What is wrong with a user's input: the field and the cause, and never a key."""

import difflib
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_args

from pydantic import BaseModel, ValidationError

M = TypeVar("M", bound=BaseModel)
MOST_PROBLEMS = 100


class Problem(NamedTuple):
    field: str
    cause: str
    reason: str = "InvalidSpec"
    """For a condition."""

    def __str__(self) -> str:
        return f"{self.field}: {self.cause}" if self.field else self.cause


MORE = Problem("", f"there are more problems; only the first {MOST_PROBLEMS} are shown")


class Refused(Exception):
    def __init__(self, *problems: Problem) -> None:
        if len(problems) > MOST_PROBLEMS:
            problems = (*problems[:MOST_PROBLEMS], MORE)
        super().__init__("; ".join(map(str, problems)))
        self.problems = problems


def internal_error(error: Exception) -> Problem:
    """Says where a bug has struck. The error's own text is left out, since it may quote a key."""
    places = [
        f"{Path(f.filename).name}:{f.lineno}" for f in traceback.extract_tb(error.__traceback__)
    ]
    cause = f"kube-vrrp failed on it with {type(error).__name__} at {', '.join(places[-2:])}"
    return Problem("", f"{cause}; please report this", "InternalError")


@contextmanager
def confined() -> Iterator[None]:
    """Turns a bug that one object brings out into a refusal of that object alone."""
    try:
        yield
    except Refused:
        raise
    except Exception as error:
        raise Refused(internal_error(error)) from error


def quoted(text: object) -> str:
    """A user's text, made safe and short enough for a log line or a condition."""
    escaped = repr(text)
    return escaped if len(escaped) <= 80 else escaped[:76] + "..." + escaped[-1]


def parse(model: type[M], data: object, field: str) -> M:
    """Validate `data`, which stands at `field`. Raises `Refused`."""
    try:
        return model.model_validate(data, by_name=False)
    except ValidationError as error:
        problems = []
        for detail in error.errors(include_input=False, include_url=False)[: MOST_PROBLEMS + 1]:
            path = _path(field, detail["loc"])
            cause = detail.get("ctx", {}).get("error")
            if isinstance(cause, Inconsistent):
                problems.append(Problem(f"{path}.{cause.field}".rstrip("."), str(cause)))
            else:
                problems.append(Problem(path, str(cause or _cause(model, dict(detail)))))
        raise Refused(*problems) from None


class Inconsistent(ValueError):
    """Lets a check across fields name the one to change."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(cause)
        self.field = field


def _path(field: str, location: Sequence[str | int]) -> str:
    plain = (
        f".{s}" if isinstance(s, str) and s.isidentifier() else f"[{quoted(s)}]" for s in location
    )
    return field + "".join(plain)


def _cause(model: type[BaseModel], detail: dict[str, Any]) -> str:
    match detail["type"]:
        case "missing":
            return "is required"
        case "model_type" | "dict_type":
            return "must be a mapping"
        case "string_type" if detail["loc"][-1] == "interface" and "members" not in detail["loc"]:
            return "must be one name; a list goes in interfaces"
        case "extra_forbidden":
            likely = difflib.get_close_matches(str(detail["loc"][-1]), _known_names(model), n=1)
            return f"unknown field; did you mean {likely[0]}?" if likely else "unknown field"
    return str(detail["msg"]).replace("Input should", "must").replace(" after validation", "")


@cache
def _known_names(model: type[BaseModel]) -> list[str]:
    return list(dict.fromkeys(_field_names(model)))


def _field_names(annotation: Any) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields.values()
        return [name for f in fields for name in (str(f.alias), *_field_names(f.annotation))]
    return [name for argument in get_args(annotation) for name in _field_names(argument)]
