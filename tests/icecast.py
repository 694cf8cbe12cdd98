"""A real Icecast on loopback, and source clients that feed it."""

import os
import pwd
import signal
import socket
import subprocess
import tempfile
import threading
from base64 import b64encode
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

from tests.ports import free_port
from tests.server import start_daemon, until
from tests.support import PATIENCE, pieces, program

_PASSWORD = "loopback"
_WEB = "/usr/share/icecast2/web"  # the style sheets of the status page
_CONFIG = """<icecast>
  <hostname>127.0.0.1</hostname>
  <limits><sources>20</sources><burst-size>16384</burst-size><source-timeout>60</source-timeout></limits>
  <authentication>
    <source-password>{password}</source-password>
    <admin-user>admin</admin-user><admin-password>{password}</admin-password>
  </authentication>
  <listen-socket><port>{port}</port><bind-address>127.0.0.1</bind-address></listen-socket>
  <paths><logdir>{folder}</logdir><webroot>{web}</webroot><adminroot>{folder}</adminroot></paths>
  <logging><accesslog>-</accesslog><errorlog>-</errorlog><loglevel>1</loglevel></logging>
</icecast>"""


class Icecast:
    """Runs inside a `with` block. After `kill`, `start` brings it back on the same port, without mounts."""

    def __init__(self):
        self._program = program("icecast2")
        self.port = free_port()
        self._feeders = []

    def __enter__(self):
        # Icecast refuses to run as root, and another user cannot enter pytest's folders.
        self._folder = tempfile.TemporaryDirectory(prefix="icecast-")
        self._config = Path(self._folder.name, "icecast.xml")
        self._config.write_text(
            _CONFIG.format(password=_PASSWORD, port=self.port, folder=self._folder.name, web=_WEB)
        )
        self._config.parent.chmod(0o755)
        self._config.chmod(0o644)
        self.start()
        return self

    def __exit__(self, *error):
        self.kill()
        self._folder.cleanup()

    def start(self):
        user = {}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        for _ in range(5):  # about one start in forty ends in a segmentation fault just after it listens
            self._process = start_daemon([self._program, "-c", self._config], self.port, **user)
            try:
                assert self._process.wait(0.3) == -signal.SIGSEGV
            except subprocess.TimeoutExpired:
                return
        raise AssertionError("Icecast crashes at every start")

    def kill(self):
        self._process.kill()
        self._process.wait()
        while self._feeders:
            self._feeders.pop().join()

    def url(self, mount):
        return f"http://127.0.0.1:{self.port}{mount}"

    def mount(self, mount, content_type, audio):
        """Feed a mount until Icecast ends. `audio()` is called for more whenever the last has been sent."""
        connection = socket.create_connection(("127.0.0.1", self.port), PATIENCE)
        connection.sendall(
            f"PUT {mount} HTTP/1.0\r\nAuthorization: {_authorization('source')}\r\n"
            f"Content-Type: {content_type}\r\nIce-Name: Radio {mount[1:]}\r\nIce-Public: 0\r\n\r\n".encode()
        )
        assert b" 200 " in connection.recv(4096)
        self._feeders.append(threading.Thread(target=_feed, args=[connection, audio], daemon=True))
        self._feeders[-1].start()
        until(lambda: self._admin("listclients", mount=mount) == 200)

    def set_title(self, mount, title):
        assert self._admin("metadata", mount=mount, mode="updinfo", charset="UTF-8", song=title) == 200

    def _admin(self, command, **query):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)) as connection:
            headers = {"Authorization": _authorization("admin")}
            connection.request("GET", f"/admin/{command}?{urlencode(query)}", headers=headers)
            with connection.getresponse() as response:
                return response.status


def _authorization(user):
    return "Basic " + b64encode(f"{user}:{_PASSWORD}".encode()).decode()


def _feed(connection, audio):
    pause = threading.Event()
    with connection, suppress(OSError):
        while True:
            for piece in pieces(audio(), 2000):
                connection.sendall(piece)
                pause.wait(0.02)
