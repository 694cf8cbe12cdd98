"""A connection to a server: direct or through a proxy, plain or with TLS."""

import os
import socket
import ssl
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain, zip_longest

import anyio
import h11
from anyio.abc import ByteStream, SocketAttribute, SocketStream
from anyio.streams.tls import TLSStream

from streamtag.errors import FormatError, LimitError, TransportError
from streamtag.parsers.http_head import HEAD_END, ResponseHead, read_head
from streamtag.transports.base import describe
from streamtag.transports.http import guard
from streamtag.transports.http.tcp_stream import LowWaterStream
from streamtag.transports.http.url import Url
from streamtag.transports.resolver import resolve

_NETWORK_ERRORS = (OSError, anyio.BrokenResourceError, anyio.EndOfStream)
_ENOUGH_FOR_A_STATUS = 32
_SECONDS_AN_ADDRESS = 0.25  # before the next is tried too
# Offered after Python's own, as curl offers them. Old Icecast builds have only RSA key exchange.
_OLDER_CIPHERS = "ECDHE+AES:DHE+AES:kRSA+AESGCM:kRSA+AES:!aNULL:!aDSS:!PSK:!AESCCM"


class Connection:
    """Sends and receives bytes, and turns network errors into `TransportError`."""

    def __init__(self, tcp: LowWaterStream) -> None:
        self._tcp = tcp
        self._stream: ByteStream = tcp
        self._unread = b""
        self.is_public = True  # the safer guess, if the peer has already gone
        self.local_host = self.peer_host = ""
        with suppress(OSError):
            raw = tcp.extra(SocketAttribute.raw_socket)
            self.local_host, self.peer_host = raw.getsockname()[0], raw.getpeername()[0]
            self.is_public = guard.is_public(self.peer_host)

    @classmethod
    async def to(
        cls, url: Url, idle_timeout: float, *, is_guarded: bool = False, role: str = ""
    ) -> "Connection":
        """`is_guarded`: only a public address will do."""
        try:
            addresses = await resolve(url.host)
            if is_guarded:
                addresses = guard.only_public(url.host, addresses)
            return cls(LowWaterStream(await _connect_to_any(addresses, url.port), idle_timeout))
        except (OSError, UnicodeError) as error:
            raise TransportError(f"cannot connect to {role}{url.endpoint}: {_cause(error)}") from error

    async def start_tls(
        self, host: str, ca_file: str | None, *, insecure: bool = False, advice: str = ""
    ) -> None:
        """`advice` is added to the error for a certificate that is not trusted."""
        context = _tls_context(
            ca_file, insecure, os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR")
        )
        name = host.removesuffix(".")  # a certificate never has the root's dot
        self._tcp.start_tls()
        try:
            # Radio servers close without a TLS goodbye; a body's own framing shows if it was cut.
            self._stream = await TLSStream.wrap(
                self._stream, hostname=name, ssl_context=context, standard_compatible=False
            )
        except (*_NETWORK_ERRORS, ValueError) as error:
            is_untrusted = any(isinstance(cause, ssl.SSLCertVerificationError) for cause in _causes(error))
            raise TransportError(f"TLS with {host} failed: {_cause(error)}{advice * is_untrusted}") from error

    async def tunnel(self, url: Url, authorization: str | None, head_bytes: int) -> None:
        headers = [
            ("Host", url.endpoint),
            *([("Proxy-Authorization", authorization)] if authorization else []),
        ]
        await self.send(
            h11.Connection(h11.CLIENT).send(
                h11.Request(method="CONNECT", target=url.endpoint, headers=headers)
            )
        )
        head = await self.read_head(head_bytes)
        if head.status // 100 != 2:
            # No HttpError: a proxy's 5xx means that it could not connect, not that the station is busy.
            raise TransportError(f"the proxy answered {head.status} {head.reason[:80]}")

    async def send(self, data: bytes) -> None:
        try:
            await self._stream.send(data)
        except _NETWORK_ERRORS as error:
            raise TransportError(f"the connection broke: {_cause(error)}") from error

    async def receive(self, needed: int = 1) -> bytes:
        """The next bytes; none once the server has closed."""
        if self._unread:
            data, self._unread = self._unread, b""
            return data
        self._tcp.wanted = needed
        try:
            return await self._stream.receive()
        except anyio.EndOfStream:
            return b""
        except _NETWORK_ERRORS as error:
            raise BrokenConnectionError(f"the connection broke: {_cause(error)}") from error

    async def read_head(self, limit: int) -> ResponseHead:
        data = bytearray()
        searched = 0
        while not (end := HEAD_END.search(data, searched)):
            if len(data) > limit + 2:  # the blank line after it may have begun
                break
            if searched < _ENOUGH_FOR_A_STATUS <= len(data):
                read_head(bytes(data))  # fails early on another protocol
            searched = max(0, len(data) - 2)
            chunk = await self.receive()
            if not chunk:
                return _cut_head(bytes(data))
            data += chunk
        if end is None or end.start() > limit:
            raise LimitError("the reply's head is over Limits.http_head_bytes")
        self._unread = bytes(data[end.end() :])
        return read_head(bytes(data[: end.start()]))

    async def close(self) -> None:
        with anyio.CancelScope(shield=True):
            await self._tcp.aclose()


