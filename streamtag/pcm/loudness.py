"""Loudness as EBU R 128 asks for it: ITU-R BS.1770 for the measure, and EBU Tech 3342 for the range."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import sosfilt

from streamtag.events import Event, Loudness, PcmBlock
from streamtag.pcm.convert import Samples, finite
from streamtag.pcm.layout import Layout

_STEP_SECONDS = 0.1
_MOMENTARY_STEPS, _SHORT_TERM_STEPS = 4, 30
_ABSOLUTE_GATE = -70.0  # LUFS
_INTEGRATED_GATE, _RANGE_GATE = -10.0, -20.0  # LU
_RANGE_PERCENTILES = (0.10, 0.95)
_BINS_PER_LU, _BINS = 100, 10_000

_SURROUND, _LFE = 1.41, 0.0
_WEIGHTS = {
    4: (1, 1, *[_SURROUND] * 2),
    5: (1, 1, 1, *[_SURROUND] * 2),
    6: (1, 1, 1, _LFE, *[_SURROUND] * 2),
    7: (1, 1, 1, _LFE, *[_SURROUND] * 3),
    8: (1, 1, 1, _LFE, *[_SURROUND] * 4),
}

# In digital silence a filter decays into subnormal numbers, which are very slow. An offset prevents that.
_OFFSET = np.float32(1e-20)
_SILENT_PEAK = 1e-10
_SILENT_POWER = _SILENT_PEAK**2

_TRUE_PEAK_RATE, _MAX_OVERSAMPLING = 176_400, 16
_TAPS, _KAISER_BETA = 32, 7.0
_ROWS = 16  # in one matrix product: so few that BLAS starts no threads of its own
_PIECE_SAMPLES = 1 << 19  # each call of NumPy trades the GIL, so the calls are few


class LoudnessMeter:
    """Emits `Loudness` for one source. Its memory does not grow with the length of the audio."""

    def __init__(self, source: str, interval: float) -> None:
        self._source = source
        self._interval_steps = max(1, round(interval / _STEP_SECONDS))
        self._layout: Layout | None = None
        self._waiting: list[Samples] = []  # less than a step
        self._powers: deque[float] = deque(maxlen=_SHORT_TERM_STEPS)
        self._blocks, self._short_terms = _Histogram(), _Histogram()
        self._steps = 0
        self._peak = _SILENT_PEAK
        self._end = 0.0
        self._is_reported = True

    def feed(self, event: Event) -> Iterator[Event]:
        yield event
        if not isinstance(event, PcmBlock) or not event.samples.size:
            return
        if (layout := Layout.of(event)) != self._layout:
            self._drain()
            self._layout, self._filter, self._oversampler = layout, _KWeighting(layout), _Oversampler(layout)
        self._end, self._is_reported = event.position + event.duration, False
        self._waiting.append(event.samples)
        step = self._filter.step
        if sum(map(len, self._waiting)) < step:
            return
        samples = np.concatenate(self._waiting)
        most = max(1, _PIECE_SAMPLES // (step * layout.channels))
        while count := min(len(samples) // step, most, self._steps_to_report):
            self._measure(finite(samples[: count * step]))
            samples = samples[count * step :]
            if self._steps % self._interval_steps == 0:
                yield self._loudness(self._end - len(samples) / layout.sample_rate)
                self._is_reported = not len(samples)
        self._waiting = [samples.copy()]

    def finish(self) -> Iterator[Event]:
        if not self._is_reported:
            yield self.result()

    def result(self) -> Loudness:
        """The loudness of all the audio, once it has ended."""
        self._drain()
        self._is_reported = True
        return self._loudness(self._end)

    @property
    def _steps_to_report(self) -> int:
        return self._interval_steps - self._steps % self._interval_steps

    def _drain(self) -> None:
        """Audio that fills no step counts for the peak alone."""
        if self._waiting:
            channels = finite(np.concatenate(self._waiting)).T
            self._peak, self._waiting = self._oversampler.peak(channels, self._peak), []

    def _measure(self, samples: Samples) -> None:
        channels = np.add(samples.T, _OFFSET, order="C")
        self._peak = self._oversampler.peak(channels, self._peak)
        for power in self._filter.powers(channels):
            self._powers.append(power)
            self._steps += 1
            self._blocks.add(self._latest(_MOMENTARY_STEPS))
            self._short_terms.add(self._latest(_SHORT_TERM_STEPS))

    def _latest(self, steps: int) -> float:
        """The mean power of the latest steps; 0 until there are that many."""
        return sum(islice(reversed(self._powers), steps)) / steps if len(self._powers) >= steps else 0.0

    def _loudness(self, position: float) -> Loudness:
        low, high = self._short_terms.percentiles(_RANGE_GATE, _RANGE_PERCENTILES)
        return Loudness(
            integrated=_rounded_lufs(self._blocks.mean(_INTEGRATED_GATE)),
            range=round(high - low, 2),
            true_peak=round(20 * math.log10(self._peak), 2) if self._peak > _SILENT_PEAK else None,
            momentary=_rounded_lufs(self._latest(_MOMENTARY_STEPS)),
            short_term=_rounded_lufs(self._latest(_SHORT_TERM_STEPS)),
            position=round(position, 6),
            source=self._source,
        )


def _lufs(power: float) -> float:
    return -0.691 + 10 * math.log10(power) if power > _SILENT_POWER else -math.inf


def _rounded_lufs(power: float) -> float | None:
    return round(_lufs(power), 2) if power > _SILENT_POWER else None


class _Histogram:
    """The blocks above the absolute gate, in bins of 0.01 LU, so that gating need not keep each block."""

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS, np.int64)
        self._powers = np.zeros(_BINS)

    def add(self, power: float) -> None:
        if (loudness := _lufs(power)) > _ABSOLUTE_GATE:
            index = self._bin(loudness)
            self._counts[index] += 1
            self._powers[index] += power

    def mean(self, relative_gate: float) -> float:
        """The mean power of the blocks that pass the gate."""
        return self._mean_from(self._first_bin(relative_gate))

    def percentiles(self, relative_gate: float, shares: tuple[float, ...]) -> list[float]:
        """Of the loudness of the blocks that pass the gate."""
        first = self._first_bin(relative_gate)
        totals = np.cumsum(self._counts[first:])
        ranks = [max(1, round(share * int(totals[-1]))) for share in shares]
        return [_ABSOLUTE_GATE + (first + int(at)) / _BINS_PER_LU for at in np.searchsorted(totals, ranks)]

    def _first_bin(self, relative_gate: float) -> int:
        return self._bin(max(_ABSOLUTE_GATE, _lufs(self._mean_from(0)) + relative_gate))

    def _mean_from(self, first: int) -> float:
        return float(self._powers[first:].sum()) / max(1, int(self._counts[first:].sum()))

    @staticmethod
    def _bin(loudness: float) -> int:
        return min(int((loudness - _ABSOLUTE_GATE) * _BINS_PER_LU), _BINS - 1)


class _KWeighting:
    """BS.1770's two filters and its channel weights, for any sample rate."""

    def __init__(self, layout: Layout) -> None:
        self.step = max(1, round(_STEP_SECONDS * layout.sample_rate))
        self._sections = np.array([_high_shelf(layout.sample_rate), _high_pass(layout.sample_rate)])
        self._state = np.zeros((len(self._sections), layout.channels, 2))
        self._weights = np.array(_WEIGHTS.get(layout.channels, (1,) * layout.channels), float)[:, None]

    def powers(self, channels: Samples) -> list[float]:
        """The weighted mean square of each step."""
        filtered, self._state = sosfilt(self._sections, channels, zi=self._state)
        steps = filtered.reshape(len(channels), -1, self.step)
        energies = np.einsum("csf,csf->cs", steps, steps) * self._weights
        return list(map(float, energies.sum(axis=0) / self.step))


