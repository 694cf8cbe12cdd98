"""A connection to an RTSP server, and the audio stream that is set up through it."""

import logging
import math
from base64 import b64decode
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext, suppress

import anyio

from streamtag.errors import HttpError, StreamtagError, TransportError
from streamtag.rtp.packet import Datagram, RtpPacket
from streamtag.rtp.rtcp import ReceiverReport
from streamtag.rtp.rtsp.client import RtspClient, RtspRedirectError
from streamtag.rtp.rtsp.login import Login
from streamtag.rtp.rtsp.messages import InterleavedFrame, RtspMessage
from streamtag.rtp.rtsp.presentation import ChosenTransport, Presentation, read_presentation, read_transport
from streamtag.transports.http.client import HttpOptions, allowed_headers
from streamtag.transports.http.connection import BrokenConnectionError, Connection
from streamtag.transports.http.dates import retry_after
from streamtag.transports.http.url import Url, loggable, redact_within
from streamtag.transports.rtp.udp import RtpSockets, listen_for
from streamtag.version import __version__

_log = logging.getLogger(__name__)

_TEARDOWN_SECONDS = 0.5
_MAX_BATCH = 256  # a server may send faster than real time, and the receiver's buffers are bounded
# 461 is the standard's; cameras also use the others.
_TRANSPORT_REFUSALS = (400, 405, 406, 415, 451, 459, 461, 462, 500, 501, 551)


class TransportRefusedError(HttpError):
    """The server will not send RTP in the way that was asked for."""


def login_for(url: Url, options: HttpOptions, *, is_trusted: bool) -> Login:
    """`auth=` has become a header, which overrides the URL's credentials as it does in HTTP."""
    headers = {name.lower(): value for name, value in allowed_headers(options, is_trusted).items()}
    scheme, _, encoded = headers.get("authorization", url.authorization or "").partition(" ")
    with suppress(ValueError):
        if scheme.lower() == "basic":
            return Login(b64decode(encoded))
    return Login(None)


