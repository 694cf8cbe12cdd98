"""Recording any number of sources into one folder. Every call blocks."""

from collections import deque
from collections.abc import Iterable

from streamtag.errors import StreamtagError
from streamtag.events import Event, FileFinished, Header, Packet, Problem, SourceEnded
from streamtag.recording.splitter import RecordingOptions, TrackSplitter

_NO_PACKETS = (
    "there is nothing to record: no packets come (record needs packets=True, and to be before decode)"
)


class Recorder:
    """Hands each event to its source's `TrackSplitter`, and collects the events to pass on."""

    def __init__(self, options: RecordingOptions) -> None:
        self._options = options
        self._splitters: dict[str, TrackSplitter] = {}
        self._starts: dict[str, float | None] = {}
        """By source, where packets should have begun; None once they have."""
        self._paused = False
        self.waiting: deque[Event] = deque()
        """The events that have yet to be recorded."""
        self._done: list[Event] = []
        self._finished: list[FileFinished] = []

    def work(self) -> None:
        """Record the waiting events. Pause when a file is finished, in case the consumer wants no more."""
        self._paused = False
        while self.waiting:
            event = self.waiting[0]
            if (splitter := self._splitters.get(event.source)) is None:
                splitter = self._splitters[event.source] = TrackSplitter(
                    event.source, self._options, self._emit
                )
            splitter.see(event)
            if isinstance(event, Packet):
                if self._paused:
                    break
                splitter.write(event)
            self._done.append(self.waiting.popleft())
            self._expect_packets(event)
            if isinstance(event, SourceEnded):
                del self._splitters[event.source]
                self._starts.pop(event.source, None)
        for splitter in self._splitters.values():
            splitter.flush()

    def close(self, *, cut_short: bool) -> None:
        """Finish every file that can be, and then raise the first failure."""
        failures = []
        while self._splitters:
            try:
                self._splitters.popitem()[1].stop("the recording has ended", cut_short=cut_short)
            except StreamtagError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def take_events(self) -> list[Event]:
        events, self._done = self._done, []
        return events

    def take_finished(self) -> Iterable[FileFinished]:
        finished, self._finished = self._finished, []
        return finished

    def _emit(self, event: Event) -> None:
        self._done.append(event)
        if isinstance(event, FileFinished):
            self._finished.append(event)
            self._paused = True

    def _expect_packets(self, event: Event) -> None:
        """Emit one `Problem` if the position advances and no packets come."""
        if isinstance(event, Packet):
            self._starts[event.source] = None
        elif isinstance(event, Header):
            self._starts.setdefault(event.source, event.position)
        elif (start := self._starts.get(event.source)) is not None and getattr(event, "position", 0) > start:
            self._starts[event.source] = None
            self._emit(Problem("unsupported", _NO_PACKETS, source=event.source, code="record.no_packets"))
