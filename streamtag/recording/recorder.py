"""Recording any number of sources into one folder. Every call blocks."""

from collections import deque
from collections.abc import Callable, Iterable

from streamtag.errors import StreamtagError
from streamtag.events import Connected, Event, FileFinished, FileSkipped, Header, Packet, Problem, SourceEnded
from streamtag.recording.audio_check import AudioCheck
from streamtag.recording.cuts import Cut, CutShifter, Step
from streamtag.recording.options import RecordingOptions
from streamtag.recording.period_clock import PeriodClock
from streamtag.recording.splitter import TrackSplitter
from streamtag.recording.writers import PeriodWriter, TrackWriter

_NO_PACKETS = (
    "there is nothing to record: no packets come (record needs packets=True, and to be before decode)"
)
_ENDED = "the recording has ended"


class _SourceRecorder:
    """Joins the parts that record one source. Steps wait in `steps` until `Recorder` has them written."""

    def __init__(self, source: str, options: RecordingOptions, emit: Callable[[Event], None]) -> None:
        self.steps: deque[Step] = deque()
        self.splitter = TrackSplitter(options, self._put, emit)
        self.writer = (PeriodWriter if options.every else TrackWriter)(source, options, emit)
        self.is_live = False
        self._every = options.every
        self._clock: PeriodClock | None = None
        self._shifter = CutShifter(options.shift) if options.shift else None

    def _put(self, step: Step) -> None:
        if self._every and isinstance(step, Packet):
            self._clock = self._clock or PeriodClock(self._every, live=self.is_live)
            if start := self._clock.see(step):
                self._put(start)
        elif isinstance(step, Cut) and not step.span:
            self._clock = None
        if self._shifter:
            self.steps += self._shifter.feed(step)
        else:
            self.steps.append(step)


class Recorder:
    """Hands each event to its source's recorder, and collects the events to pass on."""

    def __init__(self, options: RecordingOptions) -> None:
        self._options = options
        self._sources: dict[str, _SourceRecorder] = {}
        self._starts: dict[str, float | None] = {}
        """By source, where packets should have begun; None once they have."""
        self._audio_check = AudioCheck()
        self._paused = self._has_failed = False
        self.waiting: deque[Event] = deque()
        """The events that have yet to be recorded."""
        self._is_split = False
        """Whether the first of them has been through its splitter."""
        self._done: list[Event] = []
        self._outcomes: list[FileFinished | FileSkipped] = []

    @property
    def has_work(self) -> bool:
        return bool(self.waiting) or self._paused

    def work(self) -> None:
        """Record the waiting events. Pause when a file is finished, in case the consumer wants no more."""
        self._paused, self._has_failed = False, True
        while self.waiting and self._record(event := self.waiting[0]):
            self._emit(self.waiting.popleft())
            self._expect_packets(event)
            if isinstance(event, SourceEnded):
                del self._sources[event.source]
                self._starts.pop(event.source, None)
        for source in self._sources.values():
            self._write(source)
            source.writer.flush()
        self._has_failed = False
        if self._audio_check.seconds_left <= 0:
            raise self._audio_check.error()

    def end(self) -> None:
        """The input has come to its natural end. `work` then finishes the files."""
        if self._audio_check.has_begun and not self._audio_check.has_audio:
            raise self._audio_check.error()
        for source in self._sources.values():
            source.splitter.stop(_ENDED, cut_short=False)
        self.work()

    def break_off(self) -> None:
        """Finish every file that can be, and then raise the first failure."""
        failures = []
        while self._sources:
            source = self._sources.popitem()[1]
            source.splitter.stop(_ENDED, cut_short=True)
            if self._paused or self._has_failed:
                source.writer.wind_down()
            while source.steps:
                try:
                    source.writer.apply(source.steps.popleft())
                except StreamtagError as error:
                    failures.append(error)
                    source.writer.wind_down()
        if failures:
            raise failures[0]

    def take_events(self) -> list[Event]:
        events, self._done = self._done, []
        return events

    def take_outcomes(self) -> Iterable[FileFinished | FileSkipped]:
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def _record(self, event: Event) -> bool:
        """False if it must be tried again after the pause."""
        if (source := self._sources.get(event.source)) is None:
            source = self._sources[event.source] = _SourceRecorder(event.source, self._options, self._report)
        if not self._is_split:
            source.splitter.see(event)
            if isinstance(event, Connected):
                source.is_live = event.live
        self._write(source)
        self._is_split = bool(source.steps)
        return not source.steps

    def _write(self, source: _SourceRecorder) -> None:
        steps = source.steps
        while steps and not (self._paused and isinstance(steps[0], Packet)):
            source.writer.apply(steps.popleft())

    def _emit(self, event: Event) -> None:
        self._done.append(event)
        if not self._audio_check.has_audio:
            self._audio_check.see(event)

    def _report(self, event: Event) -> None:
        self._emit(event)
        if isinstance(event, FileFinished | FileSkipped):
            self._outcomes.append(event)
            self._paused |= isinstance(event, FileFinished)

    def _expect_packets(self, event: Event) -> None:
        """Emit one `Problem` if the position advances and no packets come."""
        if isinstance(event, Packet):
            self._starts[event.source] = None
        elif isinstance(event, Header):
            self._starts.setdefault(event.source, event.position)
        elif (start := self._starts.get(event.source)) is not None and getattr(event, "position", 0) > start:
            self._starts[event.source] = None
            self._emit(Problem("unsupported", _NO_PACKETS, source=event.source, code="record.no_packets"))
