"""What a planned move does to TCP sessions, beside keepalived. Run: scripts/bench draining"""

import argparse
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from bench import table, usage
from bench.contenders import CONTENDERS, running, takeovers, vips
from tests.netns.drains import replace
from tests.netns.site import VIP, run
from vrrp_cli.lab.sessions import Sessions
from vrrp_cli.lab.waiting import wait_for
from vrrp_speaker.conntrack import ctnetlink
from vrrp_speaker.conntrack.entry import ASSURED, ESTABLISHED, SEEN_REPLY, TCP, Entry
from vrrp_speaker.kernel.netlink import Netlink
from vrrp_speaker.kernel.nftables import NETLINK_NETFILTER
from vrrp_speaker.protocol.ip import packed

SESSIONS, TRACKED, ROUTERS, TRANSFER_SECONDS = 1000, 100_000, 255, 2
_SINK = """
import socket
server, room = socket.create_server(("", 9)), bytearray(1 << 20)
print(flush=True)
while connection := server.accept()[0]:
    while connection.recv_into(room):
        pass
"""


def claims(member):
    return takeovers([member.log.read_text()])


def step_back(site, members, count):
    """Stop the best member, so that its return is a preemption."""
    members[0].process.terminate()
    members[0].process.wait()
    wait_for(lambda: site.b.host.addresses() >= set(vips(count)), "b to have every VIP", period=0.1)
    # keepalived's announcements go on for five seconds.
    time.sleep(6)


def preempt(site, members, count=1):
    before = claims(members[0])
    members[0].start()
    wait_for(lambda: claims(members[0]) >= before + count, "a to take every VIP back", 60, 0.1)


def broken_by_a_move(contender, count=1, tracked=0):
    """The sessions are spread over the VIPs."""
    with running(contender, count=count) as (site, members), ExitStack() as stack:
        site.serve()
        site.probe()
        step_back(site, members, count)
        track(site.b.host, tracked)
        # One thread serves all the sessions of a VIP, so only a sample of 255 VIPs gets some.
        targets = vips(count)[:: max(count // 25, 1)][:25]
        opening = (
            Sessions(site.client, vip, SESSIONS // len(targets), period=0.2) for vip in targets
        )
        opened = list(map(stack.enter_context, opening))
        site.prober.wait_for_holder("b")
        mark, before, cpu = site.prober.mark(), list(map(claims, members)), cpu_seconds(members[1])
        preempt(site, members, count)
        start = time.monotonic()
        time.sleep(10)
        share = 100 * (cpu_seconds(members[1]) - cpu) / (time.monotonic() - start)
        return {
            f"sessions broken of {SESSIONS:,}": sum(s.census().get("broken", 0) for s in opened),
            "probes lost": site.prober.outcome(mark).lost,
            "false takeovers": sum(map(claims, members)) - sum(before) - count,
            "the old holder's CPU in the next 10 s, % of a core": share,
        }


def cpu_seconds(member):
    """Unlike `usage.cpu_seconds`, this includes threads that have ended, such as the counting."""
    stats = (Path(f"/proc/{pid}/stat").read_text() for pid in usage.family(member.process.pid))
    ticks = (int(each) for stat in stats for each in stat.rpartition(")")[2].split()[11:13])
    return sum(ticks) / os.sysconf("SC_CLK_TCK")


def track(host, count):
    """Put entries for established connections to the VIP into the kernel's table."""
    vip, status = packed(VIP), SEEN_REPLY | ASSURED
    ends = ((bytes((198, 19, n >> 14, 1)), 1024 + n % 16384) for n in range(count))
    entries = (
        Entry(TCP, 0, ip, vip, port, 80, vip, ip, 80, port, status, 600, 0, ESTABLISHED)
        for ip, port in ends
    )
    with host.entered():
        netlink = Netlink(family=NETLINK_NETFILTER)
    with netlink.socket:
        netlink.insist(list(map(ctnetlink.create, entries)))
    assert int(run(host, "conntrack", "--count")) >= count


def broken_by_an_upgrade(contender):
    with running(contender) as (site, members):
        site.serve()
        site.probe()
        with Sessions(site.client, VIP, SESSIONS, period=0.2) as sessions:
            mark = site.prober.wait_for_holder("a") and site.prober.mark()
            if contender == "keepalived":
                members[0].process.terminate()
                members[0].process.wait()
                preempt(site, members)
            else:
                members[0].process.send_signal(signal.SIGUSR2)
                members[0].process.wait()
                replace(members[0])
            site.prober.wait_for_holder("a", streak=2000)
            broken, lost = sessions.census().get("broken", 0), site.prober.outcome(mark).lost
    return {f"sessions broken of {SESSIONS:,}": broken, "probes lost": lost}


def throughput(rounds):
    """Uploads, since only what the client sends takes the longer way. They run in turn."""

    def upload(connection):
        data, sent, start = bytes(1 << 20), 0, time.monotonic()
        while time.monotonic() < start + TRANSFER_SECONDS:
            sent += connection.send(data)
        return sent * 8 / 1e9 / (time.monotonic() - start)

    def connect():
        with site.client.entered():
            return stack.enter_context(socket.create_connection((VIP, 9)))

    with running("kube-vrrp") as (site, members), ExitStack() as stack:
        for speaker in (site.a, site.b):
            sink = speaker.host.spawn([sys.executable, "-c", _SINK], stdout=subprocess.PIPE)
            stack.enter_context(sink.stdout).readline()
        step_back(site, members, 1)
        drained = connect()
        preempt(site, members)
        site.b.wait_until("r1", connections=1)
        direct = connect()
        return [(upload(drained), upload(direct)) for _ in range(rounds)]


TRIALS = {
    "A preemption": broken_by_a_move,
    f"With {TRACKED:,} tracked connections": lambda who: broken_by_a_move(who, tracked=TRACKED),
    f"With {ROUTERS} routers": lambda who: broken_by_a_move(who, count=ROUTERS),
    "A restart": broken_by_an_upgrade,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    results = {contender: {} for contender in CONTENDERS}
    for title, trial in TRIALS.items():
        for _ in range(rounds):
            for contender, result in results.items():
                for name, value in trial(contender).items():
                    result.setdefault(f"{title}: {name}", []).append(value)
    table.show(*results.values())
    drained, direct = zip(*throughput(3 * rounds), strict=True)
    ratios = [one / other for one, other in zip(drained, direct, strict=True)]
    print(f"Gbit/s: drained {median(drained):.1f}, direct {median(direct):.1f}")
    print(f"Their ratio: median {median(ratios):.2f}, least {min(ratios):.2f}")


if __name__ == "__main__":
    main()
