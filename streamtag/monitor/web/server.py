"""The HTTP server, in the monitor's own event loop."""

import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from ipaddress import ip_address

import anyio
import uvicorn

from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.web.api import make_app
from streamtag.monitor.web.auth import AuthMiddleware
from streamtag.stages.concurrent import background_tasks
from streamtag.transports.files.read import os_errors

_SECONDS_TO_CLOSE = 2
_MAX_CLIENTS = 1000


@dataclass(frozen=True, slots=True)
class Listener:
    """A listening socket, with the host names and the token that clients may use."""

    socket: socket.socket
    hosts: tuple[str, ...]
    token: str | None = field(repr=False)

    @classmethod
    def open(cls, host: str, port: int, hosts: tuple[str, ...], token: str | None) -> "Listener":
        """Raises ValueError if the address needs a token and there is none."""
        with os_errors(f"listen on {host}:{port}"):
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            if not token and not ip_address(address[0]).is_loopback:
                raise ValueError(f"listening on {host} needs a token: give --token, or set STREAMTAG_TOKEN")
            return cls(
                socket.create_server(address, family=family, backlog=512), (host, *hosts), token or None
            )

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


class _EmbeddedServer(uvicorn.Server):
    """A uvicorn server that leaves signals to the command."""

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


@asynccontextmanager
async def serving(store: AsyncStore, listener: Listener) -> AsyncIterator[None]:
    is_loopback = ip_address(listener.socket.getsockname()[0]).is_loopback
    app = AuthMiddleware(make_app(store), listener.hosts, listener.token, is_loopback=is_loopback)
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,  # uvicorn's own would close the handlers that the program has set up
        log_level="critical",
        access_log=False,
        server_header=False,
        limit_concurrency=_MAX_CLIENTS,
    )
    server = _EmbeddedServer(config)
    stopped = anyio.Event()

    async def serve() -> None:
        with anyio.CancelScope(shield=True):
            try:
                await server.serve([listener.socket])
            finally:
                stopped.set()

    async with background_tasks() as tasks:
        tasks.start_soon(serve)
        try:
            yield
        finally:
            # An event stream never ends, and a client that does not read would keep uvicorn waiting.
            server.should_exit = True
            with anyio.move_on_after(_SECONDS_TO_CLOSE, shield=True):
                while not stopped.is_set():
                    for connection in list(server.server_state.connections):
                        connection.transport.abort()
                    await anyio.sleep(0.02)
            server.force_exit = True
