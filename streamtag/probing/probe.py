"""`probe`: the tags and properties of whatever `source` can open."""

import os
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import aclosing, suppress
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import anyio
import anyio.to_thread

from streamtag.errors import StreamtagError, TransportError
from streamtag.events import Connected, Event, Header, Problem, TagFound
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.containers import expects_tags
from streamtag.parsers.detect import detector_for
from streamtag.parsers.ffmpeg.job import DemuxersOffError
from streamtag.parsers.format import Format, checked_formats
from streamtag.parsers.output import ParserSettings, Totals
from streamtag.pipeline import Pipeline
from streamtag.probing.local import probe_file
from streamtag.probing.prober import ProbeOptions, Prober
from streamtag.probing.summary import Summary, summarise
from streamtag.sources.ffmpeg.runner import JobRunner
from streamtag.sources.local import read_local, seekable_object
from streamtag.sources.session import Session
from streamtag.sources.settings import Settings
from streamtag.sources.sniff import PeekableReader, holds_capture, read_opening
from streamtag.sources.source import DEFAULT_IDLE_TIMEOUT, settings_for, source_in
from streamtag.sources.targets import Target, is_address, open_object
from streamtag.tags.titles import StationHints, read_title
from streamtag.transports.base import ByteReader
from streamtag.transports.files.read import is_pipe, open_file, open_seekable
from streamtag.transports.http.ranged import open_remote
from streamtag.transports.http.resume import FileChangedError
from streamtag.transports.http.url import Url, has_scheme
from streamtag.transports.playlist import SNIFFED_BYTES, is_text
from streamtag.transports.rtp.pcap import CAPTURE_OPENING, is_capture

_DOWNLOAD_PACE = 256 * 1024  # bytes a second: more than any live stream
_MOST_EVENTS = 1000


async def probe(
    target: Target,
    *,
    encoding: str | None = None,
    verify: bool = False,
    wait: float = 10.0,
    idle_timeout: float = DEFAULT_IDLE_TIMEOUT,
    auth: tuple[str, str] | None = None,
    headers: Mapping[str, str] | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    insecure: bool = False,
    allow_private: bool = False,
    limits: Limits = DEFAULT_LIMITS,
    formats: Iterable[Format] = (),
    ffmpeg_demuxers: bool = True,
    follow_playlists: bool = True,
) -> Summary:
    """The tags and properties of whatever `source` takes, from as little of it as will do.

    Args:
        verify: Read all the audio, to check its checksums and measure it exactly.
        wait: On a live stream, the seconds to wait for the first title.

    The other arguments are those of `source`.
    """
    formats = checked_formats(formats)
    settings = settings_for(
        target, packets=False, encoding=encoding, reconnect=False, idle_timeout=idle_timeout,
        auth=auth, headers=headers, ca_file=ca_file, allow_private=allow_private, limits=limits,
        formats=formats, ffmpeg_demuxers=ffmpeg_demuxers, follow_playlists=follow_playlists,
        insecure=insecure,
    )  # fmt: skip
    session = Session(settings)
    name, live = settings.name, source_in(session, target)
    options = ProbeOptions(ParserSettings(name, encoding, limits), verify, formats, bool(ffmpeg_demuxers))
    try:
        if isinstance(target, str) and has_scheme(target):
            is_rtp = target.lower().startswith(("rtp:", "rtsp:", "rtsps:"))
            summary = None if is_rtp else await _probe_url(target, session, options, wait)
            return summary or await _first_title(live, name, wait)
        if not is_address(target) or target == "-":
            opening = open_object(target, settings.object_timeout)
        elif is_pipe(os.fspath(target)):
            opening = open_file(os.fspath(target))
        else:
            path = os.fspath(target)
            read = partial(probe_file, encoding=encoding, verify=verify, limits=limits, formats=formats)
            if summary := await anyio.to_thread.run_sync(_probe_own_format, path, read):
                return summary
            if await _needs_a_source(path, settings):
                return await _first_title(live, name, wait)
            return await _probe_path(path, options)
        async with opening as reader:
            return await _probe_unnamed(PeekableReader(reader), settings, options, wait)
    except StreamtagError as error:
        error.source = options.settings.source
        raise


def probe_if_media(path: str, read: Callable[[BinaryIO], Summary]) -> Summary | None:
    """Probe a regular file with `read`, unless it starts like a playlist, an SDP or a capture. This blocks.

    The first bytes must decide, not a `FormatError`: a capture may hold frames that the parsers accept.
    """
    with suppress(OSError):  # the caller's next try names the cause
        if os.path.isfile(path):
            with open(path, "rb") as file:
                opening = file.peek(SNIFFED_BYTES)
                if not (is_text(opening[:SNIFFED_BYTES]) or is_capture(opening[:CAPTURE_OPENING])):
                    return read(file)
    return None


def _probe_own_format(path: str, read: Callable[..., Summary]) -> Summary | None:
    """None also for what needs FFmpeg's demuxers. That takes longer, and a thread cannot be cancelled."""
    with suppress(DemuxersOffError):
        summary = probe_if_media(path, partial(read, ffmpeg_demuxers=False))
        if summary and summary.codec:  # MPEG-TS may have given only its titles
            return summary
    return None


async def _probe_path(path: str, options: ProbeOptions) -> Summary:
    if not await anyio.Path(path).is_file():
        async with open_file(path) as reader:
            return await _read_through(Prober(options, None), reader.read)
    async with open_seekable(path) as file:
        prober = Prober(options, file.size)
        return await _read_through(prober, lambda: file.read_at(prober.offset))


