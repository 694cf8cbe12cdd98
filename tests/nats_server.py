"""Real NATS servers on loopback, a cable to cut, and a look into their streams."""

import asyncio
import signal
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress

import nats

from tests.monitor.processes import eventually
from tests.ports import free_port
from tests.support import program


class NatsServer:
    def __init__(self, folder, config="", *, jetstream=True, port=None):
        folder.mkdir(exist_ok=True)
        self.port = port or free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        self.store, self._config, self._log = folder / "store", folder / "nats.conf", folder / "nats.log"
        storage = f'jetstream {{ store_dir: "{self.store}" }}' if jetstream else ""
        self._config.write_text(f"listen: 127.0.0.1:{self.port}\n{storage}\n{config}\n")

    def start(self):
        with self._log.open("w") as log:
            self._process = subprocess.Popen([program("nats-server"), "-c", self._config], stderr=log)
        eventually(lambda: "Server is ready" in self._log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, self._log.read_text()

    def reconfigure(self, old, new):
        self._config.write_text(self._config.read_text().replace(old, new))
        self._process.send_signal(signal.SIGHUP)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.kill()


@contextmanager
def nats_cluster(folder):
    """Three nodes, by name."""
    ports = [free_port() for _ in range(6)]
    routes = ", ".join(f"nats://127.0.0.1:{port}" for port in ports[3:])
    with ExitStack() as stack:
        nodes = {}
        for name, port, route in zip("abc", ports, ports[3:], strict=False):
            config = f"server_name: {name}\n"
            config += f"cluster {{ name: test, listen: 127.0.0.1:{route}, routes: [{routes}] }}"
            nodes[name] = stack.enter_context(NatsServer(folder / name, config, port=port))
        yield nodes


def ask(url, question, **options):
    """The result of `await question(jetstream)`."""

    async def run():
        async with await nats.connect(url, **options) as client:
            return await question(client.jetstream())

    return asyncio.run(run())


def stored(url, stream="streamtag-events", **options):
    async def read(jetstream):
        state = (await jetstream.stream_info(stream)).state
        numbers = range(state.first_seq, state.last_seq + 1) if state.messages else ()
        return [await jetstream.get_msg(stream, number) for number in numbers]

    return ask(url, read, **options)


class Cable:
    """Leads to a server. While it is cut, what is sent vanishes and nobody is told, as in a partition."""

    def __init__(self, server):
        self.is_cut = False
        self._target = "127.0.0.1", server.port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.url = f"nats://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *error):
        for each in self._sockets:
            with each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self._listener.accept()[0], socket.create_connection(self._target)
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, sink):
        has_lost = False
        with suppress(OSError):
            while data := source.recv(65536):
                if not (has_lost := has_lost or self.is_cut):
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)
