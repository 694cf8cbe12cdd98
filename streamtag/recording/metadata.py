"""What is known of a recording, for its name and its tags."""

from dataclasses import dataclass
from datetime import datetime

from streamtag.events import Picture, TagFound, Track

LARGEST_TAG = 1 << 27  # half of what the size field of ID3v2 can say


@dataclass(frozen=True, slots=True)
class TrackMetadata:
    """Everything that goes into a recording's name and tags."""

    track: Track | None
    tags: tuple[TagFound, ...]
    """The stream's tags that describe this track."""
    station: str | None
    source: str
    time: datetime
    number: int
    joined_late: bool
    cut_short: bool = True
    """True until the track is known to have ended, so that a file which is never finished says so."""

    @property
    def names(self) -> dict[str, str]:
        """The artist, title and album, as far as they are known."""
        parts = {part: getattr(self.track, part, None) for part in ("artist", "title", "album")}
        return {part: value for part, value in parts.items() if value}

    @property
    def marks(self) -> dict[str, str]:
        """streamtag's own fields. Each is one digit, so that a tag keeps its size when they change."""
        marks = {"JOINED_LATE": str(int(self.joined_late)), "CUT_SHORT": str(int(self.cut_short))}
        return marks | ({"ADVERT": "1"} if self.track and self.track.ad else {})

    @property
    def pictures(self) -> tuple[Picture, ...]:
        return tuple(dict.fromkeys(picture for tag in self.tags for picture in tag.pictures))

    @property
    def fields(self) -> dict[str, tuple[str, ...]]:
        """The fields of the stream's tags, with the track's artist, title and album taking precedence."""
        own = {name: values for tag in reversed(self.tags) for name, values in tag.fields.items()}
        station = {"radiostation": (self.station,)} if self.station else {}
        for name, value in self.names.items():
            if ", ".join(own.get(name, ())) != value:  # a track joins several artists into one
                own[name] = (value,)
        return station | own
