"""Writes an import as a folder that a speaker can run, laid out as /etc/kube-vrrp is."""

import os
import shutil
import tempfile
from pathlib import Path

from vrrp_api.problems import Problem, Refused
from vrrp_cli.importing.result import Imported

ROUTERS, PROGRAMS, DROP_IN = "routers.yaml", "programs", "kube-vrrp-speaker.conf"


def write(imported: Imported, path: Path) -> None:
    """It appears whole or not at all, where there is nothing or an empty folder.

    Raises `Refused`.
    """
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise Refused(Problem("--out", f"{path} is in use; name a new or an empty folder"))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=".kube-vrrp-", dir=target.parent))
        try:
            _fill(draft, imported)
            # This fails if anything has been put there meanwhile.
            draft.rename(target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise Refused(Problem("--out", f"cannot write {path}: {error.strerror}")) from None


def _fill(folder: Path, imported: Imported) -> None:
    _create(folder / ROUTERS, imported.manifests().encode(), 0o600)
    (folder / PROGRAMS).mkdir(0o700)
    for name, content in imported.programs.items():
        _create(folder / PROGRAMS / name, content, 0o700)
    if imported.drop_in:
        _create(folder / DROP_IN, imported.drop_in.encode(), 0o644)


def _create(path: Path, content: bytes, mode: int) -> None:
    path.touch(mode, exist_ok=False)
    path.write_bytes(content)
