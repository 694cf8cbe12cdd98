"""A webhook receiver that checks signatures as Standard Webhooks specifies."""

import hmac
import json
import threading
import time
from base64 import b64encode
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

KEY = b"a key of some length"
SECRET = "whsec_" + b64encode(KEY).decode()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        body, status = self.rfile.read(int(self.headers["content-length"])), self.server.status
        if self.server.unwanted in body:
            status = self.server.refusal
        name, sent = self.headers["webhook-id"], self.headers["webhook-timestamp"]
        signature = "v1," + b64encode(hmac.digest(KEY, f"{name}.{sent}.".encode() + body, "sha256")).decode()
        if self.headers["webhook-signature"] == signature and abs(int(sent) - time.time()) < 300:
            (self.server.accepted if status == 204 else self.server.refused)[name] = json.loads(body)
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def handle(self):
        with suppress(OSError):
            super().handle()

    def log_message(self, *_):
        pass


@contextmanager
def receiving():
    """The server answers with `status`, or with `refusal` if the body holds `unwanted`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.status, server.accepted, server.refused = 204, {}, {}
        server.unwanted, server.refusal = b"Unwanted", 422
        server.url = f"http://127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()
