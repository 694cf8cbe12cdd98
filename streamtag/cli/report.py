"""Printing connections and problems on standard error."""

from collections import defaultdict
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from streamtag.cli.terminal import note
from streamtag.events import Connected, Disconnected, Event, Header, Problem, TagFound
from streamtag.pipeline import Stage, stage

_HELD_PROBLEMS = 20


@dataclass
class _SourceState:
    station: str | None = None
    connected: bool = False
    greeted: bool = False
    playing: bool = False
    held: list[Problem] = field(default_factory=list)


class Reporter:
    """Notes connections and problems on standard error.

    A source's problems are held until it plays, so that one which fails at once prints a single line.
    """

    def __init__(self, *, several: bool = False, greet: bool = True) -> None:
        self._several = several
        self._greet = greet
        self._sources: defaultdict[str, _SourceState] = defaultdict(_SourceState)

    def label(self, source: str) -> str:
        """The station's own name, unless another has it too."""
        station = self._sources[source].station
        unique = sum(other.station == station for other in self._sources.values()) == 1
        return station if station and unique else source

    def stage(self) -> Stage[Event, Event]:
        """Reports item by item, so that its notes keep their order with what later stages print."""

        @stage
        async def report(events: AsyncIterator[Event]) -> AsyncIterator[Event]:
            async for event in events:
                self.see(event)
                yield event

        return report

    def see(self, event: Event) -> None:
        state = self._sources[event.source]
        match event:
            case Connected():
                state.station, state.connected, state.greeted = event.station, True, False
            case Disconnected(reason, 0):
                self._note(event, f"{reason}; listening on")
            case Disconnected(reason, float(delay)):
                self._note(event, f"{reason}; trying again in {delay:.1f} s")
            case Problem("truncated") if state.connected:
                pass  # a live stream always ends inside something
            case Problem() if state.playing or event.offset is None:
                self._note_problem(event)
            case Problem() if len(state.held) < _HELD_PROBLEMS:
                state.held.append(event)
            case Header() | TagFound():
                self._playing(event, state)

    def _playing(self, event: Header | TagFound, state: _SourceState) -> None:
        state.playing = True
        while state.held:
            self._note_problem(state.held.pop(0))
        if isinstance(event, TagFound) and event.format != "status":
            return
        if self._greet and state.connected and not state.greeted:
            state.greeted, audio = True, "titles from the status document"
            if isinstance(event, Header):
                audio = describe(event.codec, event.sample_rate, event.channels, event.bitrate)
            self._note(event, f"connected{f' to {state.station}' if state.station else ''}: {audio}")

    def _note_problem(self, problem: Problem) -> None:
        place = "" if problem.offset is None else f" (at byte {problem.offset})"
        self._note(problem, f"warning: {problem.message}{place}")

    def _note(self, event: Event, text: str) -> None:
        note(f"{event.source}: {text}" if self._several else text)


def describe(codec: str, sample_rate: int | None, channels: int | None, bitrate: int | None) -> str:
    parts = (
        codec,
        sample_rate and f"{sample_rate / 1000:g} kHz",
        channels and {1: "mono", 2: "stereo"}.get(channels, f"{channels} channels"),
        bitrate and f"{bitrate / 1000:.0f} kbit/s",
    )
    return ", ".join(part for part in parts if part)
