"""Following an HLS playlist: choosing a rendition, reloading, and fetching segments in order."""

import logging
from contextlib import aclosing

import anyio

from streamtag.errors import FormatError, HttpError, LimitError, StreamtagError, TransportError
from streamtag.events import Event
from streamtag.parsers.detect import WEB_PAGE
from streamtag.pipeline import BatchGenerator
from streamtag.sources.hls.segment_feeder import SegmentFeeder
from streamtag.sources.retry import Ending, Outcome, PlaybackEndedError, is_busy
from streamtag.sources.session import Session
from streamtag.sources.settings import Settings
from streamtag.transports.base import read_all
from streamtag.transports.hls.cursor import PlaylistUpdate, SegmentCursor
from streamtag.transports.hls.encryption import BadKeyError
from streamtag.transports.hls.fetch import Fetcher, Location, resolve
from streamtag.transports.hls.playlist import MediaPlaylist, Resource, Segment, in_order_of_choice, read_hls
from streamtag.transports.hls.variables import Variables
from streamtag.transports.http.url import Url, loggable, redact
from streamtag.transports.playlist import is_text, is_web_page

_log = logging.getLogger(__name__)

_EXPIRED_STATUSES = (403, 410)
_RELOAD_SECONDS = (0.1, 60.0)
_TARGETS_TO_STALL = 3
_LONGEST_RETRY_PAUSE = 1.0


class HlsState:
    """What a source remembers of HLS between attempts, so that a reconnection repeats no segment."""

    def __init__(self, session: Session) -> None:
        self.cursor = SegmentCursor()
        self.feeder = SegmentFeeder(session)
        self.segments_played = 0
        self.is_renewing = False
        """Whether a URL has expired, and the target is being opened again with no `Disconnected`."""
        self._renewed_at: int | None = None
        """`segments_played` at the last renewal."""

    @property
    def has_audio(self) -> bool:
        return self.feeder.has_audio

    async def flush(self) -> list[Event]:
        """The events that the parser still holds, after a failure."""
        return await self.feeder.end_run()

    def start_renewal(self) -> bool:
        """False if no segment has played since the last renewal, so that another would not help."""
        if self._renewed_at == self.segments_played:
            return False
        self._renewed_at, self.is_renewing = self.segments_played, True
        return True

    def cancel_renewal(self) -> None:
        self._renewed_at, self.is_renewing = None, False

    def reset(self) -> None:
        """Forget a finished playlist, since the next entry may be another."""
        self.cursor = SegmentCursor()
        self.feeder.reset()


