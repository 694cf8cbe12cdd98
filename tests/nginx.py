"""A real nginx on loopback, which gives up on a client that reads nothing for a moment."""

import os
import shutil

from tests.ports import free_port
from tests.server import start_daemon
from tests.support import PATIENCE, program

_CONFIG = """
daemon off; master_process off; pid {folder}/pid; error_log {folder}/errors;
events {{}}
http {{
    log_format short '$status $http_range';
    access_log {folder}/requests short;
    client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
    uwsgi_temp_path {folder}; scgi_temp_path {folder};
    send_timeout 300ms;
    server {{
        listen 127.0.0.1:{port} sndbuf=32k;
        root {folder};
        location /dated/ {{ alias {folder}/; etag off; }}
        location /whole/ {{ alias {folder}/; max_ranges 0; }}
    }}
}}
"""


class Nginx:
    """Serves `folder` inside a `with` block: under /dated/ with no ETag, and under /whole/ with no ranges."""

    def __init__(self, folder):
        self._program = shutil.which("nginx", path=f"{os.defpath}:/usr/sbin") or program("nginx")
        self.folder, self.port = folder, free_port()
        (folder / "nginx.conf").write_text(_CONFIG.format(folder=folder, port=self.port))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.kill()

    def start(self):
        command = [self._program, "-e", "stderr", "-c", str(self.folder / "nginx.conf")]
        self._process = start_daemon(command, self.port)

    def kill(self):
        self._process.kill()
        self._process.wait(PATIENCE)

    def url(self, path):
        return f"http://127.0.0.1:{self.port}{path}"

    @property
    def requests(self):
        """The status and the range of each that has ended."""
        return (self.folder / "requests").read_text().splitlines()
