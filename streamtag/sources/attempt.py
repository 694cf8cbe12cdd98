"""One try at an address: through its playlists, to whatever plays."""

import os
import re
from contextlib import aclosing
from dataclasses import dataclass, replace

from streamtag.errors import FormatError, LimitError, StreamtagError, TransportError
from streamtag.events import Connected, Disconnected, Event, Problem
from streamtag.pipeline import BatchGenerator
from streamtag.sources.errors import ExpiredError, InterruptionError, is_transient
from streamtag.sources.hls.player import HlsPlayer
from streamtag.sources.hls.segment_feeder import SegmentFeeder
from streamtag.sources.local import read_local
from streamtag.sources.paths import beside, from_file_url
from streamtag.sources.session import Session
from streamtag.sources.sniff import HlsText, SdpText, WebPageError, read_opening
from streamtag.transports.base import ByteReader
from streamtag.transports.files.read import open_file
from streamtag.transports.hls.fetch import Fetcher, Location
from streamtag.transports.http.client import get
from streamtag.transports.http.pool import open_pool
from streamtag.transports.http.response import Response
from streamtag.transports.http.url import Url, has_scheme, redact, redact_within
from streamtag.transports.inflate import GunzipReader

_SECRET_HEADERS = ("set-cookie", "set-cookie2", "authorization", "proxy-authorization", "authentication-info")
_SHOWN_ADDRESS = 200
_HOST_FIRST = re.compile(r"www\.|[\w.-]+:[0-9]{2,5}(?:/|$)")


@dataclass(frozen=True, slots=True)
class _Lead:
    address: str | os.PathLike[str]
    playlists: tuple[Location, ...] = ()
    """Those that led here, the outermost first."""
    trusted_url: Url | None = None
    """The address that the user's headers are meant for."""

    def location(self) -> Location:
        if not isinstance(self.address, str):
            return os.fspath(self.address)
        playlist = self.playlists[-1] if self.playlists else ""
        if isinstance(playlist, Url):
            return playlist.join(self.address)  # from the network, only to the network
        address = self.address.strip()
        if path := from_file_url(address):
            return path
        if has_scheme(address):
            return Url.parse(address)
        if not playlist and _HOST_FIRST.match(address) and not os.path.lexists(self.address):
            raise TransportError("there is no such file; if this is a URL, put http:// before it")
        return beside(playlist, address) if playlist else self.address