class BrokenConnectionError(TransportError):
    """The connection ended in the middle of a response. For a live stream, that is one way to end."""


class NoResponseError(TransportError):
    """The server accepted the connection, and closed it before the end of the headers."""


async def _connect_to_any(addresses: list[str], port: int) -> SocketStream:
    """Happy Eyeballs (RFC 8305). anyio has it only for a name, which it would look up itself."""
    if len(addresses) == 1:
        return await anyio.connect_tcp(addresses[0], port)
    streams: list[SocketStream] = []
    errors: list[OSError] = []

    async def connect(address: str, failed: anyio.Event) -> None:
        try:
            streams.append(await anyio.connect_tcp(address, port))
            tasks.cancel_scope.cancel()
        except OSError as error:
            errors.append(error)
            failed.set()

    try:
        async with anyio.create_task_group() as tasks:
            for address in _alternating_families(addresses):
                tasks.start_soon(connect, address, failed := anyio.Event())
                with anyio.move_on_after(_SECONDS_AN_ADDRESS):
                    await failed.wait()
        if not streams:
            raise errors[0]
        return streams.pop(0)
    finally:
        errors.clear()  # their tracebacks would make a cycle
        for stream in streams:
            await anyio.aclose_forcefully(stream)


def _alternating_families(addresses: list[str]) -> Iterator[str]:
    preferred = [address for address in addresses if (":" in address) == (":" in addresses[0])]
    others = [address for address in addresses if address not in preferred]
    return filter(None, chain.from_iterable(zip_longest(preferred, others)))


def _cut_head(data: bytes) -> ResponseHead:
    """SHOUTcast may close straight after an error's status line."""
    try:
        head = read_head(data)
        if head.status >= 300:
            return head
    except FormatError:
        if data:
            raise
    raise NoResponseError("the server closed the connection without a whole reply")


@lru_cache(maxsize=8)  # loading the system's certificates takes megabytes and milliseconds
def _tls_context(ca_file: str | None, insecure: bool, *_environment: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise TransportError(f"cannot load the CA file {ca_file}: {_cause(error)}") from error
    if insecure:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_ciphers(":".join([*(cipher["name"] for cipher in context.get_ciphers()), _OLDER_CIPHERS]))
    return context


def _cause(error: BaseException) -> str:
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"the certificate is not trusted ({cause.verify_message})"
        if isinstance(cause, ssl.SSLError):
            return (cause.reason or "an invalid TLS message").lower().replace("_", " ")
        if isinstance(cause, socket.gaierror):
            return f"the host name does not resolve ({cause.strerror})"
        if isinstance(cause, OSError) and cause.errno:
            return describe(cause)
    return str(error) or "the server closed the connection"


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__
