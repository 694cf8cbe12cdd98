"""Peak and RMS, an interval at a time."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamtag.events import Event, Level, PcmBlock
from streamtag.pcm.layout import Layout, SampleClock


class LevelMeter:
    """Emits `Level` for one source. It keeps sums and no samples, so an interval may be of any length."""

    def __init__(self, source: str, interval: float) -> None:
        self._source = source
        self._interval = interval
        self._layout: Layout | None = None
        self._clock = SampleClock(0.0, 1)
        self._intervals = self._first_frame = 0
        self._peak = self._energy = 0.0

    def feed(self, event: Event) -> Iterator[Event]:
        yield event
        if not isinstance(event, PcmBlock) or not event.samples.size:
            return
        if Layout.of(event) != self._layout or self._clock.gap_before(event):
            yield from self.finish()
            self._layout, self._clock = Layout.of(event), SampleClock(event.position, event.sample_rate)
            self._intervals = self._first_frame = 0
        samples, step = event.samples, max(1.0, self._interval * event.sample_rate)
        while len(samples):
            # Rounding each end, rather than the step, keeps the intervals from drifting.
            missing = round((self._intervals + 1) * step) - self._clock.frames
            self._add(samples[:missing])
            if len(samples) >= missing:
                yield self._level()
            samples = samples[missing:]

    def finish(self) -> Iterator[Event]:
        if self._clock.frames > self._first_frame:
            yield self._level()

    def _add(self, samples: NDArray[np.float32]) -> None:
        squares = np.square(samples.ravel(), dtype=np.float64)
        if not math.isfinite(largest := squares.max()):
            largest = np.nan_to_num(squares, copy=False, nan=0.0, posinf=1.0).max()
        self._peak = max(self._peak, math.sqrt(largest))
        # A running sum rounds in the same way wherever the blocks end; `sum` does not.
        squares[0] += self._energy
        self._energy = float(np.cumsum(squares, out=squares)[-1])
        self._clock.frames += len(samples)

    def _level(self) -> Level:
        assert self._layout
        clock, frames = self._clock, self._clock.frames - self._first_frame
        rms = math.sqrt(self._energy / (frames * self._layout.channels))
        position = clock.at(self._first_frame)
        level = Level(self._peak, rms, position, frames / clock.sample_rate, source=self._source)
        self._intervals += 1
        self._first_frame = clock.frames
        self._peak = self._energy = 0.0
        return level
