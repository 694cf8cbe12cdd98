"""The outline of a waveform, from audio whose length is not known in advance."""

import math
from collections.abc import Iterator

import numpy as np

from streamtag.events import Event, PcmBlock, Peaks
from streamtag.pcm.convert import finite

_BUCKETS_PER_PEAK = 32  # at most, and at least half as many: a peak's edges are right to a sixteenth of it


class PeakMeter:
    """Emits `Peaks` for one source. It keeps a fixed number of buckets, and joins pairs when they run out."""

    def __init__(self, source: str, count: int) -> None:
        self._source, self._count = source, count
        self._buckets = np.zeros(count * _BUCKETS_PER_PEAK, np.float32)
        self._start = 0.0
        # Time is counted in frames of the first block's rate.
        self._rate = 0
        self._width = 1
        self._frames = 0.0

    def feed(self, event: Event) -> Iterator[Event]:
        if isinstance(event, PcmBlock) and event.samples.size:
            self._add(event)
        yield event

    def finish(self) -> Iterator[Event]:
        if self._frames:
            yield self.result()

    def result(self) -> Peaks:
        used = self._buckets[: math.ceil(self._frames / self._width)]
        count = min(self._count, len(used))
        largest = np.maximum.reduceat(used, np.arange(count) * len(used) // count)
        values = tuple(round(value, 4) for value in largest.tolist())
        return Peaks(values, self._start, self._frames / self._rate, source=self._source)

    def _add(self, block: PcmBlock) -> None:
        if not self._rate:
            self._rate, self._start = block.sample_rate, block.position
        scale = self._rate / block.sample_rate
        start, self._frames = self._frames, self._frames + len(block.samples) * scale
        while self._frames > self._width * len(self._buckets):
            joined = np.maximum(self._buckets[::2], self._buckets[1::2])
            self._buckets, self._width = np.pad(joined, (0, len(joined))), self._width * 2
        first, end = int(start // self._width), math.ceil(self._frames / self._width)
        edges = np.ceil((np.arange(first, end) * self._width - start) / scale)
        edges = edges.clip(0, len(block.samples) - 1).astype(np.intp) * block.channels
        largest = np.maximum.reduceat(np.abs(finite(block.samples)).ravel(), edges)
        np.maximum(self._buckets[first:end], largest, out=self._buckets[first:end])
