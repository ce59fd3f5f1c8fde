"""One HTTP server for all three APIs, on a host of the lab."""

import json
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.cloud.fake.ec2 import Ec2
from tests.cloud.fake.hetzner import Hetzner
from tests.cloud.fake.state import Refusal, State


class FakeCloud(State):
    def __init__(self, host, hosts, client):
        super().__init__(hosts, client)
        self.ec2, self.hetzner = Ec2(self), Hetzner(self)
        self.provider_ids = {}
        """What the webhook calls a host, where that is not its name."""
        with host.entered():
            self._server = _Server((host.address, 0), _Handler)
        self._server.cloud = self
        self.url = f"http://{host.address}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def serve_tls(self, certificate, key):
        self._server.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._server.tls.load_cert_chain(certificate, key)
        self.url = self.url.replace("http", "https")

    def answer(self, path, headers, body):
        if path.startswith("/v1/"):
            return self.hetzner.answer(headers, path, body)
        if not path.startswith("/hook/"):
            return self.ec2.answer(headers, body)
        verb, request = path.removeprefix("/hook/"), json.loads(body)
        try:
            self.enter(headers["Authorization"].removeprefix("Bearer token-of-"), verb)
        except Refusal as refusal:
            return int(str(refusal)), f"no, {headers['Authorization']}"
        ids = self.provider_ids
        names = {provider_id: name for name, provider_id in ids.items()}
        for ip in request["addresses"] if verb == "take" else ():
            self.move(ip, names.get(request["providerID"], request["providerID"]))
        holders = {ip: ids.get(self.holder(ip), self.holder(ip)) for ip in request["addresses"]}
        return 200, json.dumps({"holders": holders})

    def close(self):
        super().close()
        self._server.shutdown()
        self._server.server_close()


class _Server(ThreadingHTTPServer):
    request_queue_size = 128
    tls = None

    def get_request(self):
        plain, client = super().get_request()
        return self.tls.wrap_socket(plain, server_side=True) if self.tls else plain, client

    def server_bind(self):
        # The usual one looks its own name up in the DNS.
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        size = int(self.headers.get("Content-Length", 0))
        if len(body := self.rfile.read(size)) < size:
            # The caller was killed.
            return
        status, text = self.server.cloud.answer(self.path, self.headers, body)
        with suppress(ConnectionError):
            self.send_response(status)
            self.send_header("Content-Length", len(text.encode()))
            self.end_headers()
            self.wfile.write(text.encode())

    do_GET = do_POST

    def log_message(self, *_):
        pass
