"""A receiver, with the I/O that its headers may need: the SDP file, header files and the codebook cache."""

from contextlib import suppress
from dataclasses import replace

import anyio
import anyio.to_thread

from streamtag.errors import FormatError, LimitError, StreamtagError, TransportError
from streamtag.events import Event
from streamtag.parsers.output import Output, ParseMode, ParserSettings
from streamtag.rtp.headers import Given
from streamtag.rtp.payload import Configuration
from streamtag.rtp.receiver import Receiver
from streamtag.rtp.sdp import Description, read_sdp
from streamtag.rtp.vorb import Vorb, read_header_file
from streamtag.sources.session import Session
from streamtag.transports.base import read_all
from streamtag.transports.files.read import open_file
from streamtag.transports.http.client import get
from streamtag.transports.http.url import Url, redact
from streamtag.transports.playlist import decode_text
from streamtag.transports.rtp.codebook_cache import CodebookCache

_FETCH_SECONDS = 5.0
_SECONDS_BETWEEN_FETCHES = 1.0
_FREE_FETCHES = 4
_MOST_COMPLAINTS = 8
_LARGEST_HEADER_FILE = 4 * 65536  # what an RTCP length can say


async def read_description(session: Session) -> Description | None:
    """The SDP file that the user has named, if any."""
    path = session.settings.rtp.sdp
    if path is None:
        return None
    try:
        async with open_file(path) as reader:
            return read_sdp(decode_text(await read_all(reader, session.settings.limits.playlist_bytes)))
    except StreamtagError as error:
        error.args = (f"{path}: {error.reason}",)
        raise


class Reception:
    def __init__(self, session: Session, description: Description | None) -> None:
        self._session = session
        self._settings = settings = session.settings
        self._description = description
        self._cache = CodebookCache(settings.rtp.codebook_cache, settings.limits.cached_codebooks)
        self._cached: list[bytes] = []
        self._files: dict[tuple[str, int], Vorb | None] = {}
        self._last_fetch = float("-inf")
        self._complaints: set[str] = set()
        self._hosts = {host.lower().strip("[]") for host in settings.rtp.codebook_hosts}
        if description and description.uri:
            with suppress(TransportError):
                self._hosts.add(Url.parse(description.uri).host)
        parser_settings = ParserSettings(settings.name, settings.encoding, settings.limits)
        self.context = Output(parser_settings, ParseMode(settings.packets), session.position)
        self.context.offset = None

    async def start(self, *, finds_flow: bool = False) -> Receiver:
        description, options = self._description, self._settings.rtp
        given = Given(options.dialect)
        if description:
            dialect = options.dialect or description.dialect
            draft = None if dialect == "rfc5215" else await self._draft_configuration(description)
            dialect = dialect or ("draft-02" if draft else None)
            given = Given(dialect, description.payload_types, description.configurations, draft)
        return Receiver(self.context, given, options.latency, finds_flow=finds_flow)

    async def serve(self, receiver: Receiver, now: float) -> None:
        """Do what the receiver has asked for."""
        while receiver.unresolved:
            source, vorb = receiver.unresolved.pop(0)
            if file := await self._overflow_file(vorb, now):
                vorb = file._replace(timestamp=vorb.timestamp, comment=vorb.comment or file.comment)
            receiver.add_vorb(source, vorb)
        while receiver.codebooks:
            await self._store(receiver.codebooks.pop())

    def take_events(self) -> list[Event]:
        events = self.context.take()
        self._session.position = self.context.position
        return events

    async def _draft_configuration(self, description: Description) -> Configuration | None:
        key = description.get("md5key")
        try:
            if key and (setup := await anyio.to_thread.run_sync(self._cache.load, key)):
                try:
                    return description.draft_configuration(setup, None)
                except FormatError:
                    if not description.uri:  # else the file has what the attributes lack
                        raise
            if (
                description.uri
                and (file := await self._fetch(description.uri, redirects=True))
                and file.setup
            ):
                await self._store(file.setup)
                return description.draft_configuration(file.setup, file)
        except FormatError as error:
            self.context.problem("damaged", str(error))
        return None

    async def _overflow_file(self, vorb: Vorb, now: float) -> Vorb | None:
        """Anyone can send a datagram, so it may lead only to a host that the user named, and seldom."""
        key = vorb.uri or "", vorb.timestamp
        must_wait = key in self._files or len(self._files) > _FREE_FETCHES
        if self._files.get(key) or (must_wait and now < self._last_fetch + _SECONDS_BETWEEN_FETCHES):
            return self._files.get(key)
        self._last_fetch = now
        file = self._files[key] = await self._fetch(key[0], redirects=False)
        if len(self._files) > self._settings.limits.rtp_configurations:
            del self._files[next(iter(self._files))]
        return file

    async def _fetch(self, uri: str, *, redirects: bool) -> Vorb | None:
        http = self._settings.http
        limits = http.limits if redirects else replace(http.limits, redirects=0)
        try:
            url = Url.parse(uri)
            if url.host not in self._hosts:
                raise TransportError("its host is not allowed (--codebook-host, or codebook_hosts=)")
            with anyio.move_on_after(_FETCH_SECONDS):
                async with get(url, replace(http, headers={}, limits=limits)) as response:
                    return read_header_file(await read_all(response, _LARGEST_HEADER_FILE))
            raise TransportError("timed out")
        except (TransportError, FormatError, LimitError) as error:
            message = f"the header file {redact(uri)[:200]!r} cannot be used: {error.reason}"
            if message not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
                self._complaints.add(message)
                self.context.problem("lost", message)
            return None

    async def _store(self, setup: bytes) -> None:
        if setup not in self._cached and self._settings.limits.cached_codebooks:
            self._cached = [*self._cached[-7:], setup]
            await anyio.to_thread.run_sync(self._cache.store, setup)
