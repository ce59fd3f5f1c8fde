"""Unpacks images once and links them into each node, since unpacking takes many seconds."""

import fcntl
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.cluster.harness.programs import CACHE, output_of

_FOLDER = CACHE / "unpacked"
_ROOT = _FOLDER / "containerd"
_CONFIGURATION = """\
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.grpc.v1.cri"]
"""
# As process 1 of its namespace, the shell takes containerd along when it ends.
_UNSHARE = ("unshare", "--mount", "--net", "--pid", "--mount-proc", "--kill-child")
_IMPORT = """\
export CONTAINERD_ADDRESS=$1/socket
containerd --config "$1/config.toml" --state "$1/state" --address "$1/socket" --root "$2" &
until ctr --connect-timeout 1s version &>/dev/null; do kill -0 $!; sleep 0.05; done
for archive in "${@:3}"; do ctr --namespace k8s.io images import "$archive"; done
"""


def provide(archives, disk=None):
    """Unpack them unless that is done, and put them on a new disk that is a node's /var/lib."""
    _FOLDER.mkdir(parents=True, exist_ok=True)
    with (_FOLDER / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        record = _FOLDER / "archives"
        versions = "".join(f"{each} {each.stat().st_mtime_ns}\n" for each in archives)
        if not (record.exists() and record.read_text() == versions):
            record.unlink(missing_ok=True)
            _unpack(archives)
            record.write_text(versions)
        if disk:
            _copy_to(disk / _ROOT.name)


def _unpack(archives):
    output_of("rm", "-rf", "--one-file-system", _ROOT)
    with TemporaryDirectory() as scratch:
        Path(scratch, "config.toml").write_text(_CONFIGURATION)
        output_of(*_UNSHARE, "bash", "-euc", _IMPORT, "import", scratch, _ROOT, *archives)


def _copy_to(root):
    try:
        output_of("cp", "--archive", "--link", _ROOT, root)
    except subprocess.CalledProcessError:
        # The cache is on another file system.
        shutil.rmtree(root, ignore_errors=True)
        output_of("cp", "--archive", _ROOT, root)
    # Of these files, containerd writes only to its databases.
    for database in _ROOT.glob("*/*.db"):
        (own := root / database.relative_to(_ROOT)).unlink()
        shutil.copy(database, own)
