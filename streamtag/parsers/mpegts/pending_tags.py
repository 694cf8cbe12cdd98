"""Timed ID3 tags, held until the audio that they belong to. Muxers send them up to a segment early."""

import math
from collections import deque
from dataclasses import dataclass, replace

from streamtag.events import TagFound
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.output import Output

TICKS = 90_000
WRAP = 1 << 33
_FARTHEST_AHEAD = 15  # seconds; a time beyond that is on another clock than the audio
_MOST_HELD = 8


@dataclass(slots=True)
class _Held:
    tag: TagFound
    timestamp: int
    due: float = math.inf
    """A position, once the audio has told its clock."""


class Schedule:
    def __init__(self, out: Output) -> None:
        self._out = out
        self._held: deque[_Held] = deque()
        self._clock: tuple[int, float] | None = None

    def set_clock(self, timestamp: int, position: float) -> None:
        is_first, self._clock = self._clock is None, (timestamp, position)
        for held in self._held if is_first else ():
            held.due = self._due(held.timestamp)

    def add(self, tag: TagFound, timestamp: int | None) -> None:
        """Without a timestamp it stands where it came. Tags keep their order."""
        held = _Held(tag, timestamp or 0, -math.inf if timestamp is None else self._due(timestamp))
        self._held.append(held)
        if held.due <= self._out.position:
            self.flush()
        elif len(self._held) > _MOST_HELD:
            self._emit(self._out.position)

    def release(self, position: float, duration: float) -> None:
        """The tags that belong before this frame."""
        while self._held and (self._clock is None or self._held[0].due < position + duration / 2):
            self._emit(position)

    def flush(self) -> None:
        while self._held:
            self._emit(self._out.position)

    def _emit(self, position: float) -> None:
        self._out.emit(replace(self._held.popleft().tag, position=position))

    def _due(self, timestamp: int) -> float:
        if self._clock is None:
            return math.inf
        ahead = (timestamp - self._clock[0]) % WRAP / TICKS
        return self._clock[1] + ahead if ahead < _FARTHEST_AHEAD else -math.inf


def seconds_of(frames: bytearray) -> float:
    """How long the frames play that begin in these bytes."""
    at, seconds = 0, 0.0
    while frame := sync.read_header(frames, at):
        at, seconds = at + frame.size, seconds + frame.samples / frame.format.sample_rate
    return seconds