class HlsPlayer:
    """Plays one HLS playlist for one attempt. Call `choose`, and then `play`."""

    def __init__(self, settings: Settings, state: HlsState, fetcher: Fetcher) -> None:
        self._settings = settings
        self._state = state
        self._feeder = state.feeder
        self._fetcher = fetcher
        self._segments_at_start = state.segments_played
        self._failures = 0
        """How many segments in a row have failed."""
        self._received = 0
        """Bytes of the current segment."""
        self._is_live = False
        self._address: Location = ""
        self._master_variables: dict[str, str] = {}
        self.base: Location = ""
        """The media playlist's address, after redirects."""
        if not state.is_renewing:
            state.feeder.repeat_title()

    async def choose(self, address: Location, final: Location, text: str, depth: int = 0) -> MediaPlaylist:
        """The media playlist: `text` itself or, if that is a master playlist, the best rendition that loads.

        `address` is the one that was requested, and `final` the one after redirects.
        """
        found = read_hls(text, variables := self._variables(address, final))
        if isinstance(found, MediaPlaylist):
            self._address, self.base = address, final
            return found
        if depth >= self._settings.limits.playlist_depth:
            raise LimitError("the HLS playlist is nested deeper than Limits.playlist_depth")
        errors: list[StreamtagError] = []
        # Only the outermost has alternatives, so that playlists which name each other stay cheap.
        tries = 1 if depth else self._settings.limits.playlist_failures + 1
        for uri in in_order_of_choice(found, self._settings.rendition)[:tries]:
            self._master_variables = variables.values
            try:
                location = resolve(final, uri)
                return await self.choose(location, *await self._fetcher.playlist(location), depth + 1)
            except StreamtagError as error:
                self._note(logging.INFO, f"skipping the HLS rendition {uri[:200]}: {error.reason}")
                errors.append(error)
        raise next(
            filter(is_busy, errors),
            errors[0] if errors else FormatError("the HLS playlist has no audio"),
        )

    def _variables(self, *addresses: Location) -> Variables:
        queries = [url.target.partition("?")[2] for url in addresses if isinstance(url, Url)]
        return Variables(self._master_variables, queries, self._settings.limits)

    async def play(self, playlist: MediaPlaylist) -> BatchGenerator[Event]:
        """Returns when the playlist is finished. Reloads as RFC 8216 says in section 6.3.4."""
        loaded_at = fresh_at = anyio.current_time()
        failure: StreamtagError | None = None
        self._is_live, self._state.is_renewing = not playlist.finished, False
        self._note(logging.INFO, f"playing the HLS playlist {self.base}")
        while True:
            target = min(max(playlist.target_duration, _RELOAD_SECONDS[0]), _RELOAD_SECONDS[1])
            is_overdue = loaded_at - fresh_at > _TARGETS_TO_STALL * target
            update = self._state.cursor.update(playlist, is_overdue=is_overdue)
            async with aclosing(self._play_update(update, playlist)) as batches:
                async for batch in batches:
                    if batch:
                        yield batch
            if playlist.finished and not update.stale:
                break
            if update.segments:
                fresh_at = anyio.current_time()
            elif is_overdue and loaded_at - fresh_at > self._settings.http.idle_timeout:
                reason = (
                    failure.reason
                    if failure
                    else f"timed out: no new segment for {loaded_at - fresh_at:.0f} s"
                )
                raise self._interruption(TransportError(reason))
            await anyio.sleep_until(loaded_at + (target if update.segments else target / 2))
            loaded_at = anyio.current_time()
            playlist, failure = await self._reload(playlist)
        if events := await self._feeder.end_run():
            yield events
        if not self._feeder.has_audio:
            raise self._feeder.fault or FormatError("the HLS playlist gives no audio")

    def _interruption(self, cause: TransportError) -> PlaybackEndedError:
        return PlaybackEndedError(Outcome.of_live_stream(cause, played=self._has_played))

    @property
    def _has_played(self) -> bool:
        return self._feeder.has_audio and self._state.segments_played > self._segments_at_start

    async def _wait_if_asked(self, error: StreamtagError) -> None:
        """Honour `Retry-After`. A long wait ends the attempt, so that a `Disconnected` announces it."""
        if isinstance(error, HttpError) and is_busy(error) and error.retry_after:
            if error.retry_after > self._settings.http.idle_timeout:
                raise PlaybackEndedError(Outcome(Ending.BUSY, error, self._has_played))
            await anyio.sleep(error.retry_after)

    async def _reload(self, old: MediaPlaylist) -> tuple[MediaPlaylist, StreamtagError | None]:
        """The new playlist; or, after a failure that may be transient, an empty one and the error."""
        try:
            final, text = await self._fetcher.playlist(self._address)
            found = read_hls(text, self._variables(self._address, final))
        except StreamtagError as error:
            if isinstance(error, HttpError) and not is_busy(error):
                self._renew_if_expired(error)
                raise self._interruption(error) from None
            self._note(logging.INFO, f"the HLS playlist failed to reload: {error.reason}")
            await self._wait_if_asked(error)
            return old._replace(segments=[]), error
        if not isinstance(found, MediaPlaylist):
            raise self._interruption(TransportError("the HLS playlist has become a master playlist"))
        self.base = final
        return found, None

    def _renew_if_expired(self, error: StreamtagError) -> None:
        if isinstance(error, HttpError) and error.status in _EXPIRED_STATUSES and self._state.start_renewal():
            self._note(
                logging.INFO, f"an HLS URL has expired (HTTP {error.status}); opening the target again"
            )
            raise PlaybackEndedError(Outcome(Ending.EXPIRED))

    def _note(self, level: int, text: str) -> None:
        if _log.isEnabledFor(level):
            _log.log(level, "%s: %s", loggable(self._settings.name), loggable(text))

    async def _play_update(self, update: PlaylistUpdate, playlist: MediaPlaylist) -> BatchGenerator[Event]:
        feeder = self._feeder
        if update.restarted:
            yield await feeder.end_run()
        if update.missed:
            # A sequence number may also jump because the encoder restarted, so a long jump adds no time.
            seconds = update.missed * playlist.target_duration if update.missed <= 1000 else 0
            count = f"{update.missed} HLS segment{'s' * (update.missed > 1)}"
            yield await feeder.lose(
                f"{count} left the playlist before being fetched", seconds, code="hls.segments_missed"
            )
        for segment in update.segments:
            _check_encryption(segment)
            async with aclosing(self._play_segment(segment)) as batches:
                async for batch in batches:
                    yield batch
            self._state.cursor.done(segment)

    async def _play_segment(self, segment: Segment) -> BatchGenerator[Event]:
        feeder = self._feeder
        if segment.gap:
            yield await feeder.lose(
                f"HLS segment {segment.sequence} is marked as a gap", segment.duration, code="hls.gap"
            )
            return
        failure: StreamtagError | None = None
        start, self._received = feeder.position, 0
        for is_last_try in (False, True):
            try:
                async with aclosing(self._read_segment(segment)) as batches:
                    async for batch in batches:
                        yield batch
                failure = feeder.fault
            except StreamtagError as error:
                failure = error
            if not isinstance(failure, TransportError):
                break
            self._note(logging.INFO, f"HLS segment {segment.sequence} failed: {failure.reason}")
            if not self._received:
                self._renew_if_expired(failure)
            await self._wait_if_asked(failure)
            if self._is_live and not is_last_try:  # a cache may list a segment just before it has it
                await anyio.sleep(min(segment.duration / 2, _LONGEST_RETRY_PAUSE))
        if failure is None:
            self._state.segments_played += 1
            self._failures = 0
            return
        self._count_failure(failure)
        name = redact(segment.resource.uri)[:200]
        heard = feeder.position - start if self._received else 0
        message = f"the HLS segment {name} is passed over: {failure.reason}"
        lost = max(0, segment.duration - heard)
        if isinstance(failure, BadKeyError):
            yield await feeder.lose(message, lost, code="hls.bad_key")
        else:
            yield await feeder.lose(message, lost, code="hls.segment_failed")
        feeder.fault = feeder.fault or FormatError(f"no segment of the HLS playlist plays: {failure.reason}")

    def _count_failure(self, failure: StreamtagError) -> None:
        """Raises if the stream as a whole is broken."""
        feeder = self._feeder
        self._failures += 1
        is_too_many = self._failures > self._settings.limits.segment_failures
        if not feeder.has_audio:
            is_unreadable = failure is feeder.fault or isinstance(failure, BadKeyError)
            if is_too_many or (is_unreadable and self._failures > 2):
                failure.args = (f"no segment of the HLS playlist plays: {failure.reason}",)
                raise failure
        elif is_too_many and self._is_live:
            raise self._interruption(TransportError(f"its segments fail: {failure.reason}"))
        elif is_too_many and not _is_segment_fault(failure):
            feeder.has_audio = False  # so that it is not retried, like a download that breaks
            raise TransportError(f"its segments fail: {failure.reason}")

    async def _read_segment(self, segment: Segment) -> BatchGenerator[Event]:
        """A second try resumes at the byte where the first failed."""
        feeder, events = self._feeder, list[Event]()
        init = segment.init and (segment.init.uri.partition("?")[0], segment.init.span)
        starts_run = not self._received and (segment.discontinuity or feeder.needs_new_run(init))
        init_data = b""
        if starts_run and segment.init:
            init_data = await self._read_init(segment.init)
        async with self._fetcher.resource(self.base, segment.resource, self._received) as reader:
            chunk = await reader.read()
            if not self._received:
                _check_opening(chunk)
                if starts_run:
                    events += await feeder.start_run(init, init_data)
                feeder.start_segment(segment)
            while True:
                self._received += len(chunk)
                yield events + await feeder.add(chunk)
                if feeder.fault or not chunk:
                    return
                events, chunk = [], await reader.read()

    async def _read_init(self, init: Resource) -> bytes:
        try:
            async with self._fetcher.resource(self.base, init) as reader:
                return await read_all(reader, self._settings.limits.tag_bytes)
        except StreamtagError as error:
            error.args = (f"its init segment fails: {error.reason}",)
            raise


def _check_encryption(segment: Segment) -> None:
    for resource in (segment.resource, segment.init):
        if resource and resource.key and (name := resource.key.unsupported):
            reason = f"the HLS stream is encrypted ({name}), which is not supported"
            raise PlaybackEndedError(Outcome(Ending.UNSUPPORTED, FormatError(reason)))


def _check_opening(chunk: bytes) -> None:
    if not chunk:
        raise FormatError("it is empty")
    if chunk.lstrip().startswith(b"<") and is_text(chunk[:1024]) and is_web_page(chunk, "html"):
        raise FormatError(WEB_PAGE)


def _is_segment_fault(failure: StreamtagError) -> bool:
    """Whether only this segment is at fault, so that later ones may play."""
    return (
        failure.status == 404 if isinstance(failure, HttpError) else not isinstance(failure, TransportError)
    )
