"""The I/O that a stream's Vorbis headers may need: the SDP file, header files and the codebook cache."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import anyio
import anyio.to_thread

from streamtag.errors import FormatError, LimitError, StreamtagError, TransportError
from streamtag.events import Event, Problem
from streamtag.parsers.output import ParserSettings
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.packet import Datagram
from streamtag.rtp.payload import Configuration
from streamtag.rtp.payloads.base import PayloadFormat
from streamtag.rtp.payloads.table import PayloadTypes
from streamtag.rtp.receiver import RtpReceiver
from streamtag.rtp.results import ReadDescription, ReceiverResult, StoreCodebook
from streamtag.rtp.sdp import SessionDescription, read_sdp
from streamtag.rtp.vorb import Vorb, read_header_file
from streamtag.sources.session import Session
from streamtag.sources.settings import Settings
from streamtag.tags.charset_history import CharsetHistory
from streamtag.transports.base import read_all
from streamtag.transports.files.read import open_file
from streamtag.transports.http.client import get
from streamtag.transports.http.url import Url, loggable, redact
from streamtag.transports.playlist import decode_text
from streamtag.transports.rtp.codebook_cache import CodebookCache

_log = logging.getLogger(__name__)

_FETCH_SECONDS = 5.0
_SECONDS_BETWEEN_FETCHES = 1.0
_FETCH_BURST = 4
_MAX_PROBLEMS = 8
_MAX_HEADER_FILE = 4 * 65536  # what an RTCP length can say


async def read_description(session: Session) -> SessionDescription | None:
    """The SDP file that the user has named, if any."""
    path = session.settings.rtp.sdp
    if path is None:
        return None
    try:
        return await _read_file(path, session.settings)
    except StreamtagError as error:
        error.args = (f"{path}: {error.reason}",)
        raise


async def _read_file(path: str, settings: Settings) -> SessionDescription:
    async with open_file(path) as reader:
        return read_sdp(decode_text(await read_all(reader, settings.limits.playlist_bytes)))


class HeaderFetcher:
    """Does a receiver's I/O: it downloads header files, and reads and writes the codebook cache."""

    def __init__(
        self, settings: Settings, description: SessionDescription | None, sdp_path: str | None = None
    ) -> None:
        """`sdp_path` is the file that `description` is from, if a sender may rewrite it."""
        self._settings = settings
        self._sdp_path = sdp_path
        self._cache = CodebookCache(settings.rtp.codebook_cache, settings.limits.cached_codebooks)
        self._recently_stored: list[bytes] = []
        self._files: dict[tuple[str, int], Vorb | None] = {}
        self._last_fetch = float("-inf")
        self._reported: set[Problem] = set()
        self._hosts = {host.lower().strip("[]") for host in settings.rtp.codebook_hosts}
        self._describe(description)

    async def new_receiver(
        self, position: float, *, finds_flow: bool = False, named: PayloadFormat | None = None
    ) -> tuple[RtpReceiver, list[Event]]:
        """A receiver that has the headers from the SDP, and any problem in getting them."""
        description, settings = self._description, self._settings
        known, problems = await self._known_headers()
        receiver = RtpReceiver(
            known,
            settings.rtp.latency,
            ParserSettings(settings.name, settings.encoding, settings.limits, CharsetHistory()),
            packets=settings.packets,
            position=position,
            finds_flow=finds_flow,
            sends_reports=description is None or description.wants_reports,
            types=PayloadTypes(description.formats if description else (), named),
            stats=settings.rtp.stats,
        )
        return receiver, problems

    async def feed(self, receiver: RtpReceiver, datagrams: Sequence[Datagram], now: float) -> list[Event]:
        """Give the receiver what has arrived, and return the events that are due."""
        events: list[Event] = []
        for datagram in datagrams:
            events += await self.handle(receiver.receive(datagram, now), receiver, now)
        events += await self.handle(receiver.advance(now), receiver, now)
        return events

    async def handle(self, result: ReceiverResult, receiver: RtpReceiver, now: float) -> Sequence[Event]:
        """Carry out the result's requests. Returns its events, and then any that the requests caused."""
        events = result.events
        for request in result.requests:
            if isinstance(request, StoreCodebook):
                await self._store(request.setup)
                continue
            if isinstance(request, ReadDescription):
                events = [*events, *await self._read_again(receiver)]
                continue
            file = await self._overflow_file(request.vorb, now)
            if isinstance(file, Problem):
                events, file = [*events, file], None
            events = [*events, *await self.handle(receiver.add_header_file(request, file), receiver, now)]
        return events

    async def _known_headers(self) -> tuple[KnownHeaders, list[Event]]:
        description, settings = self._description, self._settings
        known, draft = KnownHeaders(settings.rtp.dialect), None
        if description:
            dialect = known.dialect or description.dialect
            draft = None if dialect == "rfc5215" else await self._draft_configuration(description)
            known = KnownHeaders(dialect, description.payload_types, description.configurations)
            if isinstance(draft, Configuration):
                known = replace(known, dialect="draft-02", draft_configuration=draft)
        return known, [draft] if isinstance(draft, Problem) else []

    async def _read_again(self, receiver: RtpReceiver) -> list[Event]:
        """Take the formats and Vorbis headers of an SDP that has changed. The sockets stay as they are."""
        path, name = self._sdp_path, loggable(self._settings.name)
        if path is None or not await anyio.Path(path).is_file():  # a pipe cannot be read twice
            return []
        try:
            description = await _read_file(path, self._settings)
        except StreamtagError as error:  # it may be half written
            _log.debug("%s: the SDP cannot be read again: %r", name, error.reason)
            return []
        if description == self._description:
            return []
        _log.info("%s: the SDP has changed", name)
        self._describe(description)
        known, problems = await self._known_headers()
        receiver.update_description(known, PayloadTypes(description.formats))
        return problems

    def _describe(self, description: SessionDescription | None) -> None:
        self._description = description
        if description and description.uri:
            with suppress(TransportError):
                self._hosts.add(Url.parse(description.uri).host)

    async def _draft_configuration(self, description: SessionDescription) -> Configuration | Problem | None:
        """The headers that the SDP refers to, from the cache or else from its `u=`."""
        key = description.get("md5key")
        try:
            if key and (setup := await anyio.to_thread.run_sync(self._cache.load, key)):
                try:
                    return description.draft_configuration(setup, None)
                except FormatError:
                    if not description.uri:  # else the file has what the attributes lack
                        raise
            file = await self._fetch(description.uri, redirects=True) if description.uri else None
            if not isinstance(file, Vorb):
                return file
            assert file.setup  # `read_header_file` refuses a file without one
            await self._store(file.setup)
            return description.draft_configuration(file.setup, file)
        except FormatError as error:
            return Problem("damaged", str(error), code="rtp.bad_sdp_attributes", source=self._settings.name)

    async def _overflow_file(self, vorb: Vorb, now: float) -> Vorb | Problem | None:
        """The file that a VORB names. Anyone can send a datagram, so these fetches are rate-limited."""
        key = vorb.uri or "", vorb.timestamp
        must_wait = key in self._files or len(self._files) > _FETCH_BURST
        if self._files.get(key) or (must_wait and now < self._last_fetch + _SECONDS_BETWEEN_FETCHES):
            return self._files.get(key)
        self._last_fetch = now
        file = await self._fetch(key[0], redirects=False)
        self._files[key] = file if isinstance(file, Vorb) else None
        if len(self._files) > self._settings.limits.rtp_configurations:
            del self._files[next(iter(self._files))]
        return file

    async def _fetch(self, uri: str, *, redirects: bool) -> Vorb | Problem | None:
        """Only from a host that the user has named. None for a failure that is not reported again."""
        http = self._settings.http
        limits = http.limits if redirects else replace(http.limits, redirects=0)
        try:
            url = Url.parse(uri)
            if url.host not in self._hosts:
                reason = "its host is not allowed (--codebook-host, or codebook_hosts=)"
                return self._failure(uri, reason, code="rtp.header_host_not_allowed")
            _log.info("%s: fetching the header file %.200s", loggable(self._settings.name), loggable(url))
            with anyio.move_on_after(_FETCH_SECONDS):
                async with get(url, replace(http, headers={}, limits=limits)) as response:
                    return read_header_file(await read_all(response, _MAX_HEADER_FILE))
            raise TransportError("timed out")
        except TransportError as error:
            return self._failure(uri, error.reason, code="rtp.header_fetch_failed")
        except (FormatError, LimitError) as error:
            return self._failure(uri, error.reason, code="rtp.bad_header_file")

    def _failure(self, uri: str, reason: str, *, code: str) -> Problem | None:
        message = f"the header file {redact(uri)[:200]!r} cannot be used: {reason}"
        problem = Problem("lost", message, code=code, source=self._settings.name)
        if problem in self._reported or len(self._reported) >= _MAX_PROBLEMS:
            return None
        self._reported.add(problem)
        return problem

    async def _store(self, setup: bytes) -> None:
        if setup not in self._recently_stored and self._settings.limits.cached_codebooks:
            self._recently_stored = [*self._recently_stored[-7:], setup]
            await anyio.to_thread.run_sync(self._cache.store, setup)
