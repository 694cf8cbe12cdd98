"""`analyze`: all that a service wants to know of a file, in one pass."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

from streamtag.analysis.decoding import Decoding
from streamtag.errors import FormatError, LimitError, LiveStreamError, StreamtagError, importing_extra
from streamtag.events import Event, Header, Loudness, PcmBlock
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.format import Format
from streamtag.parsers.output import Totals
from streamtag.pipeline import Pipeline, Stage
from streamtag.probing.summary import Summary, summarise
from streamtag.sources.session import Session
from streamtag.sources.settings import Settings
from streamtag.sources.source import DEFAULT_IDLE_TIMEOUT, Target, is_rtp, settings_for, source_in
from streamtag.stages.audio import check_peak_count
from streamtag.stages.per_source import per_source
from streamtag.stages.pool import import_in_pool

_RARELY = 3600.0  # seconds between loudness events, of which only the last is wanted
_BITRATE_TOLERANCE = 0.02
_FRAME_BITRATES = ("mp1", "mp2", "mp3")  # codecs whose header states only the first frame's bitrate


@dataclass(frozen=True, slots=True, kw_only=True)
class Analysis(Summary):
    """A `Summary` whose duration is that of the decoded audio, with what else was measured."""

    size: int
    sha256: str
    """In hexadecimal. Like `size`, it is of the input's bytes."""
    loudness: Loudness
    peaks: tuple[float, ...] = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        loudness = {name: getattr(self.loudness, name) for name in ("integrated", "range", "true_peak")}
        measured = {"size": self.size, "sha256": self.sha256, "loudness": loudness, "peaks": list(self.peaks)}
        return Summary.to_json(self) | measured

    def waveform_png(self, width: int = 1000, height: int = 200, color: str = "#3b82c4") -> bytes:
        """A picture of the peaks on a clear background. `color` is spelled as in CSS."""
        from streamtag.analysis.waveform import draw_waveform

        return draw_waveform(self.peaks, width, height, color)


async def analyze(
    target: Target,
    *,
    tee: Callable[[bytes], object] | None = None,
    peaks: int = 1000,
    follow_playlists: bool = False,
    name: str | None = None,
    encoding: str | None = None,
    raw: tuple[str, int, int] | None = None,
    idle_timeout: float = DEFAULT_IDLE_TIMEOUT,
    auth: tuple[str, str] | None = None,
    headers: Mapping[str, str] | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    insecure: bool = False,
    allow_private: bool = False,
    limits: Limits = DEFAULT_LIMITS,
    formats: Iterable[Format] = (),
    ffmpeg_demuxers: bool = True,
) -> Analysis:
    """The tags, exact duration, size, SHA-256, loudness and waveform of an input, in one pass.

    Damage that leaves some audio is listed in `problems`. If no audio can be decoded, it raises.

    Args:
        tee: A plain or async function that gets every byte, even of input that is refused.
        peaks: How many values the waveform has.

    The other arguments are those of `source`.
    """
    check_peak_count(peaks)
    settings = settings_for(
        target, tee=tee, follow_playlists=follow_playlists, name=name, encoding=encoding, raw=raw,
        reconnect=False, idle_timeout=idle_timeout, auth=auth, headers=headers, ca_file=ca_file,
        allow_private=allow_private, limits=limits, formats=formats, ffmpeg_demuxers=ffmpeg_demuxers,
        insecure=insecure,
    )  # fmt: skip
    return await run_analysis(target, replace(settings, reads_to_end=tee is not None), peaks)


async def run_analysis(target: Target, settings: Settings, peaks: int) -> Analysis:
    decoding = Decoding(settings.name, settings.limits)
    if is_rtp(target):
        raise decoding.error(LiveStreamError, "RTP and RTSP bring no file to analyze: record the audio first")
    digest = _Digest(settings.tee)
    session = Session(replace(settings, tee=digest.write, needs_whole=True))
    with importing_extra("loudness", "scipy", "analyze"):
        await import_in_pool("streamtag.pcm.loudness")  # SciPy takes most of a second
    meters = _Meters(settings.name, peaks)
    stages = decoding.stage() | per_source(lambda _: meters, "analyze", is_expensive=True)
    await _run(source_in(session, target), stages, reads_to_end=settings.reads_to_end)
    summary = summarise(settings.name, decoding.events, _totals(decoding))
    return Analysis(
        **{member.name: getattr(summary, member.name) for member in fields(summary)},
        size=digest.size,
        sha256=digest.sha256.hexdigest(),
        loudness=meters.loudness.result(),
        peaks=meters.peaks.result().values,
    )


async def _run(source: Pipeline[Event], stages: Stage[Event, Event], *, reads_to_end: bool) -> None:
    async with source._opener() as batches:
        try:
            await (Pipeline(lambda: nullcontext(batches)) | stages).run()
        except StreamtagError as error:
            # If a stage refused the input, its source is still open. If the source did, it has read on.
            if reads_to_end and not isinstance(error, LiveStreamError):
                with suppress(FormatError, LimitError):
                    async for _ in batches:
                        pass
            raise


def _totals(decoding: Decoding) -> Totals:
    header = next(event for event in decoding.events if isinstance(event, Header))
    measured = 8 * decoding.packet_bytes / decoding.seconds
    differs = abs((header.bitrate or 0) - measured) > _BITRATE_TOLERANCE * measured
    is_variable = differs and header.codec in _FRAME_BITRATES and header.duration is None
    return Totals(decoding.seconds, decoding.packet_bytes, is_variable)


class _Digest:
    """Counts and hashes the bytes on their way to the user's `tee`."""

    def __init__(self, tee: Callable[[bytes], object] | None) -> None:
        self.size = 0
        self.sha256 = hashlib.sha256()
        self._tee = tee

    def write(self, chunk: bytes) -> object:
        self.size += len(chunk)
        self.sha256.update(chunk)
        return self._tee(chunk) if self._tee else None


class _Meters:
    """Loudness and peaks as one processor, so that a block goes to the pool once."""

    def __init__(self, source: str, count: int) -> None:
        from streamtag.pcm.loudness import LoudnessMeter
        from streamtag.pcm.peaks import PeakMeter

        self.loudness, self.peaks = LoudnessMeter(source, _RARELY), PeakMeter(source, count)

    def feed(self, event: Event) -> Iterator[Event]:
        if isinstance(event, PcmBlock):
            yield from self.loudness.feed(event)
            yield from self.peaks.feed(event)

    def finish(self) -> Iterator[Event]:
        return iter(())
