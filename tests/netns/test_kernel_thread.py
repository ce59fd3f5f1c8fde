"""The engine's loop leaves every call that can wait for the kernel to another thread."""

import re
import subprocess

import pytest

from tests.conftest import require_root_and
from tests.netns.site import VIP, VIP6, ip
from vrrp_cli.lab.waiting import wait_for
from vrrp_speaker.engine import kernel_thread
from vrrp_speaker.engine.host import Host
from vrrp_speaker.messages import EngineSettings


def test_the_loop_makes_no_netlink_call_and_opens_or_closes_no_socket(site):
    require_root_and("strace")
    site.write(site.router(nodes="a"))
    site.start("a")
    site.a.wait_until("r", state="Active")
    engine, trace = site.a.engine_pid, site.folder / "trace"
    command = ["strace", "-f", "-yy", "-e", "trace=%network,close,ioctl", "-o", trace]
    strace = site.a.host.spawn([*command, "-p", str(engine)], stderr=subprocess.PIPE, text=True)
    assert "attached" in strace.stderr.readline()

    gateway = {"transport": "Multicast", "virtualMAC": True, "acceptMode": False}
    site.write(site.router(nodes="a", **gateway), site.router("six", "a", addresses=[VIP6], vrid=6))
    site.wait_for_holders("a", VIP6)
    wait_for(lambda: "vr4-51" in ip(site.a.host, f"address show to {VIP}"), "the macvlan")
    ip(site.a.host, "link set eth0 down")
    site.a.wait_until("r", state="Fault")
    site.write()
    wait_for(lambda: not site.a.status["routers"], "the routers to go")
    strace.terminate()
    strace.communicate()

    calls = re.findall(r"^(\d+) +(\w+)\((?:\d+<([\w-]+))?", trace.read_text(), re.MULTILINE)
    of_the_loop = {(call, kind) for thread, call, kind in calls if int(thread) == engine}
    assert {call for call, _ in of_the_loop} <= {"sendmmsg", "recvmmsg", "sendto", "recvfrom"}
    assert "sendmmsg" in {call for call, _ in of_the_loop}
    assert "NETLINK" in {kind for _, _, kind in calls} - {kind for _, kind in of_the_loop}


@pytest.fixture
def start(site, tmp_path):
    with site.a.host.entered():
        yield lambda: kernel_thread.KernelThread(EngineSettings(-1, 1, 0, 0, str(tmp_path)))


def test_a_failure_on_the_thread_is_raised_in_the_loop(start, monkeypatch):
    monkeypatch.setattr(Host, "keep_up", lambda _: {}["bug"])
    kernel = start()
    kernel.keep_up()
    with pytest.raises(KeyError, match="bug"):
        wait_for(lambda: kernel.outcomes(1), "the failure")


def test_a_thread_that_stays_stuck_ends_the_engine(start, monkeypatch):
    entered, unlocked = kernel_thread.threading.Event(), kernel_thread.threading.Event()
    monkeypatch.setattr(Host, "keep_up", lambda _: entered.set() or unlocked.wait())
    kernel = start()
    kernel.keep_up()
    entered.wait()
    try:
        for _ in range(10):
            kernel.keep_up()
        with pytest.raises(kernel_thread.KernelStuck):
            kernel.keep_up()
    finally:
        unlocked.set()
        kernel.close()
