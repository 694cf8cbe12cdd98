"""Noticing that a recording has nothing to write."""

import math
import time

from streamtag.errors import FormatError
from streamtag.events import Connected, Event, Header, Packet, PcmBlock, Problem, SourceEnded, TagFound

_SECONDS_TO_FIRST_PACKET = 15.0
_TITLES_ONLY = ("icy.titles_only", "mpegts.titles_only")


class AudioCheck:
    """Follows what `record` emits until a packet has been accepted, to say why none was."""

    def __init__(self) -> None:
        self.has_audio = False
        self.has_only_titles = False
        """Whether a parser has given up on the audio."""
        self._seen: Header | TagFound | None = None
        self._problem: Problem | None = None
        self._live = self._drops_next = False
        self._deadline = math.inf

    def see(self, event: Event) -> None:
        match event:
            case Packet():
                self.has_audio, self._drops_next = self.has_audio or not self._drops_next, False
            case PcmBlock():
                self.has_audio = True  # for later stages; `record.no_packets` reports the mistake
            case SourceEnded() if self._seen and self._seen.source == event.source:
                self._seen, self._problem, self._deadline = None, None, math.inf  # its group goes on
            case Connected():
                self._live = event.live
            case Header() | TagFound():
                if not isinstance(self._seen, Header):
                    self._seen = event
                if self._live:
                    self._deadline = min(self._deadline, time.monotonic() + _SECONDS_TO_FIRST_PACKET)
            case Problem():
                self._drops_next = event.code == "record.packet_dropped"
                if not self.has_only_titles and (event.kind != "truncated" or not self._problem):
                    self._problem = event
                self.has_only_titles |= event.code in _TITLES_ONLY

    @property
    def has_begun(self) -> bool:
        """Whether there was a header or a tag, after which audio is due."""
        return self._seen is not None

    @property
    def seconds_left(self) -> float:
        """Until a live stream's first packet is overdue."""
        return math.inf if self.has_audio else self._deadline - time.monotonic()

    def error(self) -> FormatError:
        reason = "there was no audio to record"
        if self._problem:
            reason += f": {self._problem.message}"
        elif isinstance(self._seen, Header):
            reason += f": a header of {self._seen.codec} in {self._seen.container} came, but no packets"
        elif self._seen:
            reason += ": only tags or titles came"
        error = FormatError(reason)
        error.source = last.source if (last := self._problem or self._seen) else ""
        return error
