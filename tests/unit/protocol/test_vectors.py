"""Packets captured from keepalived."""

import json
from ipaddress import ip_address
from pathlib import Path

import pytest

from tests.unit.protocol.builders import config
from vrrp_speaker.protocol.channel import Channel

VECTORS = json.loads(Path(__file__).parents[2].joinpath("data/keepalived.json").read_text())
CASES = {case["case"]: case["packets"] for case in VECTORS["cases"]}


@pytest.mark.parametrize(
    ("case", "checksum"),
    [
        ("v3 IPv4 unicast, HMAC, pseudo-header checksum", "PseudoHeader"),
        ("v3 IPv4 unicast, HMAC, RFC 9568 checksum", "RFC9568"),
    ],
)
def test_reproduces_and_accepts_keepalived(case, checksum):
    packets = CASES[case]
    source, destination = (ip_address(packets[0][end]).packed for end in ("source", "destination"))
    shared = {"addresses": ["198.18.1.1/32"], "keys": {"1": VECTORS["hmac_key"]}}
    sender = Channel(config(source, [destination], checksum=checksum, **shared))
    receiver = Channel(config(destination, [source], **shared))
    for packet, priority in zip(packets, (200, 200, 0), strict=True):
        payload = bytes.fromhex(packet["payload"])
        signed_at = int.from_bytes(payload[-24:-18]) / 2**16
        assert sender.seal(priority, 0, signed_at) == [(destination, payload)]
        advert = receiver.open(payload, source, 0, packet["time"])
        assert advert == (1, priority, 10, (ip_address("198.18.1.1").packed,))
