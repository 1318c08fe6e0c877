"""A webhook's receiver, on loopback."""

import base64
import hashlib
import hmac
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "a secret of some length"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, server = self.rfile.read(int(self.headers["content-length"])), self.server
        signed = f"{self.headers['webhook-id']}.{self.headers['webhook-timestamp']}.".encode() + body
        expected = base64.b64encode(hmac.new(server.key, signed, hashlib.sha256).digest()).decode()
        status = server.statuses.pop(0) if server.statuses else 200
        if self.headers["webhook-signature"] != f"v1,{expected}":
            status = 401
        elif status == 200:
            server.alerts.append(json.loads(body))
        self.send_response(status)
        self.send_header("location", "/elsewhere")
        self.send_header("content-length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiver(*statuses):
    """It answers with these first, and then keeps in `alerts` each one whose signature holds."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.statuses, server.alerts, server.key = list(statuses), [], SECRET.encode()
        server.url = f"http://127.0.0.1:{server.server_port}/hook?token=private"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
