"""Forged adverts from the lab's client: python -m bench.scale.flood SOURCE DESTINATION KIND"""

import itertools
import socket
import sys
import time
from ipaddress import ip_address

from tests.unit.protocol.builders import config
from vrrp_cli.lab.forger import ip_header
from vrrp_speaker.protocol.channel import Channel

RATE = 20_000
_AT_ONCE = 20


def main(source, destination, contender):
    """They are right in all but the key, which makes them the dearest to refuse."""
    sender, peer = ip_address(source).packed, ip_address(destination).packed
    signing = {"keys": {"1": "00" * 32}} if contender == "kube-vrrp" else {"authentication": "None"}
    channel = Channel(config(sender, [peer], checksum="PseudoHeader", **signing))
    header = ip_header(source, destination)
    raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    start = time.monotonic()
    for burst in itertools.count():
        # One would keep a Backup down, and the other would make it claim.
        ((_, payload),) = channel.seal(254 if burst % 1000 < 500 else 0, 0, time.time())
        for _ in range(_AT_ONCE):
            raw.sendto(header + payload, (destination, 0))
        time.sleep(max(0, start + burst * _AT_ONCE / RATE - time.monotonic()))
        if burst % 1000 == 999:
            print((burst + 1) * _AT_ONCE / (time.monotonic() - start), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
