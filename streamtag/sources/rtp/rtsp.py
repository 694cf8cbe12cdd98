"""Audio from an RTSP server: one attempt, through its redirects and transports, to its `Outcome`."""

import logging
import math
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, suppress
from dataclasses import replace

import anyio

from streamtag.errors import FormatError, LimitError, LiveStreamError, StreamtagError, TransportError
from streamtag.events import Connected, Disconnected, Event, Header, Problem
from streamtag.pipeline import BatchGenerator
from streamtag.rtp import rtcp
from streamtag.rtp.packet import Datagram
from streamtag.rtp.rtsp.client import RtspRedirectError
from streamtag.rtp.rtsp.presentation import read_duration
from streamtag.rtp.sdp import SessionDescription
from streamtag.sources.attempt import shown_headers
from streamtag.sources.reconnect import run_attempts
from streamtag.sources.retry import Ending, Outcome, PlaybackEndedError
from streamtag.sources.rtp.header_fetcher import HeaderFetcher
from streamtag.sources.rtp.live import silence_reason
from streamtag.sources.session import Session
from streamtag.transports.http.connection import BrokenConnectionError
from streamtag.transports.http.url import Url, loggable
from streamtag.transports.rtp.rtsp import RtspConnection, TransportRefusedError, login_for
from streamtag.transports.rtp.rtsp_url import RtspUrl, chosen_transports

_log = logging.getLogger(__name__)

_UDP_SILENCE = 3.0
"""Seconds without a first datagram, after which the next transport is tried."""
_END_TOLERANCE = 0.5
"""A recording that stops without a BYE is complete if it is this near to its stated end."""
_END_SILENCE = 2.0


def receive_rtsp(session: Session, address: str) -> BatchGenerator[Event]:
    return run_attempts(lambda _: RtspAttempt(address, session).run(), session)


