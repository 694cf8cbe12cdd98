"""The buffer between a source and a sound device. Its only clock is the number of frames that are read."""

import math
from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamtag.events import Problem
from streamtag.pcm.convert import Samples

_CAPACITY = 10.0  # seconds, like the rest
_LIVE_CAPACITY = 60.0  # live HLS starts with three segments
_LONGEST_WRITE = 2.0
_FADE = 0.005
_SILENT = 1e-6  # a resampler turns zeros into nearly zeros

_SETTLING = 15.0  # for the burst at a connection's start to arrive
_WINDOW = 30.0  # longer than the time between two HLS segments
_RESPONSE = 100.0  # an error of 10 ms changes the speed by 100 ppm
_SMOOTHING = 5.0
_MAX_CORRECTION = 0.003  # 5 cents
_LEAST_SKIP = 2.0

_HALF_TAPS = 16
_PHASES = 4096


def _sinc_table() -> Samples:
    """A row of weights for each position between two frames, under a Kaiser window."""
    offsets = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - np.arange(_PHASES)[:, None] / _PHASES
    weights = np.sinc(offsets) * np.i0(8 * np.sqrt(1 - (offsets / _HALF_TAPS) ** 2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


_SINC = _sinc_table()


class GapFader:
    """Fades into and out of blocks of zeros, which stand for lost audio and would start with a click."""

    def __init__(self) -> None:
        self._last: Samples = np.zeros(2, np.float32)
        self._is_in_gap = False

    def feed(self, samples: Samples, sample_rate: int) -> Samples:
        """Take a stereo block that is not empty."""
        is_gap = not samples.any()
        if is_gap != self._is_in_gap:
            samples, self._is_in_gap = samples.copy(), is_gap
            edge = samples[: math.ceil(_FADE * sample_rate)]
            rise = np.linspace(0, 1, len(edge) + 1, dtype=np.float32)[1:, None]
            edge[:] = self._last * (1 - rise) + edge * rise
        self._last = samples[-1]
        return samples


class DriftControl:
    """Chooses the speed at which a live source's reserve stays as it was at the start.

    The reserve is the buffer's lowest level over a window, which bursts and jitter hardly change.
    """

    def __init__(self, least_reserve: float) -> None:
        self.speed = 1.0
        self._least_reserve = least_reserve
        self._target: float | None = None
        self._now = 0.0
        self._levels: deque[tuple[float, float]] = deque()
        """Times and levels, in rising order of both, so that the first is the lowest."""
        self._acts_at = _SETTLING + _WINDOW

    def update(self, level: float, elapsed: float) -> float:
        """Take the buffer's level after `elapsed` more seconds of playing. Returns the seconds to skip."""
        self._now += elapsed
        while self._levels and self._levels[-1][1] >= level:
            self._levels.pop()
        self._levels.append((self._now, level))
        while self._levels[0][0] < self._now - _WINDOW:
            self._levels.popleft()
        if self._now < self._acts_at:
            return 0.0
        reserve = self._levels[0][1]
        if self._target is None:
            self._target = max(reserve, self._least_reserve)
        excess = reserve - self._target
        if excess > max(_LEAST_SKIP, self._target):
            self._acts_at = self._now + _WINDOW
            return excess
        wanted = 1 + max(-_MAX_CORRECTION, min(excess / _RESPONSE, _MAX_CORRECTION))
        self.speed += (wanted - self.speed) * min(1.0, elapsed / _SMOOTHING)
        return 0.0


class PlaybackBuffer:
    """A ring of stereo frames. It plays silence until it has `prebuffer` seconds, and again if it runs dry.

    `written` and `heard` count the source's frames. `latency` is the seconds from a `read` to its sound.
    """

    def __init__(self, sample_rate: int, prebuffer: float, latency: float) -> None:
        self.is_live = False
        """Whether the source has a clock of its own, and cannot be made to wait."""
        self.has_ended = False
        self.written = self.heard = 0
        self._rate, self._prebuffer, self._latency = sample_rate, prebuffer, latency
        self._size = round((_LIVE_CAPACITY + 2 * _LONGEST_WRITE) * sample_rate)
        self._ring: Samples = np.zeros((self._size, 2), np.float32)
        self._fade_frames = math.ceil(_FADE * sample_rate)
        self._cursor = 0.0
        self._drift = DriftControl(prebuffer)
        self._is_playing = False
        self._waited = 0.0
        """Seconds for which there has been audio, but less than `prebuffer`."""
        self._starved = 0
        """The frames of silence that have been played since the buffer ran dry."""
        self._now = 0.0
        self._in_device: deque[tuple[float, int]] = deque()
        """When the end of each read will have been heard, and its place in the source."""
        self._problems: list[Problem] = []

    @property
    def level(self) -> float:
        """The seconds that wait to be read."""
        return (self.written - self._cursor) / self._rate

    @property
    def capacity(self) -> int:
        """Write only while fewer frames than this are unheard."""
        return round((_LIVE_CAPACITY if self.is_live else _CAPACITY) * self._rate)

    def write(self, samples: Samples) -> None:
        """Add at most two seconds."""
        if self.is_live and self._starved and np.abs(samples).max(initial=0) < _SILENT:
            # Silence in place of a pause or a loss comes after it, when the listener has already had it.
            heard = min(self._starved, len(samples))
            samples, self._starved = samples[heard:], self._starved - heard
        start = self.written % self._size
        first, rest = samples[: self._size - start], samples[self._size - start :]
        self._ring[start : start + len(first)] = first
        self._ring[: len(rest)] = rest
        self.written += len(samples)

    def read(self, frames: int) -> Samples:
        """The next `frames` for the device, with silence where there is no audio."""
        elapsed = frames / self._rate
        output = np.zeros((frames, 2), np.float32)
        if self._is_playing:
            self._play(output)
        elif self.level and (self.has_ended or max(self.level, self._waited) >= self._prebuffer):
            is_within_audio = self.is_live or self._cursor > 0
            self._is_playing, self._waited, self._starved = True, 0.0, 0
            self._play(output)
            if is_within_audio:
                self._fade(output)
        else:
            self._waited += elapsed if self.level else 0.0
            self._starved += frames if self._cursor else 0
        self._now += elapsed
        self._in_device.append((self._now + self._latency, int(self._cursor)))
        while self._in_device and self._in_device[0][0] <= self._now:
            self.heard = self._in_device.popleft()[1]
        return output

    def take_problems(self) -> list[Problem]:
        problems, self._problems = self._problems, []
        return problems

    def _play(self, output: Samples) -> None:
        speed = self._drift.speed if self.is_live else 1.0
        count = min(len(output), math.ceil((self.written - self._cursor) / speed))
        if count:
            output[:count] = self._interpolate(count, speed)
        self._cursor = min(self._cursor + count * speed, self.written)
        if self.has_ended:
            return
        if self.written - self._cursor < self._fade_frames + _HALF_TAPS:  # too little to fade out next time
            self._fade(output[:count][::-1])
            self._cursor, self._is_playing, self._starved = self.written, False, len(output) - count
            message = "the sound has stopped until more audio comes"
            self._problems.append(Problem("lost", message, code="play.buffer_empty"))
        elif self.is_live and (skip := self._drift.update(self.level, count / self._rate)):
            self._fade(output[::-1])
            self._cursor, self._is_playing, self._waited = self._cursor + skip * self._rate, False, math.inf
            message = f"{skip:.1f} s were skipped to catch up with the live stream"
            self._problems.append(Problem("lost", message, code="play.audio_skipped"))

    def _interpolate(self, count: int, speed: float) -> Samples:
        """`count` frames from the cursor on, `speed` frames apart."""
        start, fraction = divmod(self._cursor, 1)
        if speed == 1 and not fraction:
            return self._frames(int(start), count)
        steps = np.rint((fraction + np.arange(count) * speed) * _PHASES).astype(np.intp)
        whole, phase = np.divmod(steps, _PHASES)
        frames = self._frames(int(start) + 1 - _HALF_TAPS, int(whole[-1]) + 2 * _HALF_TAPS)
        windows = sliding_window_view(frames, 2 * _HALF_TAPS, axis=0)[whole]
        return np.asarray(np.einsum("fct,ft->fc", windows, _SINC[phase]), np.float32)

    def _frames(self, start: int, count: int) -> Samples:
        frames: Samples = self._ring[np.arange(start, start + count) % self._size]
        frames[self.written - start :] = 0
        return frames

    def _fade(self, samples: Samples) -> None:
        """Fade in, in place. On a reversed view, this fades out."""
        edge = samples[: self._fade_frames]
        edge *= np.linspace(0, 1, len(edge), endpoint=False, dtype=np.float32)[:, None]
