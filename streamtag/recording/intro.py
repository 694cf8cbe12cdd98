"""Where a station's intro file ends, when the programme follows it in the same format."""

import math

from streamtag.events import Connected, Event, Header, Packet, Problem, TagFound
from streamtag.tags.titles import StationHints, sent_text

TRAILING_TAGS = ("id3v1", "ape", "lyrics3")
_SPLICES = ("stream.bytes_skipped", "mpeg.frame_interrupted")


class Intro:
    """Follows a file that a server plays to each new listener, which opens with an ID3v2 tag of its own."""

    def __init__(self) -> None:
        self.is_playing = False
        self._may_start = self._has_played = False
        self._end = math.inf

    def ends_before(self, event: Event) -> bool:
        """It ends at its stated length, at its closing tag, or where the programme is joined mid-frame.

        A later title also ends it, but that needs no help.
        """
        ends = False
        match event:
            case Connected():
                self.is_playing, self._has_played, self._end = False, False, math.inf
                self._may_start = StationHints.of(event).is_station
            case TagFound("id3v2") if self._may_start:
                self.is_playing |= bool(sent_text(event))
            case TagFound(format) if format in TRAILING_TAGS:
                ends = self._has_played
            case TagFound() if sent_text(event):
                self.is_playing = False
            case Header() if self._may_start:
                self._may_start = False
                self._end = event.position + (event.duration or math.inf)
            case Header():
                ends = True
            case Packet():
                ends, self._has_played = event.position + event.duration / 2 > self._end + 1e-6, True
            case Problem():
                ends = self._has_played and event.code in _SPLICES and self._end == math.inf
        ends &= self.is_playing
        self.is_playing &= not ends
        return ends
