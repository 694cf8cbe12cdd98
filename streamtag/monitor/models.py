"""What the monitor is told, and what it keeps."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

LONGEST_TEXT = 2000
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


class Announcement(NamedTuple):
    """An entry of the journal, from which the event stream and the webhooks are served."""

    id: int
    type: str
    json: str