class RtspAttempt:
    """Plays an `rtsp://` or `rtsps://` address once."""

    def __init__(self, address: str, session: Session) -> None:
        self._session = session
        self._settings = session.settings
        self._url = self._trusted_url = RtspUrl.parse(address)
        self._chosen_transports = chosen_transports(address)
        self._connected = self._played = False
        self._reported: dict[str, int] = {}

    async def run(self) -> AsyncGenerator[Sequence[Event] | Outcome, None]:
        """Yield batches of events, and then one `Outcome`."""
        try:
            async with aclosing(self.play()) as batches:
                async for batch in batches:
                    yield batch
            outcome = Outcome(Ending.FINISHED)
        except PlaybackEndedError as ended:
            outcome = ended.outcome
        except StreamtagError as error:
            outcome = Outcome.of_error(error)
        yield replace(outcome, played=self._played, connected=self._connected)
        del outcome  # its error refers to this frame

    async def play(self) -> BatchGenerator[Event]:
        """Follow redirects. Returns at the end of a recording; a live stream raises `PlaybackEndedError`."""
        redirects = self._settings.limits.redirects
        for _ in range(redirects + 1):
            try:
                async with aclosing(self._try_transports()) as batches:
                    async for batch in batches:
                        yield batch
                return
            except RtspRedirectError as redirect:
                try:
                    self._url = self._url.join(redirect.location)
                except TransportError as error:
                    raise TransportError(f"a redirect cannot be followed: {error}") from None
            _log.info("redirected to %s", loggable(self._url))
            if self._connected:
                self._connected = False
                yield [Disconnected("the server has redirected the stream", 0.0, source=self._settings.name)]
        raise LimitError(f"more than {redirects} redirects")

    async def _try_transports(self) -> BatchGenerator[Event]:
        """Each has a new connection, since servers differ in what is left of one after a refusal."""
        url, options = self._url, self._session.http
        # UDP would bypass TLS, so it must be asked for.
        transports = list(self._chosen_transports or (["tcp"] if url.scheme == "rtsps" else ["tcp", "udp"]))
        is_trusted = url.origin == self._trusted_url.origin
        login = login_for(url, options, is_trusted=is_trusted)
        while True:
            connection = RtspConnection(url, options, login, is_trusted=is_trusted)
            was_challenged = login.is_challenged
            try:
                async with aclosing(self._play_over(connection, url, transports)) as batches:
                    async for batch in batches:
                        yield batch
                return
            except TransportRefusedError as error:
                del transports[0]
                if not transports:
                    raise
                name, reason = loggable(self._settings.name), loggable(error.reason)
                _log.info("%s: %s; trying %s", name, reason, transports[0].upper())
            except BrokenConnectionError:
                if was_challenged or not login.is_challenged:  # some cameras close after their challenge
                    raise
            finally:
                self._url = replace(url, from_public=self._url.from_public or connection.is_public)

    async def _play_over(
        self, connection: RtspConnection, url: Url, transports: list[str]
    ) -> BatchGenerator[Event]:
        settings = self._settings
        async with connection.open() as described:
            description = (await connection.set_up(described, transports[0])).description
            response = await connection.play()
            duration = read_duration(response.header("range")) or read_duration(
                description.get("range") or ""
            )
            if settings.needs_whole and duration is None:
                raise LiveStreamError(LiveStreamError.REASON)
            transport = "TCP" if connection.is_interleaved else "UDP"
            _log.info("%s: playing %s over %s", loggable(settings.name), loggable(url), transport)
            if not self._connected:
                self._connected = True
                headers = shown_headers(described.head.texts(settings.encoding))
                headers.pop("session", None)
                yield [Connected(str(url), None, headers, duration is None, source=settings.name)]
            can_fall_back = len(transports) > 1 and not connection.is_interleaved
            async with aclosing(self._receive(connection, description, duration, can_fall_back)) as batches:
                async for batch in batches:
                    yield batch
        self._connected = False
        yield [Disconnected("the recording is complete", None, True, source=settings.name)]

    async def _receive(
        self,
        connection: RtspConnection,
        description: SessionDescription,
        duration: float | None,
        can_fall_back: bool,
    ) -> BatchGenerator[Event]:
        """Returns only at the end of a recording."""
        session, idle_timeout = self._session, self._settings.http.idle_timeout
        fetcher = HeaderFetcher(self._settings, description)
        receiver, events = await fetcher.new_receiver(session.position)
        end = session.position + (duration or math.inf) - _END_TOLERANCE
        timeout = min(_UDP_SILENCE, idle_timeout) if can_fall_back else idle_timeout
        silence = 0.0  # counted only while waiting, so that a slow consumer is not taken for a dead server
        has_rtp, goodbye_at = False, math.inf
        failure: StreamtagError | RtspRedirectError | None = None
        while True:
            now, datagrams = anyio.current_time(), connection.receive()
            events += await fetcher.feed(receiver, datagrams, now)
            session.position = receiver.position
            if not all(rtcp.is_rtcp(datagram.data) for datagram in datagrams):
                has_rtp, timeout = True, idle_timeout
                if receiver.followed and receiver.followed.last_heard >= now:
                    silence = 0.0
                if now > goodbye_at + _END_SILENCE:  # it has not left at all
                    goodbye_at = math.inf
            if any(map(_is_goodbye, datagrams)):
                goodbye_at = now
            has_goodbye = goodbye_at < math.inf
            if has_goodbye or session.position >= end:
                timeout = min(timeout, _END_SILENCE)
            has_left = has_goodbye and receiver.has_had_source and not receiver.followed
            if failure or has_left or silence >= timeout:
                break
            if report := receiver.report(now):
                connection.send_report(report.datagram.data)
            if events := events + self._drop_problems(connection):
                yield self._note_played(events)
                events = []
            started = anyio.current_time()
            try:
                await connection.wait(min((receiver.deadline or math.inf) - started, timeout - silence))
            except (StreamtagError, RtspRedirectError) as error:
                failure = error
            silence += anyio.current_time() - started
        events += await fetcher.handle(receiver.close(), receiver, now)
        session.position = receiver.position
        if events := events + self._drop_problems(connection):
            yield self._note_played(events)
        if isinstance(failure, RtspRedirectError):
            raise failure
        if duration is not None and (has_goodbye or session.position >= end):
            return
        if can_fall_back and not (has_rtp or failure or has_goodbye):
            raise TransportRefusedError(f"no RTP came over UDP in {timeout:g} s")
        if has_goodbye:
            failure = BrokenConnectionError("the server has ended the stream")
        cause = failure or TransportError(f"timed out: {silence_reason(receiver, now, timeout)}")
        if duration is not None and self._played:  # to start again would repeat what has played
            cut = TransportError(f"the recording was cut short: {cause.reason}")
            raise PlaybackEndedError(Outcome(Ending.UNSUPPORTED, cut))
        if not isinstance(cause, TransportError):
            raise cause
        raise PlaybackEndedError(Outcome.of_live_stream(cause, played=self._played))

    def _note_played(self, events: list[Event]) -> list[Event]:
        if not self._played and any(isinstance(event, Header) for event in events):
            self._played = True
            self._session.bodies_played += 1
        return events

    def _drop_problems(self, connection: RtspConnection) -> list[Event]:
        """Report the first drop of each kind, and then each time its count has grown tenfold."""
        name, problems = self._settings.name, list[Event]()
        if self._is_due("messages", count := connection.client.dropped):
            message = f"a stray or malformed RTSP message was dropped ({count} so far)"
            problems.append(Problem("damaged", message, code="rtsp.stray_message", source=name))
        if self._is_due("datagrams", count := connection.dropped_datagrams):
            message = f"a datagram from another host or channel was dropped ({count} so far)"
            problems.append(Problem("damaged", message, code="rtsp.stray_datagram", source=name))
        return problems

    def _is_due(self, kind: str, count: int) -> bool:
        is_due = count >= max(1, 10 * self._reported.get(kind, 0))
        if is_due:
            self._reported[kind] = count
        return is_due


def _is_goodbye(datagram: Datagram) -> bool:
    with suppress(FormatError):
        if rtcp.is_rtcp(datagram.data):
            return any(isinstance(packet, rtcp.Goodbye) for packet in rtcp.read_rtcp(datagram.data))
    return False