class RtspConnection:
    """Does the I/O of an `RtspClient`, and carries one stream's RTP over TCP or UDP."""

    def __init__(self, url: Url, options: HttpOptions, login: Login, *, is_trusted: bool) -> None:
        self.is_public = False
        self.dropped_datagrams = 0
        """Those from another host, or on another channel."""
        self._url = url
        self._options = options
        headers = {
            name.title(): value
            for name, value in allowed_headers(options, is_trusted).items()
            if not (name.lower() == "authorization" and value.lower().startswith("basic "))
        }
        self.client = RtspClient(login, {"User-Agent": f"streamtag/{__version__}", **headers}, options.limits)
        self._stack = AsyncExitStack()
        self._connection: Connection
        self._sockets: RtpSockets | None = None
        self._transport = ChosenTransport(None, None)
        self._aggregate_url = url.absolute
        self._failure: StreamtagError | RtspRedirectError | None = None
        """The next read raises it, so that what came before it in the same chunk is used first."""

    @property
    def is_interleaved(self) -> bool:
        return self._transport.channels is not None

    @asynccontextmanager
    async def open(self) -> AsyncIterator[RtspMessage]:
        """Connect, and yield the response to DESCRIBE. On leaving, any session is torn down."""
        url, options = self._url, self._options
        async with self._stack:
            async with options.limiter._attempt(url.host) if options.limiter else nullcontext():
                _log.info("connecting to %s", url.endpoint)
                await self._connect()
                response = await self._request("OPTIONS", url.absolute)
            if response.head.status == 401:
                _check("OPTIONS", response)
            response = await self._request("DESCRIBE", url.absolute, {"Accept": "application/sdp"})
            yield _check("DESCRIBE", response)

    async def _connect(self) -> None:
        url, options = self._url, self._options
        with anyio.move_on_after(options.idle_timeout):
            # While RTP comes by UDP, this connection is rightly silent. So it has no timeout of its own.
            is_guarded = url.from_public and not options.allow_private
            self._connection = await Connection.to(url, math.inf, is_guarded=is_guarded)
            self._stack.push_async_callback(self._close)
            self.is_public = self._connection.is_public
            if url.scheme == "rtsps":
                advice = "; to accept it anyway, see --insecure"
                await self._connection.start_tls(
                    url.host, options.ca_file, insecure=options.insecure, advice=advice
                )
            return
        raise self._timeout_error()

    async def set_up(self, described: RtspMessage, transport: str) -> Presentation:
        """Ask for the audio stream alone, over `tcp` or `udp`."""
        presentation = read_presentation(described, self._url.absolute)
        self._aggregate_url = presentation.aggregate_url
        wanted = "RTP/AVP/TCP;unicast;interleaved=0-1"
        if transport == "udp":
            connection = self._connection
            self._sockets = self._stack.enter_context(listen_for(connection.local_host))
            wanted = f"RTP/AVP;unicast;client_port={self._sockets.peer[1]}-{self._sockets.peer[1] + 1}"
        try:
            response = await self._request("SETUP", presentation.stream_url, {"Transport": wanted})
        except BrokenConnectionError as error:  # the way in which some cameras refuse
            raise TransportRefusedError(f"{error.reason} at SETUP over {transport.upper()}") from None
        if response.head.status in _TRANSPORT_REFUSALS:
            reason = f"the server answered {_status_line(response)} to SETUP over {transport.upper()}"
            raise TransportRefusedError(reason, response.head.status)
        chosen = _check("SETUP", response).header("transport")
        self._transport = read_transport(chosen, asked_for_tcp=transport == "tcp")
        if not (self.is_interleaved or self._sockets):
            raise TransportRefusedError("the server chose UDP when it was asked for TCP")
        return presentation

    async def play(self) -> RtspMessage:
        if self._sockets and (ports := self._transport.server_ports):  # these open the way through NAT
            host = self._connection.peer_host
            self._sockets.send_now(RtpPacket(0, 0, 0, 0, b"").to_bytes(), (host, ports[0]), is_rtcp=False)
            self.send_report(ReceiverReport(0).to_bytes())
        response = _check("PLAY", await self._request("PLAY", self._aggregate_url, {"Range": "npt=0.000-"}))
        self.client.start_keep_alive(self._aggregate_url, anyio.current_time())
        return response

    def receive(self) -> list[Datagram]:
        """The server's RTP and RTCP that has arrived. It does not wait."""
        host, waiting = self._connection.peer_host, self.client.frames
        frames = [self.client.take_frame() for _ in range(min(len(waiting), _MAX_BATCH))]
        arrived = self._sockets.receive() if self._sockets else []
        datagrams = [each for each in arrived if each.origin[0].partition("%")[0] == host.partition("%")[0]]
        channels = self._transport.channels or ()
        address = host, self._url.port
        datagrams += (Datagram(data, address, address) for channel, data in frames if channel in channels)
        self.dropped_datagrams += len(arrived) + len(frames) - len(datagrams)
        return datagrams

    def send_report(self, data: bytes) -> None:
        if channels := self._transport.channels:
            self.client.send_frame(InterleavedFrame(channels[1], data))
        elif self._sockets and (ports := self._transport.server_ports):
            self._sockets.send_now(data, (self._connection.peer_host, ports[1]), is_rtcp=True)

    async def wait(self, seconds: float) -> None:
        """Keep the session alive, and wait for at most `seconds` until something arrives."""
        self.client.advance(anyio.current_time())
        await self._flush()
        seconds = min(seconds, self.client.keep_alive_at - anyio.current_time())
        if self.client.frames:
            await anyio.lowlevel.checkpoint()
        elif self._sockets:
            await self._read_until_datagram(self._sockets, seconds)
        else:
            with anyio.move_on_after(seconds):
                await self._read()

    async def _read_until_datagram(self, sockets: RtpSockets, seconds: float) -> None:
        async def wait_for_datagram() -> None:
            await sockets.wait(seconds)
            tasks.cancel_scope.cancel()

        failure = None
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(wait_for_datagram)
            try:
                await self._read()
            except (StreamtagError, RtspRedirectError) as error:  # else it would leave in a group
                failure = error
            tasks.cancel_scope.cancel()
        if failure:
            raise failure

    async def _read(self) -> None:
        if failure := self._failure:
            self._failure = None
            raise failure
        if not (data := await self._connection.receive()):
            raise BrokenConnectionError("the server closed the connection")
        try:
            self.client.receive(data)
        except (StreamtagError, RtspRedirectError) as error:
            self._failure = error

    async def _flush(self) -> None:
        if output := self.client.take_output():
            with anyio.move_on_after(self._options.idle_timeout):
                try:
                    await self._connection.send(output)
                    return
                except TransportError as error:
                    raise BrokenConnectionError(error.reason) from error
            raise self._timeout_error()

    async def _request(self, method: str, url: str, headers: Mapping[str, str] | None = None) -> RtspMessage:
        request = self.client.request(method, url, headers)
        with anyio.move_on_after(self._options.idle_timeout):
            while request.response is None:
                await self._flush()
                await self._read()
            _log.debug("%s %s: %s", method, loggable(self._url), _status_line(request.response))
            return request.response
        raise self._timeout_error()

    def _timeout_error(self) -> TransportError:
        seconds = self._options.idle_timeout
        return TransportError(f"timed out: no RTSP response from {self._url.endpoint} in {seconds:g} s")

    async def _close(self) -> None:
        """A camera has few sessions, so ours is ended even when the source is cancelled."""
        try:
            with (
                anyio.move_on_after(_TEARDOWN_SECONDS, shield=True),
                suppress(StreamtagError, RtspRedirectError),
            ):
                await self._flush()
                if self.client.session_id:
                    await self._request("TEARDOWN", self._aggregate_url)
        finally:
            await self._connection.close()
            _log.info("closed the connection to %s", self._url.endpoint)


def _check(method: str, response: RtspMessage) -> RtspMessage:
    head = response.head
    if head.status // 100 != 2:
        advice = ": check the user and the password" if head.status == 401 else ""
        reason = f"the server answered {_status_line(response)} to {method}{advice}"
        raise HttpError(reason, head.status, retry_after(head))
    return response


def _status_line(response: RtspMessage) -> str:
    reason = "".join(filter(str.isprintable, redact_within(response.head.reason[:400])))
    return f"RTSP {response.head.status} {reason[:80]}".rstrip()
