"""The marks that stand between a source's packets on their way to the files, and moving them in time."""

from collections import deque
from dataclasses import dataclass, replace
from typing import TypeAlias

from streamtag.events import Header, Packet, TagFound, Track

_MOST_HELD_BYTES = 64 << 20
_PACKET_OVERHEAD = 256  # so that empty packets count too
_MOST_HELD_CUTS = 256


@dataclass(frozen=True, slots=True)
class TrackSpan:
    """Describes the audio from one cut to the next. Alone among the packets, it corrects the current one."""

    header: Header
    track: Track | None
    tags: tuple[TagFound, ...]
    station: str | None
    joined_late: bool
    awaits_title: bool
    """Whether a title may still come that names the audio so far."""

    @property
    def is_advert(self) -> bool:
        return self.track is not None and self.track.ad


@dataclass(frozen=True, slots=True)
class Cut:
    """Ends one span, and starts the next."""

    reason: str
    span: TrackSpan | None
    """None if nothing follows that can be recorded."""
    cut_short: bool = False
    is_forced: bool = False
    """Whether the audio itself breaks here, so that the cut cannot move."""


@dataclass(frozen=True, slots=True)
class PeriodStart:
    """The next packet is the first of a file by the clock."""

    time: float
    """In seconds since the epoch."""
    joined_late: bool = False


Step: TypeAlias = Packet | Cut | TrackSpan | PeriodStart


class CutShifter:
    """Moves cuts later by holding them back, or earlier by holding the audio, never past a forced cut."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._held: deque[tuple[float, Step]] = deque()
        """Each with the reading of `_clock` at which it goes on."""
        self._held_bytes = 0
        self._clock = 0.0
        self._at_late_start = False
        """Whether a span was joined late, and none of its audio has gone on."""

    def feed(self, step: Step) -> list[Step]:
        return self._earlier(step) if self._seconds < 0 else self._later(step)

    def _later(self, step: Step) -> list[Step]:
        steps: list[Step] = []
        match step:
            case Cut(is_forced=True):
                self._held.clear()  # their audio would have begun after this
            case Cut():
                self._held.append((self._clock + self._seconds, step))
                return []
            case TrackSpan() if self._held:
                self._held.append((self._held[-1][0], step))
                return []
            case Packet():
                middle = self._clock + step.silence + step.duration / 2
                while self._held and (self._held[0][0] <= middle or len(self._held) > _MOST_HELD_CUTS):
                    steps.append(self._held.popleft()[1])
                self._clock += step.silence + step.duration
        return [*steps, step]

    def _earlier(self, step: Step) -> list[Step]:
        steps: list[Step] = []
        match step:
            case Cut(is_forced=True):
                steps = [held for _, held in self._held]
                self._held.clear()
                self._held_bytes = 0
                self._at_late_start = step.span is not None and step.span.joined_late
                return [*steps, step]
            case Cut(span=TrackSpan() as span) if self._at_late_start:
                return [replace(step, span=replace(span, joined_late=True))]
            case Cut() | TrackSpan():
                return [step]
            case PeriodStart():
                self._held.append((self._clock - self._seconds, step))
            case Packet():
                self._clock += step.silence + step.duration
                self._held.append((self._clock - step.duration / 2 - self._seconds, step))
                self._held_bytes += len(step.data) + _PACKET_OVERHEAD
        while self._held and (self._held[0][0] <= self._clock or self._held_bytes > _MOST_HELD_BYTES):
            steps.append(held := self._held.popleft()[1])
            if isinstance(held, Packet):
                self._held_bytes -= len(held.data) + _PACKET_OVERHEAD
                self._at_late_start = False
        return steps