# BS.1770 lists coefficients for 48 kHz alone. These are the analogue filters that give them.
_SHELF_HZ, _SHELF_Q, _SHELF_GAIN = 1681.974450955533, 0.7071752369554196, 10 ** (3.999843853973347 / 20)
_SHELF_MIDDLE = _SHELF_GAIN**0.4996667741545416
_HIGH_PASS_HZ, _HIGH_PASS_Q = 38.13547087602444, 0.5003270373238773
_UNCHANGED = [1.0, 0.0, 0.0, 1.0, 0.0, 0.0]  # for a filter above half the sample rate


def _high_shelf(rate: int) -> list[float]:
    if rate <= 2 * _SHELF_HZ:
        return _UNCHANGED
    k = math.tan(math.pi * _SHELF_HZ / rate)
    middle, poles = _SHELF_MIDDLE * k / _SHELF_Q, _poles(k, _SHELF_Q)
    zeros = [_SHELF_GAIN + middle + k * k, 2 * (k * k - _SHELF_GAIN), _SHELF_GAIN - middle + k * k]
    return [each / poles[0] for each in zeros + poles]


def _high_pass(rate: int) -> list[float]:
    if rate <= 2 * _HIGH_PASS_HZ:
        return _UNCHANGED
    poles = _poles(math.tan(math.pi * _HIGH_PASS_HZ / rate), _HIGH_PASS_Q)
    return [1.0, -2.0, 1.0, *(each / poles[0] for each in poles)]