class Attempt:
    def __init__(self, session: Session, feeder: SegmentFeeder, expects_live: bool) -> None:
        self._feeder = feeder
        self._session = session
        self._settings = session.settings
        self._http = session.settings.http
        self._expects_live = expects_live
        self._leads: list[_Lead] = []
        self._dead_entries: list[StreamtagError] = []
        """The playlist entries that have failed since anything played."""
        self._reported_entries = 0
        self.connected = feeder.is_renewing

    async def run(self, target: str | os.PathLike[str]) -> BatchGenerator[Event]:
        """Try a playlist's entries in turn. After one that has an end, such as a jingle, play the next."""
        session = self._session
        played_at_start = session.played
        self._leads = [_Lead(target)]
        while self._leads and len(self._dead_entries) <= self._settings.limits.playlist_failures:
            lead, played = self._leads.pop(), session.played
            try:
                async with aclosing(self._visit(lead)) as batches:
                    async for batch in batches:
                        yield batch
                failure = None
            except StreamtagError as error:
                if (
                    not lead.playlists
                    or isinstance(error, ExpiredError)
                    or (isinstance(error, InterruptionError) and error.played)
                ):
                    raise
                failure, error.source = error, redact(str(lead.address))[:_SHOWN_ADDRESS]
                if events := self._feeder.end_run():
                    yield events
            if session.played > played:
                self._dead_entries, self._reported_entries = self._dead_entries[self._reported_entries :], 0
            if failure:
                self._dead_entries.append(failure)
                if self.connected:
                    yield [self.disconnected(failure.reason)]
        dead = self._dead_entries
        if dead and (session.played == played_at_start or self._expects_live or self._leads):
            raise _playlist_error(dead)
        if problems := self._entry_problems():
            yield problems
        if self._expects_live:  # an "off air" announcement, say
            raise TransportError("a recording stands in for the live stream")

    def disconnected(
        self, reason: str, retry_delay: float | None = None, *, complete: bool = False
    ) -> Disconnected:
        self.connected = False
        return Disconnected(reason, retry_delay, complete, source=self._settings.name)

    def _visit(self, lead: _Lead) -> BatchGenerator[Event]:
        location = lead.location()
        return (
            self._visit_url(location, lead) if isinstance(location, Url) else self._visit_file(location, lead)
        )

    async def _visit_file(self, path: str, lead: _Lead) -> BatchGenerator[Event]:
        async with open_file(path) as reader:
            found = await read_opening(reader, self._settings.limits)
            if isinstance(found, list):
                self._add_leads(found, path, lead)
                return
            if problems := self._entry_problems():
                yield problems
            if isinstance(found, HlsText):
                batches = self._play_hls(path, found, lead, None)
            elif isinstance(found, SdpText):
                from streamtag.sources.rtp.live import receive_described

                batches = receive_described(self._session, found.text)
            else:
                batches = read_local(self._session, found, path)
            async with aclosing(batches):
                async for batch in batches:
                    yield batch

    async def _visit_url(self, url: Url, lead: _Lead) -> BatchGenerator[Event]:
        lead = replace(lead, trusted_url=lead.trusted_url or url)
        page = None
        while True:
            try:
                async with get(url, self._http, lead.trusted_url) as response:
                    url = response.url if response.url.target == "/" else url
                    found = await self._open(response)
                    if isinstance(found, list):
                        self._add_leads(found, response.url, lead)
                        return
                    if not isinstance(found, HlsText):
                        async with aclosing(self._play(response, found)) as batches:
                            async for batch in batches:
                                yield batch
                        return
                async with aclosing(self._play_hls(response.url, found, lead, response)) as batches:
                    async for batch in batches:
                        yield batch
                return
            except StreamtagError as error:
                if isinstance(error, WebPageError) and url.target == "/" and not page:
                    # SHOUTcast has its status page at the root, and its stream at `/;`.
                    page, url = error, replace(url, target="/;")
                elif page and not is_transient(error) and not self.connected:
                    raise page from None
                else:
                    raise

    async def _open(self, response: Response) -> ByteReader | list[str] | HlsText:
        content_type = (response.head.get("content-type") or b"").decode("latin-1").lower()
        if response.head.number("icy-metaint") and "html" not in content_type:
            return response
        found = await read_opening(GunzipReader(response), self._settings.limits, content_type)
        if isinstance(found, SdpText):  # a server must not be able to open our ports
            raise FormatError("this is an SDP file; save it, and give its path")
        return found

    def _add_leads(self, entries: list[str], playlist: Location, lead: _Lead) -> None:
        if _identity(playlist) in map(_identity, lead.playlists):
            raise FormatError("the playlist leads back to itself")
        if len(lead.playlists) >= self._settings.limits.playlist_depth:
            raise LimitError("the playlist is nested deeper than Limits.playlist_depth")
        playlists = (*lead.playlists, playlist)
        self._leads += (_Lead(entry, playlists, lead.trusted_url) for entry in reversed(entries))

    async def _play(self, response: Response, body: ByteReader) -> BatchGenerator[Event]:
        session = self._session
        played = session.played
        self.connected = True
        yield [*self._entry_problems(), self._connected_event(response)]
        failure = None
        try:
            async with aclosing(session.parse(body, response.head.number("icy-metaint"))) as batches:
                async for batch in batches:
                    yield batch
        except TransportError as error:
            if not response.live:
                raise
            failure = error
        if response.live:
            raise InterruptionError(failure, session.played > played)
        yield [self.disconnected("the download is complete", complete=True)]

    async def _play_hls(
        self, location: Location, hls: HlsText, lead: _Lead, response: Response | None
    ) -> BatchGenerator[Event]:
        async with open_pool() as pool:
            player = HlsPlayer(self._session, self._feeder, Fetcher(self._http, lead.trusted_url, pool))
            playlist = await player.choose(location, location, hls.text)
            if response and not self.connected:
                self.connected = True
                yield [
                    *self._entry_problems(),
                    replace(
                        self._connected_event(response), url=str(player.base), live=not playlist.finished
                    ),
                ]
            self._feeder.is_renewing = False
            async with aclosing(player.play(playlist)) as batches:
                async for batch in batches:
                    yield batch
        self._session.played += 1
        self._feeder.forget(keep_place=self._expects_live)
        if self.connected:
            yield [self.disconnected("the playlist is finished", complete=True)]

    def _connected_event(self, response: Response) -> Connected:
        texts = response.head.texts(self._settings.encoding)
        headers = {name: redact_within(value) for name, value in texts.items() if name not in _SECRET_HEADERS}
        station = texts.get("icy-name") or texts.get("ice-name") or None
        return Connected(str(response.url), station, headers, response.live, source=self._settings.name)

    def _entry_problems(self) -> list[Event]:
        fresh, self._reported_entries = self._dead_entries[self._reported_entries :], len(self._dead_entries)
        return [
            Problem("lost", f"passed over the playlist entry {error}", source=self._settings.name)
            for error in fresh
        ]


def _identity(playlist: Location) -> Location:
    return playlist if isinstance(playlist, Url) else os.path.realpath(playlist)


def _playlist_error(dead_entries: list[StreamtagError]) -> StreamtagError:
    """The most hopeful failure, since that decides whether to try again, reworded to speak for them all."""
    error = next(filter(is_transient, dead_entries), dead_entries[0])
    others = f" ({len(dead_entries) - 1} more failed too)" if len(dead_entries) > 1 else ""
    error.args = (f"no entry of the playlist plays: {error}{others}",)
    return error
