"""A file server that counts what is asked of it."""

import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def serving(data, ranges=lambda number: True):
    """Yields the URL and a list of the body sizes that were sent. `ranges` says which requests get one."""
    sent = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            answer = asked and ranges(len(sent))
            start, end = (
                (int(asked[1]), min(int(asked[2]) + 1, len(data))) if answer is True else (0, len(data))
            )
            if answer is True and start >= len(data):
                answer = 416
            if answer not in (True, False, None):
                start = end = 0
            sent.append(end - start)
            self.send_response(206 if answer is True else answer or 200)
            self.send_header("Content-Length", str(end - start))
            if answer is True:
                self.send_header("Content-Range", f"bytes {start}-{end - 1}/{len(data)}")
            self.end_headers()
            with suppress(OSError):
                self.wfile.write(memoryview(data)[start:end])

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/file", sent
        finally:
            server.shutdown()
