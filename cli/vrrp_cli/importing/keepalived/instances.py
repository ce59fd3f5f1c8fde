"""One node's keepalived.conf as VirtualRouters and Secrets, with keepalived's defaults."""

import re
from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from vrrp_api import keys
from vrrp_api.claims import Claims
from vrrp_api.groups import Groups
from vrrp_api.names import API_VERSION
from vrrp_api.problems import Problem, Refused, parse
from vrrp_api.router import RouterSpec
from vrrp_cli.importing.keepalived.credentials import authentication
from vrrp_cli.importing.keepalived.lines import Reader
from vrrp_cli.importing.keepalived.programs import Programs
from vrrp_cli.importing.keepalived.scripts import Scripts, duration
from vrrp_cli.importing.keepalived.statements import Statement, tree

Document = dict[str, Any]


class Host(NamedTuple):
    node: str
    config_id: str
    address: str | None
    namespace: str | None
    """None for a speaker's file."""


def convert(
    path: Path, host: Host, notes: list[Problem], programs: Programs, key: str
) -> list[Document]:
    """`key` signs the groups that keepalived left unsigned. Raises `Refused`."""
    root = tree(Reader(host.config_id, notes).read(path))
    if not (instances := root.all("vrrp_instance")):
        raise Refused(Problem(str(path), "has no vrrp_instance"))
    converter = _Converter(root, host, notes, Scripts(root, notes, programs), key)
    documents = [document for each in instances for document in converter.documents(each)]
    notes += (statement.problem("is not carried over") for statement in root.unread())
    return documents


def _name(text: str) -> str:
    return re.sub("[^a-z0-9]+", "-", text.lower()).strip("-")[:200] or "router"


