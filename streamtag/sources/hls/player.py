"""Following an HLS playlist: choosing a rendition, reloading, and fetching segments in order."""

from contextlib import aclosing

import anyio

from streamtag.errors import FormatError, HttpError, LimitError, StreamtagError, TransportError
from streamtag.events import Event
from streamtag.parsers.detect import WEB_PAGE
from streamtag.pipeline import BatchGenerator
from streamtag.sources.hls.joiner import Joiner
from streamtag.sources.interruption import ExpiredError, InterruptionError, is_passing
from streamtag.sources.session import Session
from streamtag.transports.hls.cursor import News
from streamtag.transports.hls.fetch import Fetcher, Place, resolve
from streamtag.transports.hls.playlist import MediaPlaylist, Segment, in_order_of_choice, read_hls
from streamtag.transports.http.url import redact
from streamtag.transports.playlist import is_text, is_web_page
from streamtag.transports.stream import read_all

_EXPIRED = (403, 410)
_RELOAD_SECONDS = (0.1, 60.0)
_TARGETS_TO_STALL = 3


class EncryptedError(FormatError):
    pass


class Player:
    def __init__(self, session: Session, joiner: Joiner, fetcher: Fetcher) -> None:
        self._session = session
        self._settings = session.settings
        self._joiner = joiner
        self._fetcher = fetcher
        self._segments_at_start = joiner.segments
        self._failures = 0
        self._address: Place = ""
        self.base: Place = ""
        """The media playlist's final address."""

    async def choose(self, address: Place, final: Place, text: str, depth: int = 0) -> MediaPlaylist:
        """From the playlist that was given to the media playlist of the first rendition that answers."""
        found = read_hls(text)
        if isinstance(found, MediaPlaylist):
            self._address, self.base = address, final
            return found
        if depth >= self._settings.limits.playlist_depth:
            raise LimitError("the HLS playlist is nested deeper than Limits.playlist_depth")
        errors: list[StreamtagError] = []
        # Only the outermost has alternatives, so that playlists which name each other stay cheap.
        tries = 1 if depth else self._settings.limits.playlist_failures + 1
        for uri in in_order_of_choice(found, self._settings.rendition)[:tries]:
            try:
                place = resolve(final, uri)
                return await self.choose(place, *await self._fetcher.playlist(place), depth + 1)
            except StreamtagError as error:
                errors.append(error)
        raise next(
            filter(is_passing, errors), errors[0] if errors else FormatError("the HLS playlist has no audio")
        )

    async def play(self, playlist: MediaPlaylist) -> BatchGenerator[Event]:
        """Returns when the playlist is finished. Reloads as RFC 8216 says in section 6.3.4."""
        loaded_at = fresh_at = anyio.current_time()
        failure: StreamtagError | None = None
        while True:
            target = min(max(playlist.target_duration, _RELOAD_SECONDS[0]), _RELOAD_SECONDS[1])
            is_overdue = loaded_at - fresh_at > _TARGETS_TO_STALL * target
            news = self._joiner.cursor.news(playlist, is_restart=is_overdue)
            async with aclosing(self._play_news(news, playlist)) as batches:
                async for batch in batches:
                    if batch:
                        yield batch
            if playlist.finished and not self._joiner.cursor.is_behind(playlist):
                break
            if news.segments:
                fresh_at = anyio.current_time()
            elif is_overdue and loaded_at - fresh_at > self._settings.http.idle_timeout:
                reason = (
                    failure.reason
                    if failure
                    else f"timed out: no new segment for {loaded_at - fresh_at:.0f} s"
                )
                raise InterruptionError(TransportError(reason), self._has_played)
            await anyio.sleep_until(loaded_at + (target if news.segments else target / 2))
            loaded_at = anyio.current_time()
            playlist, failure = await self._reload(playlist)
        if events := self._joiner.end_run():
            yield events
        if not self._joiner.has_audio:
            raise self._joiner.fault or FormatError("the HLS playlist gives no audio")

    @property
    def _has_played(self) -> bool:
        return self._joiner.has_audio and self._joiner.segments > self._segments_at_start

    async def _reload(self, old: MediaPlaylist) -> tuple[MediaPlaylist, StreamtagError | None]:
        """A failure that may pass is like a playlist that has not changed."""
        try:
            final, text = await self._fetcher.playlist(self._address)
            found = read_hls(text)
        except StreamtagError as error:
            if isinstance(error, HttpError) and not is_passing(error):
                self._renew_if_expired(error)
                raise InterruptionError(error, self._has_played) from None
            return old._replace(segments=[]), error
        if not isinstance(found, MediaPlaylist):
            raise InterruptionError(
                TransportError("the HLS playlist has become a master playlist"), self._has_played
            )
        self.base = final
        return found, None

    def _renew_if_expired(self, error: StreamtagError) -> None:
        joiner = self._joiner
        if isinstance(error, HttpError) and error.status in _EXPIRED and joiner.renewed_at != joiner.segments:
            joiner.renewed_at, joiner.is_renewing = joiner.segments, True
            raise ExpiredError(error, self._has_played)

    async def _play_news(self, news: News, playlist: MediaPlaylist) -> BatchGenerator[Event]:
        joiner = self._joiner
        if news.restarted:
            yield joiner.end_run()
        if news.missed:
            # A sequence number may also jump because the encoder restarted, so a long jump is no time.
            seconds = news.missed * playlist.target_duration if news.missed <= 1000 else 0
            yield joiner.lose(
                f"{news.missed} HLS segments left the playlist before they were fetched", seconds
            )
        for segment in news.segments:
            if segment.encryption:
                raise EncryptedError(
                    f"the HLS stream is encrypted ({segment.encryption[:40]}), which is not supported"
                )
            async with aclosing(self._play_segment(segment)) as batches:
                async for batch in batches:
                    yield batch
            joiner.cursor.done(segment)

    async def _play_segment(self, segment: Segment) -> BatchGenerator[Event]:
        joiner = self._joiner
        if segment.gap:
            yield joiner.lose(f"HLS segment {segment.sequence} is marked as a gap", segment.duration)
            return
        failure: StreamtagError | None = None
        for _ in range(2):  # once more, if none of it came
            has_begun = False
            try:
                async with aclosing(self._read_segment(segment)) as batches:
                    async for batch in batches:
                        has_begun = True
                        yield batch
                failure = joiner.fault
            except StreamtagError as error:
                failure = error
            if failure is None or has_begun or not isinstance(failure, TransportError):
                break
            self._renew_if_expired(failure)
        if failure is None:
            joiner.segments += 1
            self._failures = 0
            return
        self._failures += 1
        if self._failures > self._settings.limits.segment_failures or (
            joiner.fault and self._failures > 2 and not joiner.has_audio
        ):
            raise (
                InterruptionError(TransportError(f"its segments fail: {failure.reason}"), self._has_played)
                if joiner.has_audio
                else failure
            )
        name = redact(segment.resource.uri)[:200]
        yield joiner.lose(
            f"the HLS segment {name} is passed over: {failure.reason}", 0 if has_begun else segment.duration
        )
        joiner.fault = joiner.fault or FormatError(f"no segment of the HLS playlist plays: {failure.reason}")

    async def _read_segment(self, segment: Segment) -> BatchGenerator[Event]:
        joiner, events = self._joiner, list[Event]()
        init = segment.init and (segment.init.uri.partition("?")[0], segment.init.span)
        starts_run = segment.discontinuity or joiner.lacks(init)
        init_data = b""
        if starts_run and segment.init:
            async with self._fetcher.resource(self.base, segment.init) as reader:
                init_data = await read_all(reader, self._settings.limits.tag_bytes)
        async with self._fetcher.resource(self.base, segment.resource) as reader:
            chunk = await reader.read()
            if not chunk:
                raise FormatError("it is empty")
            if chunk.lstrip().startswith(b"<") and is_text(chunk[:1024]) and is_web_page(chunk, "html"):
                raise FormatError(WEB_PAGE)
            if starts_run:
                events += joiner.start_run(init, init_data)
            joiner.start_segment(segment)
            yield events + joiner.add(chunk)
            while chunk and not joiner.fault:
                yield joiner.add(chunk := await reader.read())
