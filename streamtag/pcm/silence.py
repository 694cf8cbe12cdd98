"""Detecting silence."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamtag.events import Event, PcmBlock, Silence
from streamtag.pcm.layout import Layout, SampleClock

_SLICE_SECONDS = 0.02  # a whole cycle of mains hum
_MAX_CLICK_SECONDS = 0.15  # a full-scale click rings for 0.12 s after Opus
_MAX_PAUSE_SECONDS = 0.2
_ROUNDING = 1e-6


@dataclass(slots=True)
class _Burst:
    """Loud slices that are close together. A short burst is a click, and does not end a silence."""

    start: float
    loud: float = 0.0
    pause: float = 0.0


class SilenceDetector:
    """Emits `Silence` for one source, by comparing the RMS of short slices with a threshold."""

    def __init__(self, source: str, threshold: float, duration: float, close_at_end: bool) -> None:
        self._source = source
        self._power = 10 ** (threshold / 10)
        self._duration = duration - _ROUNDING
        self._max_pause = min(_MAX_PAUSE_SECONDS, duration) - _ROUNDING
        self._close_at_end = close_at_end
        self._layout: Layout | None = None
        self._clock = SampleClock(0.0, 1)
        self._rest: NDArray[np.float32] = np.empty((0, 0), np.float32)
        self._burst: _Burst | None = None
        self._quiet_since = 0.0
        self._quiet_for = 0.0  # counts received audio only: a gap is not known to be silent
        self._reported = False

    def feed(self, event: Event) -> Iterator[Event]:
        yield event
        if not isinstance(event, PcmBlock) or not event.samples.size:
            return
        if Layout.of(event) != self._layout or self._clock.gap_before(event):
            yield from self._classify_rest()
            self._layout, self._clock = Layout.of(event), SampleClock(event.position, event.sample_rate)
        samples = np.concatenate((self._rest, event.samples)) if len(self._rest) else event.samples
        size = max(1, round(_SLICE_SECONDS * event.sample_rate))
        whole = len(samples) - len(samples) % size
        first_frame = self._clock.frames - len(self._rest)
        self._clock.frames += len(event.samples)
        self._rest = samples[whole:].copy()
        if whole:
            yield from self._classify(samples[:whole], size, first_frame)

    def finish(self) -> Iterator[Event]:
        yield from self._classify_rest()
        if self._reported and self._close_at_end:
            yield self._end(self._clock.now)

    def _classify_rest(self) -> Iterator[Silence]:
        rest, self._rest = self._rest, self._rest[:0]
        if len(rest):
            yield from self._classify(rest, len(rest), self._clock.frames - len(rest))

    def _classify(self, samples: NDArray[np.float32], size: int, first_frame: int) -> Iterator[Silence]:
        slices = np.ascontiguousarray(samples, np.float32).reshape(len(samples) // size, -1)
        with np.errstate(over="ignore", invalid="ignore"):
            are_loud = np.vecdot(slices, slices) > self._power * slices.shape[1]
        seconds = size / self._clock.sample_rate
        for index, loud in enumerate(are_loud.tolist()):
            start = self._clock.at(first_frame + index * size)
            if not self._quiet_for:
                self._quiet_since = start
            self._quiet_for += seconds
            if silence := self._on_loud_slice(start, seconds) if loud else self._on_quiet_slice(seconds):
                yield silence

    def _on_loud_slice(self, start: float, seconds: float) -> Silence | None:
        burst = self._burst = self._burst or _Burst(start)
        burst.loud += seconds
        burst.pause = 0.0
        if burst.loud <= _MAX_CLICK_SECONDS:
            return None
        self._quiet_for = 0.0
        return self._end(burst.start) if self._reported else None

    def _on_quiet_slice(self, seconds: float) -> Silence | None:
        if self._burst:
            self._burst.pause += seconds
            if self._burst.pause < self._max_pause:
                return None
            self._burst = None
        if self._reported or self._quiet_for < self._duration:
            return None
        self._reported = True
        return Silence(self._quiet_since, source=self._source)

    def _end(self, position: float) -> Silence:
        self._reported, self._quiet_for = False, 0.0
        return Silence(self._quiet_since, position, source=self._source)
