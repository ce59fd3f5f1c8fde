"""The importer."""

import glob
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

from vrrp_api.problems import Refused
from vrrp_cli.importing.command import convert
from vrrp_cli.importing.keepalived.instances import Host

_GRAMMAR = b"""$PRIORITY=100
$BLOCK=vrrp_instance v${N} { \\
  interface eth0 \\
  virtual_router_id ${N} \\
  @a priority ${PRIORITY} \\
  virtual_ipaddress { 10.0.0.${N} } \\
}
~SEQ(N, 1, 2) $BLOCK
include{*.conf,more}
include more.conf
"""


def keepalived_conf(data):
    with tempfile.NamedTemporaryFile() as file, suppress(Refused):
        file.write(data)
        file.flush()
        # A random include must not roam the machine: a name that exists leads back to this file.
        with patch.object(glob, "glob", lambda pattern: [file.name] * ("self" in pattern)):
            convert(Path(file.name), Host("a", "a", "192.0.2.1", None))


SAMPLES = {
    keepalived_conf: [
        (Path(__file__).parents[1] / "data/keepalived.conf").read_bytes(),
        _GRAMMAR,
        b"include self",
    ]
}
