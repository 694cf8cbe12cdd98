"""Cutting samples into windows of one size."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamtag.errors import LimitError
from streamtag.events import Event, Header, PcmBlock, TagFound, Track, TrackEnded
from streamtag.pcm.convert import Resampler, Samples, to_mono
from streamtag.pcm.layout import Layout, SampleClock

_MAX_WINDOW_SAMPLES = 1 << 28
_MAX_HELD_EVENTS = 256
_ROUNDING = 1e-4  # seconds


@dataclass(frozen=True)
class WindowOptions:
    """The arguments of `windows`."""

    seconds: float
    hop: float
    sample_rate: int | None
    mono: bool
    last: Literal["pad", "short", "drop"]
    split_tracks: bool


class Windower:
    """Makes the windows of one source, and keeps its tags and tracks in their place among them."""

    def __init__(self, source: str, options: WindowOptions) -> None:
        self._source = source
        self._options = options
        self._audio: _ContinuousAudio | None = None
        self._held: deque[tuple[float, Event]] = deque()

    def feed(self, event: Event) -> Iterator[Event]:
        if isinstance(event, Track | TrackEnded) and self._options.split_tracks:
            yield from self.finish()
        if isinstance(event, PcmBlock):
            if event.samples.size:
                yield from self._cut(event)
        elif self._audio and isinstance(event, Header | TagFound | Track | TrackEnded):
            self._held.append((max(event.position, self._audio.input.now), event))
            yield from self._release(self._audio.next_position)
        else:
            yield event

    def finish(self) -> Iterator[Event]:
        audio, self._audio = self._audio, None
        if audio:
            yield from self._in_order(audio.finish())
        while self._held:
            yield self._held.popleft()[1]

    def _cut(self, block: PcmBlock) -> Iterator[Event]:
        options = self._options
        layout = Layout(options.sample_rate or block.sample_rate, 1 if options.mono else block.channels)
        if self._audio and (self._audio.layout != layout or self._audio.input.gap_before(block)):
            yield from self.finish()
        audio = self._audio = self._audio or _ContinuousAudio(self._source, options, layout, block)
        yield from self._in_order(audio.feed(block))
        yield from self._release(audio.next_position)

    def _in_order(self, windows: Iterator[PcmBlock]) -> Iterator[Event]:
        for window in windows:
            yield from self._release(window.position)
            yield window

    def _release(self, position: float) -> Iterator[Event]:
        """The events that belong before a window that starts at `position`, give or take rounding."""
        while self._held and (self._held[0][0] <= position + _ROUNDING or len(self._held) > _MAX_HELD_EVENTS):
            yield self._held.popleft()[1]


class _ContinuousAudio:
    """Cuts audio that has no gaps into windows of one layout. The input's rate may change."""

    def __init__(self, source: str, options: WindowOptions, layout: Layout, first: PcmBlock) -> None:
        self.layout = layout
        self.input = SampleClock(first.position, first.sample_rate)
        self._source = source
        self._options = options
        self._size = max(1, round(options.seconds * layout.sample_rate))
        self._hop = max(1, round(options.hop * layout.sample_rate))
        if self._size * layout.channels > _MAX_WINDOW_SAMPLES:
            raise LimitError(f"a window of {options.seconds:g} s at {layout} would be over 1 GiB")
        self._resampler = Resampler(first.sample_rate, *layout)
        self._output = SampleClock(first.position, layout.sample_rate)
        self._pieces: list[Samples] = []  # the latest frames of the output
        self._next = 0  # the frame at which the next window starts
        self._covered = 0  # the frame at which the last one ended
        self._track = first.track  # that of the last window
        self._track_changes: deque[tuple[float, Track | None]] = deque()

    @property
    def next_position(self) -> float:
        return self._output.at(self._next)

    def feed(self, block: PcmBlock) -> Iterator[PcmBlock]:
        if block.sample_rate != self.input.sample_rate:
            resampler = Resampler(block.sample_rate, *self.layout)
            yield from self._add(self._resampler.finish())
            self._resampler, self.input = resampler, SampleClock(self.input.now, block.sample_rate)
        self._note_track(block.track)
        self.input.frames += len(block.samples)
        samples = block.samples if block.channels == self.layout.channels else to_mono(block.samples)
        for piece in self._resampler.feed(samples):
            yield from self._add(piece)

    def finish(self) -> Iterator[PcmBlock]:
        yield from self._add(self._resampler.finish())
        if self._options.last != "drop" and self._output.frames > max(self._next, self._covered):
            rest = self._waiting()
            padding = self._size - len(rest) if self._options.last == "pad" else 0
            yield self._window(np.pad(rest, ((0, padding), (0, 0))), padding)

    def _add(self, piece: Samples) -> Iterator[PcmBlock]:
        self._output.frames += len(piece)
        if len(piece) and self._output.frames > self._next:
            self._pieces.append(piece)
        if self._output.frames >= self._next + self._size:
            samples = self._waiting()
            while len(samples) >= self._size:
                yield self._window(samples[: self._size].copy())
                samples = samples[self._hop :]
            self._pieces = [samples]

    def _waiting(self) -> Samples:
        """The buffered samples, from the start of the next window on."""
        return np.concatenate(self._pieces)[self._next - self._output.frames :]

    def _note_track(self, track: Track | None) -> None:
        """From the blocks, since a buffer or a filter may have dropped the `Track` events."""
        changes = self._track_changes
        if track != (changes[-1][1] if changes else self._track):
            changes.append((max(track.position if track else 0.0, self.input.now), track))
            if len(changes) > _MAX_HELD_EVENTS:
                self._track = changes.popleft()[1]

    def _window(self, samples: Samples, padding: int = 0) -> PcmBlock:
        position, rate = self.next_position, self.layout.sample_rate
        while self._track_changes and self._track_changes[0][0] <= position + _ROUNDING:
            self._track = self._track_changes.popleft()[1]
        window = PcmBlock(samples, rate, position, source=self._source, track=self._track, padding=padding)
        self._covered = self._next + self._size
        self._next += self._hop
        return window
