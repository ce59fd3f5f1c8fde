"""A keepalived.conf as a tree. It remembers what has been read, so that the rest can be told."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from vrrp_api.problems import Problem, Refused, quoted
from vrrp_cli.importing.keepalived.lines import MOST_DEPTH, Line

LOST, HARMLESS = "lost", "harmless"
# An escaped quote opens nothing. To try each for its end would take quadratic time.
_WORD = re.compile(r"""(?:"(?:\\.|[^"\\])*+"|'[^']*'|\\"|[^\s{}]|(?<=\$)\{[^{}]*\})+|[{}]""")
_QUOTED = re.compile(r""""((?:\\.|[^"\\])*+)"|'([^']*)'|\\(")""")


@dataclass(eq=False)
class Statement:
    place: str
    words: list[str]
    children: list["Statement"] = field(default_factory=list)
    is_read: bool = False
    line: str = ""
    """From the keyword on, with its quotes and backslashes."""
    position: int = 0
    """Grows in the order in which keepalived reads."""
    _found: dict[tuple[str, ...], list["Statement"]] = field(default_factory=dict)

    def all(self, *keywords: str) -> list["Statement"]:
        """With no keyword, the items of a list. Each instance may ask one long block anew."""
        if keywords not in self._found:
            found = [each for each in self.children if not keywords or each.words[0] in keywords]
            for child in found:
                child.is_read = True
            self._found[keywords] = found
        return self._found[keywords]

    def last(self, *keywords: str) -> "Statement | None":
        """A later one overrides an earlier one."""
        return next(reversed(self.all(*keywords)), None)

    def items(self, keyword: str) -> list["Statement"]:
        return [item for block in self.all(keyword) for item in block.all()]

    def text(self, keyword: str, default: str = "") -> str:
        found = self.last(keyword)
        return found.value if found else default

    def number(self, keyword: str, default: int | Decimal) -> Decimal:
        if not (found := self.last(keyword)):
            return Decimal(default)
        return found.as_number(found.value)

    def is_on(self, keyword: str, default: bool = False) -> bool:
        found = self.last(keyword)
        return found.words[1:2] not in (["off"], ["false"], ["no"]) if found else default

    @property
    def value(self) -> str:
        if len(self.words) < 2:
            raise Refused(self.problem("needs a value"))
        return self.words[1]

    def as_number(self, text: str) -> Decimal:
        if not re.fullmatch(r"[-+]?\d{1,9}(\.\d{1,9})?", text):
            raise Refused(self.problem(f"{quoted(text)} is not a number"))
        return Decimal(text)

    def problem(self, cause: str) -> Problem:
        """It names only the first word, since another may be a password."""
        return Problem(self.place, f"{quoted(self.words[0]).strip(chr(39))}: {cause}")

    def loss(self, cause: str) -> Problem:
        """A note that keepalived does something here which the result does not."""
        return Problem(self.place, f"({LOST}) {self.problem(cause).cause}", LOST)

    def remark(self, cause: str) -> Problem:
        """A note that asks for nothing."""
        return Problem(self.place, f"({HARMLESS}) {self.problem(cause).cause}", HARMLESS)

    def unread(self) -> Iterator["Statement"]:
        for child in self.children:
            yield from child.unread() if child.is_read else [child]


def split(text: str) -> list[str]:
    return [_unquoted(word) for word in _WORD.findall(text)]


def _unquoted(word: str) -> str:
    return _QUOTED.sub(
        lambda m: m[3] or m[2] if m[1] is None else re.sub(r"\\(.)", r"\1", m[1]), word
    )


def tree(lines: Iterable[Line]) -> Statement:
    """Raises `Refused`."""
    blocks = [Statement("", ["keepalived.conf"])]
    for position, (place, text) in enumerate(lines):
        current, end = None, 0
        for match in _WORD.finditer(text):
            if (word := match[0]) == "{":
                # It may be on the line after its keyword.
                if not blocks[-1].children or len(blocks) > MOST_DEPTH:
                    raise Refused(Problem(place, "a { follows no keyword, or is nested too deep"))
                blocks.append(blocks[-1].children[-1])
                current = None
            elif word == "}":
                if len(blocks) == 1:
                    raise Refused(Problem(place, "a } closes nothing"))
                blocks.pop()
                current = None
            elif current:
                current.words.append(_unquoted(word))
                current.line += text[end : match.end()]
            else:
                blocks[-1].children.append(
                    current := Statement(place, [_unquoted(word)], line=word, position=position)
                )
            end = match.end()
    if len(blocks) > 1:
        raise Refused(blocks[-1].problem("its { is never closed"))
    return blocks[0]
