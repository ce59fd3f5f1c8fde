"""Hetzner Cloud's API, two servers to a page. Host a is server 1, b is 2, and so on."""

import json
import re
from ipaddress import ip_interface
from urllib.parse import parse_qsl, urlsplit

from tests.cloud.fake.state import Refusal

NETWORK = 7


def server_id(name):
    return name and ord(name) - ord("a") + 1


def _name(number):
    return chr(int(number) + ord("a") - 1)


class Hetzner:
    def __init__(self, state):
        self._state = state
        self.other_aliases = {name: [f"10.7.0.{server_id(name)}"] for name in state.hosts}

    def answer(self, headers, url, body):
        path, query = urlsplit(url).path, dict(parse_qsl(urlsplit(url).query))
        action = re.sub(r"/\d+", "/N", path).removeprefix("/v1/")
        handlers = {
            "floating_ips": lambda: self._page("floating_ips", self._floating_ips(), query, 50),
            "servers": lambda: self._page(
                "servers", [*map(self._server, self._state.hosts)], query, 2
            ),
            "servers/N": lambda: {"server": self._server(_name(number))},
            "actions/N": lambda: {"action": {"id": 1, "status": "success"}},
            "floating_ips/N/actions/assign": lambda: self._assign(number, json.loads(body)),
            "servers/N/actions/change_alias_ips": lambda: self._alias(number, json.loads(body)),
        }
        number = int((re.findall(r"/(\d+)", path) or [0])[0])
        try:
            self._state.enter(headers["Authorization"].removeprefix("Bearer token-of-"), action)
            return 200, json.dumps(handlers[action]())
        except Refusal as refusal:
            return 400, json.dumps({"error": {"code": str(refusal), "message": str(headers)}})

    def _page(self, name, items, query, size):
        page = int(query["page"])
        pagination = {"page": page, "per_page": size}
        pagination["next_page"] = page + 1 if page * size < len(items) else None
        return {name: items[(page - 1) * size : page * size], "meta": {"pagination": pagination}}

    def _floating_ips(self):
        return [
            {
                "id": number,
                "ip": str(ip_interface(f"{ip}/64").network) if ":" in ip else ip,
                "server": server_id(self._state.holder(ip)),
            }
            for number, ip in enumerate(self._state.addresses, 1)
        ]

    def _server(self, name):
        held = [ip for ip in self._state.addresses if self._state.holder(ip) == name]
        net = {"network": NETWORK, "ip": self._state.hosts[name].address, "mac_address": ""}
        nets = [net | {"network": 8, "ip": "10.8.0.1", "alias_ips": []}]
        nets.append(net | {"alias_ips": self.other_aliases[name] + held})
        return {"id": server_id(name), "private_net": nets}

    def _assign(self, number, request):
        self._state.move(self._state.addresses[number - 1], _name(request["server"]))
        return {"action": {"id": 1, "status": "running"}}

    def _alias(self, number, request):
        state, name, wanted = self._state, _name(number), request["alias_ips"]
        if request["network"] != NETWORK:
            raise Refusal("invalid_input")
        if any(state.holder(ip) not in (None, name) for ip in wanted):
            raise Refusal("ip_not_available")
        self.other_aliases[name] = [ip for ip in wanted if ip not in state.addresses]
        for ip in state.addresses:
            if (ip in wanted) != (state.holder(ip) == name):
                state.move(ip, name if ip in wanted else None)
        return {"action": {"id": 1, "status": "running"}}
