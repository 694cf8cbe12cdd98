"""A connection to JetStream. A failure at the start is an error; after that, it reconnects for ever."""

import asyncio
import logging
import os
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

import anyio
import anyio.to_thread
from nats import errors
from nats.aio.client import Client
from nats.js.api import ConsumerConfig, StreamConfig
from nats.js.errors import APIError, NoStreamResponseError, NotFoundError, ServiceUnavailableError
from nats.protocol.parser import PERMISSIONS_ERR
from nkeys import NkeysError

from streamtag.errors import TransportError
from streamtag.transports.http.url import loggable
from streamtag.transports.nats.options import NatsOptions

_log = logging.getLogger(__name__)
T = TypeVar("T")
NATS_ERRORS = (errors.Error, OSError)
"""What a call may raise while a server is away or an election is on. A timeout is an `OSError`."""
REQUEST_TIMEOUT = 2.0
TOO_LARGE = "it is over max_payload or max_msg_size"
_SECONDS_TO_RETRY = 0.5
_SETUP_TIMEOUT = 20.0  # a cluster that has just been started elects its leaders in this time
_NOT_CLUSTERED, _NAME_IN_USE = 10074, 10058
_OVER_MAX_MSG_SIZE = (10054, 10097)
_HEADER_FRAME = len("NATS/1.0\r\n\r\n")
_NO_JETSTREAM = (None, 10039, 10076)


class _Client(Client):
    async def _process_op_err(self, e: Exception) -> None:
        """Before it tries another server, nats-py waits for the dead one to take all that is unsent."""
        if self.is_connected and (writer := getattr(self._transport, "_bare_io_writer", None)):
            writer.transport.abort()
        await super()._process_op_err(e)


