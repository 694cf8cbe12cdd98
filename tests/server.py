"""A scripted server on loopback, for replies that no well-behaved server would give."""

import socket
import ssl
import struct
import subprocess
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import pytest
import trustme

from tests.builders import icy_body
from tests.support import PATIENCE


@dataclass
class Request:
    target: str
    headers: dict[str, str]


class Server:
    """Answers each request target with a script, and any other with 404.

    A script is a step or a tuple of steps, after which the connection closes. Bytes are sent, a number is
    a pause, a `threading.Event` is waited for, and a function is called with the socket. A list gives a
    script for each visit, and the last one repeats.
    """

    def __init__(self, routes=None, *, tls=None, host="127.0.0.1"):
        self.routes = dict(routes or {})
        self.requests = []
        self._tls = tls
        self._visits = Counter()
        self._connections = set()
        self._threads = []
        self._closing = threading.Event()
        self._listener = socket.create_server(
            (host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
        self._address = self._listener.getsockname()[:2]
        self.port = self._address[1]
        self.endpoint = f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def url(self, target="/live", userinfo=""):
        return f"{'https' if self._tls else 'http'}://{userinfo and userinfo + '@'}{self.endpoint}{target}"

    @property
    def targets(self):
        return [request.target for request in self.requests]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._closing.set()
        with suppress(OSError):
            socket.create_connection(self._address).close()  # wakes the acceptor
        self._acceptor.join()
        self._listener.close()
        for connection in list(self._connections):
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()

    def _accept(self):
        while not self._closing.is_set():
            with suppress(OSError):
                connection = self._listener.accept()[0]
                self._connections.add(connection)
                self._threads.append(threading.Thread(target=self._serve, args=[connection], daemon=True))
                self._threads[-1].start()

    def _serve(self, connection):
        with suppress(OSError), ExitStack() as stack:
            stack.enter_context(connection).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                # `wrap_socket` leaks its socket if the peer has gone already.
                if not connection.recv(1, socket.MSG_PEEK):
                    return
                connection = self._tls.wrap_socket(connection, True, do_handshake_on_connect=False)
                self._connections.add(stack.enter_context(connection))
                connection.do_handshake()
            if request := _read_request(connection):
                self.requests.append(request)
                self._play(self._script(request.target), connection)

    def _script(self, target):
        script = self.routes.get(target, reply(status="404 Not Found"))
        if isinstance(script, list):
            script = script[min(self._visits[target], len(script) - 1)]
            self._visits[target] += 1
        return script

    def _play(self, step, connection):
        if isinstance(step, tuple):
            for part in step:
                self._play(part, connection)
        elif isinstance(step, bytes):
            connection.sendall(step)
        elif isinstance(step, threading.Event):
            until(lambda: step.wait(0.02) or self._closing.is_set(), seconds=4 * PATIENCE)
        elif callable(step):
            step(connection)
        else:
            self._closing.wait(step)


class Authority:
    """A certificate authority: `file` is for the client to trust, and `context` for a `Server`."""

    def __init__(self, folder):
        self._authority = trustme.CA()
        self.file = folder / "ca.pem"
        self._authority.cert_pem.write_to_path(self.file)

    def context(self, name="127.0.0.1", **certificate):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._authority.issue_cert(name, **certificate).configure_cert(context)
        return context


def _read_request(connection):
    data = b""
    while b"\r\n\r\n" not in data:
        if not (chunk := connection.recv(4096)):
            return None
        data += chunk
    first, *lines = data.decode().strip().split("\r\n")
    headers = {name.lower(): value for name, _, value in (line.partition(": ") for line in lines)}
    return Request(first.split(" ")[1], headers)


@pytest.fixture
def serve():
    """Starts servers that last until the end of the test."""
    with ExitStack() as stack:
        yield lambda *routes, **options: stack.enter_context(Server(*routes, **options))


def hold(connection):
    """A step: say nothing more until the client leaves."""
    while connection.recv(4096):
        pass


def reset(connection):
    """A last step: end with a TCP reset."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def head(status="200 OK", protocol="HTTP/1.1", **headers):
    lines = [f"{protocol} {status}", *(f"{key.replace('_', '-')}: {value}" for key, value in headers.items())]
    return "\r\n".join([*lines, "", ""]).encode("utf-8", "surrogateescape")


def reply(body=b"", status="200 OK", **headers):
    body = body.encode() if isinstance(body, str) else body
    return head(status, content_length=len(body), **headers) + body


def redirect(location, status=302):
    return reply(status=f"{status} Moved", location=location)


def station(*titles, **headers):
    """A SHOUTcast reply with two seconds of MP3."""
    return head(protocol="ICY", icy_metaint=1000, **headers) + icy_body(titles)


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


def until(condition, seconds=PATIENCE, *, pause=0.002):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return result


@contextmanager
def refusing_port():
    """A port that refuses connections, and that nothing else can take meanwhile."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound.getsockname()[1]


def fake_names(monkeypatch, addresses_of):
    """No name is really looked up: `addresses_of(name)` gives its addresses."""
    real = socket.getaddrinfo

    def getaddrinfo(host, port, family=0, type=0, proto=0, flags=0):
        name = host.decode() if isinstance(host, bytes) else host
        is_numeric = ":" in name or name.replace(".", "").isdigit() or flags & socket.AI_NUMERICHOST
        return [
            entry
            for address in ([name] if is_numeric else addresses_of(name))
            for entry in real(address, port, family, type, proto, flags | socket.AI_NUMERICHOST)
        ]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)


def start_daemon(command, port, **options):
    """Start a real server, and return its process once it listens."""

    def listens():
        assert process.poll() is None, f"{command[0]} ended with status {process.returncode}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, **options)
    try:
        until(listens)
    except BaseException:
        process.kill()
        process.wait()
        raise
    return process
