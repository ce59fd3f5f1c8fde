"""What a container's speaker becomes once another has taken over from it.

If it exited, the kubelet would start it again and it would take the routers back. So it waits to be
terminated, and ends by itself only if the other speaker has gone, so as to be started again.
"""

import os
import signal
import sys
from pathlib import Path
from typing import NoReturn

from vrrp_api.state_lock import has_speaker

_STOP = {signal.SIGTERM, signal.SIGINT}
_PERIOD = 3


def become(state_dir: Path) -> NoReturn:
    """A new program gives back the ports, the folder's lock and the memory at once."""
    # A first process would lose a signal that comes while it has no handler.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP)
    os.execv(sys.executable, [sys.executable, "-P", "-m", __name__, str(state_dir)])


if __name__ == "__main__":
    while not signal.sigtimedwait(_STOP, _PERIOD):
        if not has_speaker(Path(sys.argv[1])):
            sys.exit("kube-vrrp: the speaker that took over has gone, so this one has to restart")