def _poles(k: float, q: float) -> list[float]:
    return [1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k]


class _Oversampler:
    """Finds the peaks between samples, with a windowed sinc.

    The filter runs as a matrix product, which is three times as fast as a resampler. Each row holds twice
    `_TAPS` samples, and gives the values that lie between the `_TAPS` in its middle.
    """

    def __init__(self, layout: Layout) -> None:
        factor = min(math.ceil(_TRUE_PEAK_RATE / layout.sample_rate), _MAX_OVERSAMPLING)
        self._phases = factor - 1
        points = _TAPS // 2 - 1 + np.add.outer(np.arange(_TAPS), np.arange(1, factor) / factor).ravel()
        distances = np.subtract.outer(np.arange(2 * _TAPS), points)
        inside = np.maximum(0, 1 - (2 * distances / _TAPS) ** 2)
        taps = np.sinc(distances) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
        self._matrix = (taps / taps.sum(axis=0)).astype(np.float32)
        self._most_gain = float(np.abs(self._matrix).sum(axis=0).max(initial=1))
        self._history = np.empty((layout.channels, 0), np.float32)

    def peak(self, channels: Samples, known: float) -> float:
        """The larger of `known` and the true peak."""
        kept = self._history.shape[1]
        frames = kept + channels.shape[1]
        count = frames - _TAPS + 1  # of the samples that have all their neighbours
        padded = np.empty((len(channels), count + -count % (_ROWS * _TAPS) + _TAPS), np.float32)
        np.concatenate((self._history, channels), axis=1, out=padded[:, :frames])
        padded[:, frames:] = 0
        self._history = padded[:, max(0, count) : frames].copy()
        largest = _largest(padded)
        if count < 1 or not self._phases or largest * self._most_gain <= known:
            return max(known, largest)
        return max(known, largest, _largest(self._interpolate(padded)[:, : count * self._phases]))

    def _interpolate(self, padded: Samples) -> Samples:
        windows = sliding_window_view(padded, 2 * _TAPS, axis=1)[:, ::_TAPS]
        # One allocation for both: with two, glibc returns the memory each time, and page faults cost a fifth.
        work = np.empty(windows.size // 2 * (2 + self._phases), np.float32)
        rows = work[: windows.size].reshape(-1, _ROWS, 2 * _TAPS)
        between = work[windows.size :].reshape(len(rows), _ROWS, -1)
        rows.reshape(windows.shape)[:] = windows
        np.matmul(rows, self._matrix, out=between)
        return between.reshape(len(padded), -1)


def _largest(samples: Samples) -> float:
    return float(max(samples.max(initial=0), -samples.min(initial=0)))