class NatsConnection:
    """nats-py's client and JetStream context, with our subject prefix, retries and error messages."""

    def __init__(self, options: NatsOptions) -> None:
        self.prefix = options.prefix
        self.name = f"NATS at {', '.join(options.servers)}"
        self.client = _Client()
        self.jetstream = self.client.jetstream(timeout=REQUEST_TIMEOUT)
        self._options = options
        self._permission_error: Exception | None = None
        self._closing_task: object = None

    def check(self) -> None:
        """Call before sending: nats-py would keep what is sent meanwhile, and send it when it is stale."""
        if self.client.is_closed:
            raise TransportError(f"{self.name} has closed the connection: {_reason(self.client.last_error)}")
        if not self.client.is_connected:
            raise ConnectionError("the connection is lost")

    def explain(self, error: Exception) -> str:
        """Describe a failure. A forbidden request only times out, and its cause arrives separately."""
        permission_error, self._permission_error = self._permission_error, None
        return f"{self.name}: {_reason(permission_error or error)}"

    def log_retry(self, error: Exception, delay: float) -> None:
        """While disconnected, the attempts to connect are logged instead."""
        if self.client.is_connected:
            _log.info("%s: %s; retry in %g s", self.name, loggable(_reason(error)), delay)

    async def set_up(self, work: Callable[[], Awaitable[T]]) -> T:
        return await self.retry_for(work, _SETUP_TIMEOUT)

    async def retry_for(self, work: Callable[[], Awaitable[T]], seconds: float) -> T:
        """Retry for that long, then raise `TransportError`."""
        deadline = anyio.current_time() + seconds
        while True:
            try:
                self.check()
                return await work()
            except NATS_ERRORS as error:
                if self._permission_error or anyio.current_time() > deadline:
                    raise TransportError(self.explain(error)) from None
                self.log_retry(error, _SECONDS_TO_RETRY)
            await anyio.sleep(_SECONDS_TO_RETRY)

    async def ensure_stream(self, config: StreamConfig) -> None:
        """Create the stream, with three replicas in a cluster. An existing stream is left as it is."""
        with suppress(NotFoundError):
            await self.jetstream.stream_info(config.name or "")
            return
        for replicas in (3, 1):
            try:
                await self.jetstream.add_stream(config, num_replicas=replicas)
                return
            except APIError as error:
                if error.err_code == _NAME_IN_USE:
                    return
                if error.err_code != _NOT_CLUSTERED:
                    raise

    async def ensure_consumer(self, stream: str, config: ConsumerConfig) -> None:
        try:
            await self.jetstream.consumer_info(stream, config.durable_name or "")
        except NotFoundError:
            await self.jetstream.add_consumer(stream, config)

    async def store(self, subject: str, body: bytes, headers: dict[str, str]) -> bool:
        """False if it is over the server's `max_payload` or the stream's `max_msg_size`."""
        # nats-py does not count the headers. The server does, and closes the connection.
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        if _HEADER_FRAME + len(lines.encode()) + len(body) > self.client.max_payload:
            return False
        try:
            await self.jetstream.publish(subject, body, headers=headers)
        except APIError as error:
            if error.err_code not in _OVER_MAX_MSG_SIZE:
                raise
            return False
        return True

    async def subjects(self, stream: str) -> list[str]:
        return list((await self.jetstream.stream_info(stream, ">")).state.subjects or ())

    async def _open(self, client_name: str) -> None:
        settings = await anyio.to_thread.run_sync(self._options.client_options)
        attempts_left: int | None = len(settings["servers"])

        async def on_error(error: Exception) -> None:
            nonlocal attempts_left
            if self._closing_task not in (None, asyncio.current_task()):
                raise asyncio.CancelledError  # nats-py's reconnection can miss its own, and outlive us
            _log.info("%s: %s", self.name, loggable(_reason(error)))
            if attempts_left is not None:  # nats-py would go on for ever, as it must later
                if not (attempts_left := attempts_left - 1):
                    raise TransportError(f"cannot connect to {self.name}: {_reason(error)}")
            elif PERMISSIONS_ERR in str(error):  # the protocol's -ERR has fixed texts, and no codes
                self._permission_error = error

        async def on_connected() -> None:
            server = self.client.connected_url
            _log.info("connected to NATS at %s", loggable(server.netloc.rpartition("@")[2] if server else ""))

        _log.info("connecting to %s", self.name)
        try:
            await self.client.connect(
                **settings,
                name=client_name,
                error_cb=on_error,
                reconnected_cb=on_connected,
                no_echo=True,
                max_reconnect_attempts=-1,
                reconnect_time_wait=1,
                connect_timeout=4,
                ping_interval=2,
            )
        except (*NATS_ERRORS, NkeysError, ValueError) as error:
            raise TransportError(f"cannot connect to {self.name}: {_reason(error)}") from None
        attempts_left = None
        await on_connected()
        await self.set_up(self._check_jetstream)

    async def _close(self) -> None:
        self._closing_task = asyncio.current_task()
        with anyio.move_on_after(REQUEST_TIMEOUT, shield=True), suppress(*NATS_ERRORS):
            await self.client.close()

    async def _check_jetstream(self) -> None:
        try:
            await self.jetstream.account_info()
        except ServiceUnavailableError as error:
            if error.err_code not in _NO_JETSTREAM:
                raise
            advice = "start nats-server with -js, and enable it for the account"
            raise TransportError(f"{self.name} has no JetStream: {advice}") from None


@asynccontextmanager
async def connect(options: NatsOptions, client_name: str) -> AsyncIterator[NatsConnection]:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        raise TransportError("NATS needs asyncio: nats-py does not run on trio") from None
    connection = NatsConnection(options)
    try:
        await connection._open(client_name)
        yield connection
    finally:
        await connection._close()


async def run_concurrently(items: Iterable[T], work: Callable[[T], Awaitable[None]], tasks: int) -> None:
    """A NATS error ends only its own task. The first is raised when all tasks have ended."""
    remaining, failures = iter(items), []

    async def work_through() -> None:
        try:
            for item in remaining:
                await work(item)
        except NATS_ERRORS as error:
            failures.append(error)

    async with anyio.create_task_group() as group:
        for _ in range(tasks):
            group.start_soon(work_through)
    if failures:
        raise failures[0]


def _reason(error: Exception | None) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted ({error.verify_message})"
        case TimeoutError():
            return "no answer"
        case NoStreamResponseError() | errors.NoRespondersError() | ServiceUnavailableError(err_code=None):
            return "JetStream does not answer"
        case APIError(description=str(description)):
            return description
        case OSError(errno=int(number)) if number > 0 and not isinstance(error, ssl.SSLError):
            return os.strerror(number)
    return str(error).removeprefix("nats: ").strip("'") or type(error).__name__
