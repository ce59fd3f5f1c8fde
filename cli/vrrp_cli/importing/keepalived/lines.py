"""A keepalived.conf's lines, with includes, variables and conditions worked out."""

import glob
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from vrrp_api.documents import read_text
from vrrp_api.problems import Problem, Refused, quoted

MOST_LINES, MOST_DEPTH, _LONGEST_LINE = 100_000, 16, 10_000
_MOST_CHARACTERS = 4 << 20
_DEFINITION = re.compile(r"\$([A-Za-z_]\w*)=(.*)", re.DOTALL)
_USE = re.compile(r"\$\{(\w+)\}|\$(\w+)(?=\s|$)")
# Once a quote is not closed no later one is, and to try each would take quadratic time.
_BEFORE_COMMENT = re.compile(r"""(?:"(?:\\.|[^"\\])*+"|[^#!"])*+[^#!]*""")
_INCLUDE = re.compile(r"include[rmwba]?\s+(.+)")
_REPEAT = re.compile(r"~(SEQx?|LST)\(\s*(\w+)\s*,([^)]*)\)\s*(.*)")


class Line(NamedTuple):
    place: str
    text: str


class Reader:
    def __init__(self, config_id: str, notes: list[Problem]) -> None:
        self._notes, self._count, self._size = notes, 0, 0
        self._variables = {"_INSTANCE": config_id}

    def read(self, path: Path, depth: int = 0) -> Iterator[Line]:
        """Raises `Refused`."""
        try:
            text = read_text(path)
        except Refused as refused:
            raise Refused(Problem(str(path), str(refused))) from None
        self._spend(str(path), characters=len(text))
        numbered = enumerate(re.split(r"\r\n?|\n", text), 1)
        for number, raw in numbered:
            line = _without_comment(raw)
            is_definition = line.endswith("\\") and re.match(r"(@\S+\s+)?\$\w+=", line)
            while is_definition and line.endswith("\\") and len(line) <= _LONGEST_LINE:
                line = f"{line[:-1]}\n{_without_comment(next(numbered, (0, ''))[1])}"
            yield from self._expand(Line(f"{path}:{number}", line), path.parent, depth)

    def _expand(self, line: Line, folder: Path, depth: int) -> Iterator[Line]:
        place, text = line.place, line.text.strip()
        self._spend(place, lines=1, characters=len(text))
        if depth > MOST_DEPTH or len(text) > _LONGEST_LINE:
            limits = f"{MOST_DEPTH} levels or {_LONGEST_LINE} characters a line"
            raise Refused(Problem(place, f"includes or variables go past {limits}"))
        self._variables["_PWD"] = str(folder.absolute())
        if condition := re.match(r"@(\^?)(\S*)\s*(.*)", text, re.DOTALL):
            if (condition[2] == self._variables["_INSTANCE"]) != bool(condition[1]):
                yield from self._expand(Line(place, condition[3]), folder, depth + 1)
        elif definition := _DEFINITION.match(text):
            self._variables[definition[1]] = definition[2]
        elif (repeat := _REPEAT.match(text)) and "$" not in repeat[3]:
            for value in _values(repeat[1], repeat[3], place):
                self._variables[repeat[2]] = value
                yield from self._expand(Line(place, repeat[4]), folder, depth + 1)
        elif (replaced := self._replace(text, repeat.end(3) if repeat else len(text))) != text:
            for part in replaced.split("\n"):
                yield from self._expand(Line(place, part), folder, depth + 1)
        elif include := _INCLUDE.match(text):
            yield from self._include(place, str(folder / include[1].strip("\"'")), depth)
        elif text:
            yield Line(place, text.replace("${_HASH}", "#").replace("${_BANG}", "!"))

    def _spend(self, place: str, *, lines: int = 0, characters: int = 0) -> None:
        self._count, self._size = self._count + lines, self._size + characters
        if self._count > MOST_LINES or self._size > _MOST_CHARACTERS:
            limits = f"{MOST_LINES} lines or {_MOST_CHARACTERS >> 20} MiB"
            raise Refused(Problem(place, f"includes or variables go past {limits}"))

    def _replace(self, text: str, end: int) -> str:
        """One that is not defined stays as it is."""
        start = _USE.sub(lambda use: self._variables.get(use[1] or use[2], use[0]), text[:end])
        return start + text[end:]

    def _include(self, place: str, pattern: str, depth: int) -> Iterator[Line]:
        patterns = _alternatives(pattern)
        self._spend(place, lines=len(patterns), characters=sum(map(len, patterns)))
        found = [Path(name) for each in patterns for name in sorted(glob.glob(each))]  # noqa: PTH207
        if not found:
            self._notes.append(Problem(place, f"include: no file matches {quoted(pattern)}"))
        for path in filter(Path.is_file, found):
            yield from self.read(path, depth + 1)


def _without_comment(text: str) -> str:
    before = _BEFORE_COMMENT.match(text[: _LONGEST_LINE + 1].replace("\xa0", " "))
    return before[0].strip() if before else ""


def _alternatives(pattern: str) -> list[str]:
    patterns = [pattern]
    while len(patterns) < 1000 and (group := re.search(r"\{([^{}]*)\}", patterns[0])):
        first = patterns.pop(0)
        patterns += [first[: group.start()] + w + first[group.end() :] for w in group[1].split(",")]
    return patterns


def _values(kind: str, arguments: str, place: str) -> Iterator[str]:
    words = [word.strip() for word in arguments.split(",")]
    if kind == "LST":
        return iter(words)
    try:
        *rest, end = map(int, words)
        start = rest[0] if rest else 1 if end > 0 else -1
        step = rest[1] if rest[1:] else 1 if end >= start else -1
        numbers = range(start, end + (1 if step > 0 else -1), step)
    except ValueError:
        raise Refused(Problem(place, f"~{kind} needs whole numbers, and a step but 0")) from None
    return (format(number, "x" if kind == "SEQx" else "d") for number in numbers)
