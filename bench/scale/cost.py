"""CPU and memory of a steady Active and Backup."""

import time
from pathlib import Path
from typing import NamedTuple

from bench import usage
from bench.contenders import running


class Cost(NamedTuple):
    active: float
    """Per cent of a core, for both processes."""
    backup: float
    engine: float
    """Resident MiB of the process that speaks VRRP."""
    whole: float


def cost(contender, count, seconds):
    with running(contender, count=count) as (_, members):
        # Past the announcements and checks that follow a takeover.
        time.sleep(7)
        active, backup = (usage.family(member.process.pid) for member in members[:2])
        before = [usage.cpu_seconds(pids) for pids in (active, backup)]
        time.sleep(seconds)
        after = [usage.cpu_seconds(pids) for pids in (active, backup)]
        memory = [usage.resident_mib(Path(f"/proc/{pid}/status").read_text()) for pid in active]
    shares = ((end - start) / seconds * 100 for start, end in zip(before, after, strict=True))
    return Cost(*shares, memory[1], sum(memory))
