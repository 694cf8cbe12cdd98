"""One attempt to play a path or a URL, from opening it to its `Outcome`."""

import os
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, nullcontext
from dataclasses import replace

from streamtag.errors import FormatError, HttpError, LiveStreamError, StreamtagError, TransportError
from streamtag.events import Connected, Disconnected, Event
from streamtag.pipeline import BatchGenerator
from streamtag.sources.entries import EntryQueue, PlaylistEntry
from streamtag.sources.hls.player import HlsPlayer, HlsState
from streamtag.sources.local import read_local
from streamtag.sources.retry import Ending, Outcome, PlaybackEndedError, is_busy
from streamtag.sources.session import Session
from streamtag.sources.sniff import HlsText, PeekableReader, SdpText, WebPageError, read_opening
from streamtag.transports.base import ByteReader
from streamtag.transports.files.read import open_file
from streamtag.transports.hls.fetch import Fetcher, Location
from streamtag.transports.http.client import get
from streamtag.transports.http.pool import open_pool
from streamtag.transports.http.response import Response
from streamtag.transports.http.resume import resumable
from streamtag.transports.http.url import Url, redact_within
from streamtag.transports.inflate import GunzipReader
from streamtag.transports.rtp.rtsp_url import is_rtsp

_COOKIE_REFUSALS = (400, 401, 403, 410, 431)
_SECRET_HEADERS = ("set-cookie", "set-cookie2", "authorization", "proxy-authorization", "authentication-info")


