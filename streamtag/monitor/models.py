"""What the monitor is told, and what it keeps."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple

MAX_TEXT_LENGTH = 2000
SECOND_LOOK = "connecting again to check for garbage"
"""The reason of a break that is no outage: the next connection tells how the station is."""


class Observation(NamedTuple):
    """An event of a station, which is its `source`. It is JSON, since it may have come from afar."""

    time: datetime
    event: dict[str, Any]
    worker: str | None = None


@dataclass(frozen=True, slots=True)
class Play:
    id: int
    station: str
    artist: str | None
    title: str | None
    album: str | None
    artwork: str | None
    ad: bool
    text: str
    start: datetime
    end: datetime | None


@dataclass(frozen=True, slots=True)
class Outage:
    id: int
    station: str
    kind: Literal["down", "silence"]
    reason: str
    start: datetime
    end: datetime | None


class JournalEntry(NamedTuple):
    """An entry of the journal, from which the event stream and the webhooks are served."""

    id: int
    type: str
    json: str


@dataclass(frozen=True, slots=True)
class StationConfig:
    name: str
    """Unique in its list. It is the `source` of the station's events, and its key in the history."""
    url: str = field(repr=False)
    encoding: str | None = None
    pattern: str | None = None
    ignore: tuple[str, ...] = ()
    dead_air: float | None = None
    """Seconds of silence that count as an outage; None for no check, which spares decoding."""
