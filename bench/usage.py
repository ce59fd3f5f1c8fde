"""What processes use, from /proc."""

from pathlib import Path


def family(pid):
    """A process and its children."""
    return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]


def cpu_seconds(pids):
    threads = (thread for pid in pids for thread in Path(f"/proc/{pid}/task").iterdir())
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def resident_mib(status):
    """From the text of one or more /proc/PID/status files."""
    lines = (line.split() for line in status.splitlines())
    return sum(int(words[1]) for words in lines if words[:1] == ["VmRSS:"]) / 1024
