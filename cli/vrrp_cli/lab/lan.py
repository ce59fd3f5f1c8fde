"""Hosts on one switch, and the faults that a cable can have."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_interface
from typing import Any, Self

from pyroute2 import IPRoute
from pyroute2.netlink.exceptions import NetlinkDumpInterrupted

from vrrp_cli.lab.namespaces import Namespace

_IFA_F_NODAD = 0x02


@contextmanager
def _netlink(namespace: Namespace) -> Iterator[Any]:
    with namespace.entered(), IPRoute() as netlink:
        yield netlink


def _set_link(namespace: Namespace, name: str, **settings: Any) -> None:
    with _netlink(namespace) as netlink:
        netlink.link("set", index=netlink.link_lookup(ifname=name)[0], **settings)


class Host(Namespace):
    """A machine whose `eth0` is plugged into the switch."""

    def __init__(self, name: str, cidr: str, switch: Namespace, bridge: int) -> None:
        super().__init__()
        self.name = name
        self.address = str(ip_interface(cidr).ip)
        self._switch, self._bridge, self._port = switch, bridge, f"to-{name}"
        with _netlink(switch) as netlink:
            peer = {"ifname": "eth0", "net_ns_fd": self.fd}
            netlink.link("add", kind="veth", ifname=self._port, peer=peer)
        self.reconnect()
        _set_link(self, "lo", state="up")
        _set_link(self, "eth0", state="up")
        self.add_address(cidr)

    def add_address(self, cidr: str) -> None:
        address = ip_interface(cidr)
        with _netlink(self) as netlink:
            netlink.addr(
                "add",
                index=netlink.link_lookup(ifname="eth0")[0],
                address=str(address.ip),
                prefixlen=address.network.prefixlen,
                flags=_IFA_F_NODAD if address.version == 6 else 0,
            )

    def addresses(self) -> set[str]:
        while True:
            with _netlink(self) as netlink, suppress(NetlinkDumpInterrupted):
                return {message.get("address") for message in netlink.get_addr()}

    def cut_off(self) -> None:
        """Pass no more frames, but keep the carrier, so that the host cannot tell."""
        _set_link(self._switch, self._port, master=0)

    @contextmanager
    def about_to_be_cut_off(self) -> Iterator[Callable[[], object]]:
        """Yield a quicker `cut_off`, for a cut that has to come at a given moment."""
        with _netlink(self._switch) as netlink:
            port = netlink.link_lookup(ifname=self._port)[0]
            yield lambda: netlink.link("set", index=port, master=0)

    def unplug(self) -> None:
        _set_link(self._switch, self._port, state="down")

    def reconnect(self) -> None:
        _set_link(self._switch, self._port, master=self._bridge, state="up")


class Lan:
    """Closing it ends every process that was spawned in it."""

    def __init__(self) -> None:
        self.switch = Namespace()
        self.hosts: dict[str, Host] = {}
        with _netlink(self.switch) as netlink:
            netlink.link("add", kind="bridge", ifname="switch", br_mcast_snooping=0)
            self._bridge: int = netlink.link_lookup(ifname="switch")[0]
        _set_link(self.switch, "switch", state="up")

    def add_host(self, name: str, cidr: str) -> Host:
        self.hosts[name] = Host(name, cidr, self.switch, self._bridge)
        return self.hosts[name]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for namespace in (*self.hosts.values(), self.switch):
            namespace.close()
