"""The stages on samples. Each goes after `decode`, and loads NumPy only when it is built."""

import math
import operator
from typing import TYPE_CHECKING, Literal

from streamtag.errors import importing_extra
from streamtag.events import Event
from streamtag.pipeline import Stage
from streamtag.stages.per_source import per_source

if TYPE_CHECKING:
    from streamtag.pcm.loudness import LoudnessMeter

MOST_PEAKS = 100_000


def levels(interval: float = 0.1) -> Stage[Event, Event]:
    """Add a `Level` for each `interval` seconds of samples, after the block that completes it.

    A shorter one comes at the end, before a gap, and before a change of rate or channels.
    """
    _check_seconds(interval=interval)
    from streamtag.pcm.levels import LevelMeter

    return per_source(lambda source: LevelMeter(source, interval), "levels")


def loudness(interval: float = 1.0) -> Stage[Event, Event]:
    """Add a `Loudness` for each `interval` seconds of samples, and one at the end for all of them.

    `interval` is rounded to tenths of a second. This needs SciPy, and raises `MissingExtraError` without it.
    """
    _check_seconds(interval=interval)
    meter = loudness_meter()
    return per_source(lambda source: meter(source, interval), "loudness", is_expensive=True)


def loudness_meter() -> "type[LoudnessMeter]":
    with importing_extra("loudness", "scipy", "analyze"):
        from streamtag.pcm.loudness import LoudnessMeter
    return LoudnessMeter


def peaks(count: int = 1000) -> Stage[Event, Event]:
    """Add one `Peaks` at the end, with `count` values, or one for each frame if there are fewer."""
    check_peak_count(count)
    from streamtag.pcm.peaks import PeakMeter

    return per_source(lambda source: PeakMeter(source, count), "peaks", is_expensive=True)


def check_peak_count(count: int) -> None:
    if not 1 <= operator.index(count) <= MOST_PEAKS:
        raise ValueError(f"the number of peaks must be from 1 to {MOST_PEAKS:,}")


def convert(sample_rate: int | None, mono: bool) -> Stage[Event, Event]:
    """Resample the blocks, or mix them to mono."""
    _check_rate(sample_rate)
    from streamtag.pcm.convert import Converter

    return per_source(lambda source: Converter(sample_rate, mono), "convert")


def silence(
    *, threshold: float = -50.0, duration: float = 10.0, close_at_end: bool = True
) -> Stage[Event, Event]:
    """Add a `Silence` with no `end` once dead air has lasted `duration` seconds, and another when it ends.

    Args:
        threshold: In dBFS. Audio is quiet when its RMS over 20 ms and all channels is no higher. Up to
            0.15 s of sound on its own is a click, and does not interrupt dead air.
        close_at_end: Whether dead air ends with the stream. If not, an `end` always means that sound is back.
    """
    if not -math.inf < threshold < 0:
        raise ValueError("threshold is in dBFS, and must be below 0, such as -50")
    _check_seconds(duration=duration)
    from streamtag.pcm.silence import SilenceDetector

    return per_source(lambda source: SilenceDetector(source, threshold, duration, close_at_end), "silence")


def windows(
    duration: float,
    *,
    hop: float | None = None,
    sample_rate: int | None = None,
    mono: bool = False,
    last: Literal["pad", "short", "drop"] = "pad",
    split_tracks: bool = False,
) -> Stage[Event, Event]:
    """Replace `PcmBlock` events with ones that last `duration` seconds, each with an array of its own.

    A `Track`, `TagFound` or `Header` waits for the windows that start before it, so the latest `Track` is
    the one that plays at a window's start.

    Args:
        hop: Seconds from one window's start to the next; by default `duration`.
        sample_rate: Resample to this rate, which needs soxr if the audio has another.
        mono: Mix the channels into one.
        last: What becomes of audio that fills no window, at the end, before a gap, or before the windows'
            rate or channels change: a window filled up with zeros, a shorter one, or nothing.
        split_tracks: Start afresh at each `Track` and `TrackEnded`, so that no window holds two.
    """
    hop = duration if hop is None else hop
    _check_seconds(duration=duration, hop=hop)
    _check_rate(sample_rate)
    if last not in ("pad", "short", "drop"):
        raise ValueError("last must be pad, short or drop")
    from streamtag.pcm.windows import Windower, WindowOptions

    options = WindowOptions(duration, hop, sample_rate, mono, last, split_tracks)
    return per_source(lambda source: Windower(source, options), "windows")


def _check_rate(sample_rate: int | None) -> None:
    if sample_rate is not None and operator.index(sample_rate) < 1:
        raise ValueError("sample_rate must be 1 or more")


def _check_seconds(**arguments: float) -> None:
    for name, seconds in arguments.items():
        if not 0 < seconds < math.inf:
            raise ValueError(f"{name} must be a finite number of seconds, more than 0")
