"""The folder of programs that an import makes, and what must be said about it."""

import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from vrrp_api.problems import Problem, quoted
from vrrp_cli.importing.folder import DROP_IN, PROGRAMS
from vrrp_cli.importing.keepalived import confinement, wrappers
from vrrp_cli.importing.keepalived.commands import WAS_IGNORED, Command
from vrrp_cli.importing.keepalived.statements import Statement

# A ConfigMap or a Secret holds 1 MiB in all.
_LARGEST_SCRIPT = 256 << 10
_LONGEST_STEM = 60
_INTERPRETER = re.compile(r"(ba|da)?sh|python[\d.]*|perl")
_SYSTEM_FOLDERS = ("/bin", "/sbin", "/usr/bin", "/usr/sbin")
_MOUNT = "mount it with speaker.extraVolumes and speaker.extraVolumeMounts"


class Programs:
    """One serves all nodes' files, so that what they share is there once."""

    def __init__(self, *, has_folder: bool = False, is_cluster: bool = False) -> None:
        self._has_folder, self.is_cluster = has_folder, is_cluster
        self.files: dict[str, bytes] = {}
        self._names: dict[tuple[str, bytes], str] = {}
        self._numbers: Counter[str] = Counter()
        self._settings: dict[str, None] = {}

    def wrapper(self, stem: str, body: str) -> str:
        """Return its name, which is another for each content."""
        return self._add(stem, wrappers.whole(body))

    def examine(self, command: Command, notes: list[Problem]) -> dict[int, str]:
        """Say what stands in the command's way. Return the copies for its words, by their place.

        On a host a script is run where it is, beside its neighbours. A pod cannot see it there.
        """
        if command.is_redirection:
            if self.is_cluster and not command.words[0].startswith("</dev/"):
                self.note_file(command.source, command.words[0].lstrip("< \t"), notes)
            return {}
        at, path = _script_of(command)
        content, source = _text_of(path), command.source
        line = " ".join(["setpriv"] * bool(command.user) + command.words)
        text = confinement.without_comments(content.decode(errors="replace"))
        self.note_limits(source, f"{line}\n{text}", notes)
        name = quoted(command.words[at])
        if not self.is_cluster:
            if not path:
                cause = f"{name} is not on this machine. On a node without it {WAS_IGNORED}"
                notes.append(source.problem(cause))
            elif at == 0 and (flaw := _why_not_started(path)):
                effect = "keepalived may have counted it as passing without running it; try it"
                notes.append(source.problem(f"{name} {flaw}, so {effect}"))
            return {}
        folder = str(Path(command.words[at]).parent)
        if folder in (".", *_SYSTEM_FOLDERS):
            notes.append(source.problem(f"{name} must be in the speaker's image"))
            return {}
        if not content:
            cause = f"{name} is not copied, as it is no script on this machine; {_MOUNT}"
            notes.append(source.problem(cause))
            return {}
        copy = self._add(Path(command.words[at]).name, content)
        real = quoted(os.path.realpath(path or ""))
        done = "is copied" if self._has_folder else "would be copied by --out"
        cause = f"{real} {done} to {PROGRAMS}/{copy}. If it needs more from its folder, {_MOUNT}"
        notes.append(source.problem(cause))
        return {at: copy}

    def note_file(self, source: Statement, path: str, notes: list[Problem]) -> None:
        if self.is_cluster:
            notes.append(source.problem(f"the pod does not see {quoted(path)}; {_MOUNT}"))
        else:
            self.note_limits(source, path, notes)

    def note_limits(self, source: Statement, text: str, notes: list[Problem]) -> None:
        if confinement.STOPS_KEEPALIVED.search(text):
            cause = "seems to stop keepalived, which no longer moves the addresses"
            notes.append(source.problem(f"{cause}; have a check exit with 1 instead"))
        for sign, deed, remedy in (
            confinement.OF_THE_POD if self.is_cluster else confinement.OF_THE_UNIT
        ):
            if not sign.search(text):
                continue
            if self.is_cluster:
                notes.append(source.problem(f"{deed}, but {remedy}"))
            else:
                self._settings |= dict.fromkeys(lines := remedy.splitlines())
                notes.append(source.problem(f"{deed}; the systemd unit needs {', '.join(lines)}"))

    @property
    def drop_in(self) -> str:
        """systemd adds each CapabilityBoundingSet to the unit's own."""
        heading = "# What the programs from keepalived.conf need.\n[Service]\n"
        return heading + "".join(f"{each}\n" for each in self._settings) if self._settings else ""

    def summary(self) -> list[Problem]:
        """The steps that are left to the user."""
        notes, names = [], ", ".join(self.files)
        if self.files and not self._has_folder:
            cause = f"the routers need these, which only --out FOLDER writes: {names}"
            notes.append(Problem(PROGRAMS, cause))
        if self.files and self.is_cluster:
            cause = "put the folder in a Secret, and name that in the chart's speaker.programs"
            notes.append(Problem(PROGRAMS, f"{cause}, with defaultMode 0755"))
        if self._settings and self._has_folder:
            where = "/etc/systemd/system/kube-vrrp-speaker.service.d/"
            notes.append(
                Problem(DROP_IN, f"has what the unit needs; read it and copy it to {where}")
            )
        return notes

    def _add(self, stem: str, content: bytes) -> str:
        stem = re.sub(r"[^a-z0-9._]+", "-", stem.lower())[:_LONGEST_STEM].strip("-._") or "script"
        if (stem, content) not in self._names:
            name = stem
            while name in self.files:
                self._numbers[stem] += 1
                name = f"{stem}-{self._numbers[stem] + 1}"
            self._names[stem, content], self.files[name] = name, content
        return self._names[stem, content]


def _script_of(command: Command) -> tuple[int, Path | None]:
    """Which of its words names the script, and where that is on this machine."""
    program, first = [*command.words, ""][:2]
    if _INTERPRETER.fullmatch(Path(program).name) and first.startswith("/"):
        return 1, command._replace(words=[first]).path
    return 0, command.path


def _why_not_started(path: Path) -> str:
    """What keeps the kernel from running an executable file."""
    with suppress(OSError), path.open("rb") as file:
        start = file.readline(256)
        if not start.startswith((b"#!", b"\x7fELF")):
            return "has no #! line"
        named = re.match(rb"#![ \t]*([^ \t\n]+)", start)
        if named and not os.path.exists(named[1]):  # noqa: PTH110
            return "names an interpreter that is not there, or has Windows line ends"
    return ""


def _text_of(path: Path | None) -> bytes:
    """Only a script is read, so that naming a file of keys does not have it copied."""
    with suppress(OSError):
        if path and path.is_file() and 0 < path.stat().st_size <= _LARGEST_SCRIPT:
            with path.open("rb") as file:
                if file.read(2) == b"#!":
                    return b"#!" + file.read(_LARGEST_SCRIPT)
    return b""