async def _probe_unnamed(
    reader: PeekableReader, settings: Settings, options: ProbeOptions, wait: float
) -> Summary:
    if not settings.follow_playlists:
        await read_opening(reader, settings)
    if await holds_capture(reader, settings):
        replay = Pipeline(lambda: aclosing(read_local(Session(settings), reader)))
        return await _first_title(replay, settings.name, wait)
    if not (file := await seekable_object(reader)):
        return await _read_through(Prober(options, None), reader.read)
    prober = Prober(options, file.size, is_remote=file.is_remote)
    return await _read_through(prober, lambda: file.read_at(prober.offset, prober.needed))


async def _needs_a_source(path: str, settings: Settings) -> bool:
    """Whether the file is a playlist, an SDP or a capture."""
    async with open_file(path) as file:
        found = await read_opening(PeekableReader(file), settings)
        return not isinstance(found, PeekableReader) or await holds_capture(found, settings)


async def _probe_url(address: str, session: Session, options: ProbeOptions, wait: float) -> Summary | None:
    """None for a station, a playlist or a page, which `source` knows what to do with."""
    settings = session.settings
    async with open_remote(Url.parse(address), session.http) as file:
        prober, detector = Prober(options, file.size, is_remote=True), detector_for(options.formats)
        sniffed = max(SNIFFED_BYTES, detector.opening_size)
        if options.verify:
            file.resume_after_breaks()
        if file.size is not None:
            if _is_playlist_or_page(await file.read_at(0, sniffed), settings):
                return None
            return await _read_through(prober, lambda: file.read_at(prober.offset, prober.needed))
        if file.response.from_station and (file.response.live or file.response.head.number("icy-metaint")):
            return None
        body = PeekableReader(file.response)
        await body.peek(sniffed)
        if _is_playlist_or_page(bytes(body.data), settings):
            return None
        return await (
            _read_while_fast(body, prober, wait) if file.response.live else _read_through(prober, body.read)
        )


def _is_playlist_or_page(opening: bytes, settings: Settings) -> bool:
    is_refused = not settings.follow_playlists and is_capture(opening)
    return (is_refused or is_text(opening[:1024])) and not detector_for(settings.formats).has_signature(
        opening
    )


async def _read_through(prober: Prober, read: Callable[[], Awaitable[bytes | bytearray]]) -> Summary:
    async with aclosing(JobRunner()) as runner:
        while not prober.done:
            try:
                chunk = await read()
            except TransportError as error:
                if not prober.has_found_something or isinstance(error, FileChangedError):
                    raise
                return prober.summary(cut_by=error.reason)
            await _feed(prober, chunk, runner)
    return prober.summary()


async def _feed(prober: Prober, chunk: bytes | bytearray, runner: JobRunner) -> None:
    prober.feed(chunk)
    while prober.job:
        await runner.step(prober.job)
        prober.resume()


async def _read_while_fast(reader: ByteReader, prober: Prober, wait: float) -> Summary:
    """Nothing says whether this body ends. If it comes no faster than it plays, it is taken to be live."""
    async with aclosing(JobRunner()) as runner:
        with anyio.move_on_after(wait) as scope:
            latest = scope.deadline
            received = 0
            while not prober.done:
                await _feed(prober, chunk := await reader.read(), runner)
                received += len(chunk)
                if prober.has_found_something and (scope.deadline == latest or received >= _DOWNLOAD_PACE):
                    scope.deadline, received = min(latest, anyio.current_time() + 1), 0
    if not prober.has_found_something:
        raise TransportError(f"timed out: no audio in {wait:g} s")
    is_cut = not prober.done and scope.deadline == latest
    return prober.summary(f"the download did not end in {wait:g} s" if is_cut else None)


async def _first_title(pipeline: Pipeline[Event], name: str, wait: float) -> Summary:
    found: list[Event] = []
    has_header = has_title = False
    sends_titles = True  # in a file, the tags may follow the header
    is_station = False
    intro: TagFound | None = None  # a tag before a station's audio, which counts only if nothing follows
    with anyio.move_on_after(wait):
        async with pipeline.open() as events:
            async for event in events:
                match event:
                    case Connected(headers=headers, live=live):
                        sends_titles = "icy-metaint" in headers or not live
                        is_station = StationHints.of(event).is_station
                    case Header() if has_header and intro:
                        found = [each for each in found if each is not intro and not isinstance(each, Header)]
                        event, intro = replace(event, duration=None), None
                        sends_titles = sends_titles or expects_tags(event)
                    case Header() if has_header:
                        break
                    case Header("rtp", codec) if codec != "vorbis":  # no title is worth waiting for
                        has_header, sends_titles = True, False
                    case Header():
                        event = replace(event, duration=None)  # it would be that of the first part alone
                        has_header, sends_titles = True, sends_titles or expects_tags(event)
                    case TagFound("id3v2") if is_station and not (has_header or intro) and read_title(event):
                        intro = event
                    case TagFound() if (title := read_title(event)) and not title.ad:
                        found = [each for each in found if each is not intro]
                        has_title, intro = True, None
                is_blank = isinstance(event, TagFound) and event.format == "icy" and not has_title
                if (
                    isinstance(event, Header | TagFound | Problem)
                    and not is_blank
                    and len(found) < _MOST_EVENTS
                ):
                    found.append(event)
                if has_header and not intro and (has_title or not sends_titles):
                    break
    if not (has_header or has_title or intro):
        raise TransportError(f"timed out: no audio in {wait:g} s")
    return summarise(name, found, Totals())