class _Converter:
    def __init__(
        self, root: Statement, host: Host, notes: list[Problem], scripts: Scripts, key: str
    ) -> None:
        self._host, self._notes, self._scripts, self._key = host, notes, scripts, key
        settings = [child for block in root.all("global_defs") for child in block.children]
        self._global = Statement("", ["global_defs"], settings)
        groups = root.all("vrrp_sync_group")
        self._groups = {n: g for g in groups for item in g.items("group") for n in item.words}
        self._names: Counter[str] = Counter()
        self._claims, self._agreed = Claims(), Groups()

    def documents(self, instance: Statement) -> list[Document]:
        name = stem = _name(instance.value)
        while self._names[name]:
            self._names[stem] += 1
            name = f"{stem}-{self._names[stem]}"
        self._names[name] = 1
        spec, entries = self._spec(instance, name)
        try:
            spec = self._in_group(instance, spec)
            parsed = parse(RouterSpec, spec, "spec")
            self._claims.check(parsed)
            keys.from_secret({"stringData": entries}).check_for(parsed.authentication)
        except Refused as refused:
            raise Refused(*(instance.problem(str(each)) for each in refused.problems)) from None
        self._claims.add(name, parsed)
        self._agreed.add(name, parsed)
        router = {"apiVersion": API_VERSION, "kind": "VirtualRouter", "metadata": {"name": name}}
        where = {"namespace": self._host.namespace} if self._host.namespace else {}
        secret = {
            "apiVersion": "v1",
            "kind": "Secret",
            "metadata": {"name": f"{name}-keys"} | where,
        }
        return [router | {"spec": spec}, *[secret | {"stringData": entries}] * bool(entries)]

    def _spec(self, instance: Statement, name: str) -> tuple[Document, dict[str, str]]:
        interface = instance.text("interface")
        addresses = self._addresses(instance, interface)
        is_ipv6 = bool(addresses) and ":" in addresses[0]
        default_version = 3 if is_ipv6 else self._global.number("vrrp_version", 2)
        version = int(instance.number("version", default_version))
        peers = self._peers(instance)
        auth, entries = authentication(instance, version, bool(peers), self._notes, self._key)
        priority, checks = self._scripts.priority_and_checks(
            instance, self._groups.get(instance.value), int(instance.number("priority", 100))
        )
        spec: Document = {
            "addresses": addresses,
            "vrid": int(instance.number("virtual_router_id", 0)),
            "version": version,
            "transport": "Unicast" if peers else "Multicast",
            "interface": interface,
            "advertInterval": duration(self._interval(instance, version)),
            "members": [self._member(instance, priority, bool(peers)), *peers],
            "authentication": auth | ({"secretName": f"{name}-keys"} if entries else {}),
            "checks": checks,
            "hooks": self._scripts.hooks(instance, priority),
        }
        spec = {
            field: value for field, value in spec.items() if value or field in ("vrid", "addresses")
        }
        if version == 3 and not is_ipv6:
            is_plain = instance.is_on("v3_checksum_as_v2", self._global.is_on("v3_checksum_as_v2"))
            spec["checksum"] = "RFC9568" if is_plain else "PseudoHeader"
        if instance.last("use_vmac"):
            self._note_options(instance.all("use_vmac"))
            spec["virtualMAC"] = True
        is_strict = instance.is_on("strict_mode", self._global.is_on("vrrp_strict"))
        accept = instance.last("accept", "no_accept")
        if accept.words[0] == "no_accept" if accept else is_strict:
            spec["acceptMode"] = False
        return spec | self._preemption(instance), entries

    def _addresses(self, instance: Statement, interface: str) -> list[str]:
        items, excluded = map(instance.items, ("virtual_ipaddress", "virtual_ipaddress_excluded"))
        addresses = []
        for item in items + excluded:
            options = " ".join(item.words[1:]).removeprefix(f"dev {interface}").split()
            if "dev" in options[:-1] and options[options.index("dev") + 1] != interface:
                cure = "give it a VirtualRouter of its own, in a group with this one"
                self._notes.append(item.problem(f"is on another link, and left out; {cure}"))
                continue
            if options:
                self._notes.append(item.problem("its options are not carried over"))
            if item in excluded:
                self._notes.append(
                    item.problem("is in the adverts now, which keepalived may refuse")
                )
            addresses.append(item.words[0])
        return addresses

    def _peers(self, instance: Statement) -> list[Document]:
        self._note_options(items := instance.items("unicast_peer"))
        # Unicast listens only to members in any case.
        instance.last("check_unicast_src")
        own = instance.text("unicast_src_ip") or self._host.address
        return [{"address": item.words[0]} for item in items if item.words[0] != own]

    def _member(self, instance: Statement, priority: int, is_unicast: bool) -> Document:
        source = instance.last("unicast_src_ip", "mcast_src_ip")
        member: Document = {"node": self._host.node, "priority": priority}
        if source or (is_unicast and self._host.address):
            member["address"] = source.value if source else self._host.address
        elif not self._host.namespace and (is_unicast or not instance.text("interface")):
            raise Refused(
                instance.problem("has no unicast_src_ip; give this node's with --address")
            )
        return member

    def _interval(self, instance: Statement, version: int) -> Decimal:
        asked, step = instance.number("advert_int", 1), Decimal("0.01" if version == 3 else 1)
        interval = max(step, (asked / step).to_integral_value("ROUND_HALF_UP") * step)
        if interval != asked:
            self._notes.append(instance.all("advert_int")[-1].problem(f"becomes {interval} s"))
        return interval

    def _preemption(self, instance: Statement) -> Document:
        choice, delay = instance.last("preempt", "nopreempt"), instance.last("preempt_delay")
        refuses = choice if choice and choice.words[0] == "nopreempt" else None
        if instance.text("state") == "MASTER":
            for each in filter(None, (refuses, delay)):
                self._notes.append(
                    each.problem("is left out, as keepalived does with state MASTER")
                )
            return {}
        waits = {"preemptDelay": duration(instance.number("preempt_delay", 0))} if delay else {}
        return waits | ({"preempt": False} if refuses else {})

    def _in_group(self, instance: Statement, spec: Document) -> Document:
        if not (group := self._groups.get(instance.value)):
            return spec
        grouped = spec | {"group": _name(group.value)}
        is_first = grouped["group"] not in self._agreed
        if is_first and (hooks := spec.get("hooks", []) + self._scripts.hooks(group, 0)):
            grouped["hooks"] = hooks
        parse(RouterSpec, spec, "spec")
        try:
            self._agreed.check(parse(RouterSpec, grouped, "spec"))
        except Refused as refused:
            self._notes.append(instance.problem(f"is left out of its sync group: {refused}"))
            return spec
        return grouped

    def _note_options(self, statements: list[Statement]) -> None:
        self._notes += (
            s.problem("its options are not carried over") for s in statements if s.words[1:]
        )
