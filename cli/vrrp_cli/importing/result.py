"""What an import makes, whichever product it reads."""

from dataclasses import dataclass, field
from typing import Any

import yaml

from vrrp_api.problems import Problem

Document = dict[str, Any]


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


@dataclass
class Imported:
    documents: list[Document] = field(default_factory=list)
    notes: list[Problem] = field(default_factory=list)
    """What was not carried over, or needs a step by hand. A note's field is its place."""
    programs: dict[str, bytes] = field(default_factory=dict)
    """By the name that checks and hooks know them by."""
    drop_in: str = ""
    """What the speaker's systemd unit must allow besides, for those programs."""

    def manifests(self) -> str:
        return yaml.dump_all(self.documents, Dumper=_Dumper, sort_keys=False)

    def ordered_notes(self) -> list[Problem]:
        return in_order(self.notes)


def in_order(notes: list[Problem]) -> list[Problem]:
    """Each once, by file and line, and then those that have no line."""
    return sorted(dict.fromkeys(notes), key=_order)


def _order(note: Problem) -> tuple[bool, str, int, str]:
    path, _, line = note.field.rpartition(":")
    return (False, path, int(line), note.cause) if line.isdecimal() else (True, "", 0, "")