class Attempt:
    """Opens a target once, and plays whatever it leads to: a stream, a file, HLS or a playlist's entries."""

    def __init__(
        self, target: str | os.PathLike[str], session: Session, hls: HlsState, *, expects_live: bool
    ) -> None:
        """`expects_live`: the target has played live before, so reaching an end counts as an outage."""
        self._session = session
        self._settings = session.settings
        self._http = session.http
        self._hls = hls
        self._expects_live = expects_live
        self._entries = EntryQueue(target, session.settings)
        self._connected = hls.is_renewing

    async def run(self) -> AsyncGenerator[Sequence[Event] | Outcome, None]:
        """Yield batches of events, and then one `Outcome`.

        The next entry of a playlist is tried after one that fails or finishes, such as a jingle.
        """
        entries, started_at = self._entries, time.monotonic()
        while entry := entries.pop():
            played_before = self._session.bodies_played
            try:
                async with aclosing(self._visit(entry)) as batches:
                    async for batch in batches:
                        yield batch
                outcome = Outcome(Ending.FINISHED)
            except PlaybackEndedError as ended:
                outcome = ended.outcome
            except StreamtagError as error:
                outcome = Outcome.of_error(error)
            if outcome.ending is Ending.EXPIRED or outcome.played or (outcome.error and not entry.playlists):
                break
            if self._session.bodies_played > played_before:
                entries.note_played()
            if outcome.error:
                if events := await self._hls.flush():
                    yield events
                entries.note_failure(entry, outcome)
                if self._connected:
                    yield [self._disconnect(outcome.error.reason)]
        else:
            outcome = entries.take_failure(expects_live=self._expects_live) or Outcome(Ending.FINISHED)
            if not outcome.error and (problems := entries.take_problems()):
                yield problems
            if not outcome.error and self._expects_live:  # such as an "off air" announcement
                outcome = Outcome.of_error(TransportError("a recording stands in for the live stream"))
        if isinstance(outcome.error, HttpError) and outcome.error.status in _COOKIE_REFUSALS:
            self._session.cookies.drop_received_before(started_at)  # or a stale one could lock us out
        if outcome.error:
            self._hls.cancel_renewal()
            if events := await self._hls.flush():
                yield events
        yield replace(outcome, had_hls_audio=self._hls.has_audio, connected=self._connected)
        del outcome  # its error refers to this frame, and the cycle would wait for the garbage collector

    def _disconnect(self, reason: str, *, complete: bool = False) -> Disconnected:
        self._connected = False
        return Disconnected(reason, None, complete, source=self._settings.name)

    def _visit(self, entry: PlaylistEntry) -> BatchGenerator[Event]:
        if address := entry.rtp_address():
            return self._visit_rtp(address)
        location = entry.location()
        return (
            self._visit_url(location, entry)
            if isinstance(location, Url)
            else self._visit_file(location, entry)
        )

    async def _visit_rtp(self, address: str) -> BatchGenerator[Event]:
        from streamtag.sources.rtp.live import receive_url
        from streamtag.sources.rtp.rtsp import RtspAttempt

        if self._settings.tee is not None:
            raise FormatError("RTP is not a stream of bytes, so tee cannot be used")
        if problems := self._entries.take_problems():
            yield problems
        session = self._session
        batches = (
            RtspAttempt(address, session).play() if is_rtsp(address) else await receive_url(session, address)
        )
        async with aclosing(batches):
            async for batch in batches:
                for event in batch:
                    if isinstance(event, Connected | Disconnected):
                        self._connected = isinstance(event, Connected)
                yield batch
        session.bodies_played += 1

    async def _visit_file(self, path: str, entry: PlaylistEntry) -> BatchGenerator[Event]:
        async with (
            open_file(path) as file,
            (reader := PeekableReader(file, self._session.tee)).teeing_refused(),
        ):
            found = await read_opening(reader, self._settings)
            if isinstance(found, list):
                self._entries.add(found, path, entry)
                return
            if problems := self._entries.take_problems():
                yield problems
            if isinstance(found, HlsText):
                batches = self._play_hls(path, found, entry, None)
            elif isinstance(found, SdpText):
                from streamtag.sources.rtp.live import receive_described

                batches = receive_described(self._session, found.text, path)
            else:
                batches = read_local(self._session, found, path)
            async with aclosing(batches):
                async for batch in batches:
                    yield batch

    async def _visit_url(self, url: Url, entry: PlaylistEntry) -> BatchGenerator[Event]:
        trusted_url = entry.trusted_url or url
        entry = replace(entry, trusted_url=trusted_url)
        page, backoff = None, self._settings.resume_backoff
        while True:
            try:
                async with (
                    get(url, self._http, trusted_url) as response,
                    resumable(response, url, trusted_url, self._http, backoff) as download,
                ):
                    url = response.url if response.url.target == "/" else url
                    body = self._body(response, download)
                    async with nullcontext() if response.from_station or page else body.teeing_refused():
                        found = await self._open(response, body)
                        if isinstance(found, list):
                            self._entries.add(found, response.url, entry)
                            return
                        if not isinstance(found, HlsText):
                            async with aclosing(self._play(response, found)) as batches:
                                async for batch in batches:
                                    yield batch
                            return
                async with aclosing(self._play_hls(response.url, found, entry, response)) as batches:
                    async for batch in batches:
                        yield batch
                return
            except StreamtagError as error:
                if isinstance(error, WebPageError) and url.target == "/" and not page:
                    # SHOUTcast has its status page at the root, and its stream at `/;`.
                    page, url = error, replace(url, target="/;")
                elif page and not is_busy(error) and not self._connected:
                    raise page from None
                else:
                    raise

    def _body(self, response: Response, download: ByteReader) -> PeekableReader:
        return PeekableReader(
            response if _has_metadata(response) else GunzipReader(download), self._session.tee
        )

    async def _open(self, response: Response, body: PeekableReader) -> ByteReader | list[str] | HlsText:
        """What the response holds: audio, the entries of a playlist, or HLS."""
        if _has_metadata(response):
            return body if body.tee else response
        found = await read_opening(body, self._settings, _content_type(response))
        if isinstance(found, SdpText):  # a server must not be able to open our ports
            raise FormatError("this is an SDP file; save it, and give its path")
        return found

    async def _play(self, response: Response, body: ByteReader) -> BatchGenerator[Event]:
        session = self._session
        played_before = session.bodies_played
        self._connected = True
        yield [*self._entries.take_problems(), self._connected_event(response)]

        def stopped(cause: TransportError | None) -> PlaybackEndedError:
            played = session.bodies_played > played_before
            return PlaybackEndedError(Outcome.of_live_stream(cause, played=played))

        try:
            async with aclosing(session.parse(body, response.head.number("icy-metaint"))) as batches:
                async for batch in batches:
                    yield batch
        except TransportError as error:
            if not response.live:
                raise
            raise stopped(error) from None
        if response.live:
            raise stopped(None)
        yield [self._disconnect("the download is complete", complete=True)]

    async def _play_hls(
        self, location: Location, hls: HlsText, entry: PlaylistEntry, response: Response | None
    ) -> BatchGenerator[Event]:
        async with open_pool() as pool:
            player = HlsPlayer(self._settings, self._hls, Fetcher(self._http, entry.trusted_url, pool))
            playlist = await player.choose(location, location, hls.text)
            if self._settings.needs_whole and not playlist.finished:
                raise LiveStreamError(LiveStreamError.REASON)
            if response and not self._connected:
                self._connected = True
                event = self._connected_event(response)
                event = replace(event, url=str(player.base), live=not playlist.finished)
                yield [*self._entries.take_problems(), event]
            async with aclosing(player.play(playlist)) as batches:
                async for batch in batches:
                    yield batch
        self._session.bodies_played += 1
        if not self._expects_live:  # else a reconnection may find this playlist again, and must not repeat it
            self._hls.reset()
        if self._connected:
            yield [self._disconnect("the playlist is finished", complete=True)]

    def _connected_event(self, response: Response) -> Connected:
        texts = response.head.texts(self._settings.encoding)
        headers = shown_headers(texts)
        station = texts.get("icy-name") or texts.get("ice-name") or None
        return Connected(str(response.url), station, headers, response.live, source=self._settings.name)


def shown_headers(texts: dict[str, str]) -> dict[str, str]:
    return {name: redact_within(value) for name, value in texts.items() if name not in _SECRET_HEADERS}


def _content_type(response: Response) -> str:
    return (response.head.get("content-type") or b"").decode("latin-1").lower()


def _has_metadata(response: Response) -> bool:
    return bool(response.head.number("icy-metaint")) and "html" not in _content_type(response)
