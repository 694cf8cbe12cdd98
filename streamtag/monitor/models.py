"""The monitor's types: what it watches, what it observes, and what it stores and serves."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self, TypeAlias

from streamtag.events import Disconnected, Event, Silence

MAX_TEXT_LENGTH = 2000

TitleSource: TypeAlias = Literal["stream", "status"]
Status: TypeAlias = Literal["connecting", "up", "silence", "down", "unassigned"]
OutageKind: TypeAlias = Literal["down", "silence"]
EntryType: TypeAlias = Literal["play", "outage", "station", "reload"]


@dataclass(frozen=True, slots=True)
class StationConfig:
    """A row of a station list. `encode_station` makes the work queue's message and key of it."""

    name: str
    """Unique in its list. It is the `source` of the station's events, and its key in the history."""
    url: str = field(repr=False)
    encoding: str | None = None
    pattern: str | None = None
    ignore: tuple[str, ...] = ()
    dead_air: float | None = None
    """Seconds of silence that count as an outage. With None there is no check, and no decoding."""
    titles: TitleSource = "stream"
    insecure: bool = False


@dataclass(frozen=True, slots=True)
class Recheck(Disconnected):
    """The monitor has closed a connection that looked like garbage, and connects again at once.

    This is not an outage. The next connection shows whether the station is up.
    """


@dataclass(frozen=True, slots=True)
class DeadAir(Silence):
    """The start of a silence, which is detected only after it has lasted `duration` seconds."""

    duration: float = 0.0


class Observation(NamedTuple):
    """An event of the station that is its `source`, with when it happened and which worker saw it.

    The history uses `Header`, `Track`, `TrackEnded`, `Disconnected`, `Recheck`, `DeadAir`, and the `Silence`
    that ends it. `Connected` stands for the `Header` of a station that is watched without audio.
    Any other event shows only that the station is being watched.
    """

    time: datetime
    event: Event
    worker: str | None = None


@dataclass(frozen=True, slots=True)
class Play:
    """A track as the history keeps it. `end` is None while it plays."""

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

    def to_json(self) -> dict[str, Any]:
        """The same as `jsonable` gives, but faster: this runs for every title, and for every station."""
        return {
            "id": self.id,
            "station": self.station,
            "artist": self.artist,
            "title": self.title,
            "album": self.album,
            "artwork": self.artwork,
            "ad": self.ad,
            "text": self.text,
            "start": _utc_text(self.start),
            "end": self.end and _utc_text(self.end),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        times = {key: data[key] and datetime.fromisoformat(data[key]) for key in ("start", "end")}
        return cls(**{**data, **times})


@dataclass(frozen=True, slots=True)
class Outage:
    """A time when a station was down or silent. `end` is None while it lasts."""

    id: int
    station: str
    kind: OutageKind
    reason: str
    start: datetime
    end: datetime | None


class StationState(NamedTuple):
    """How a station is now. It is a tuple because every event copies and compares it."""

    name: str
    url: str
    """Without secrets."""
    status: Status
    since: datetime
    """When the status last changed."""
    reason: str | None = None
    codec: str | None = None
    bitrate: int | None = None
    worker: str | None = None
    playing: Play | None = None
    last_event_ms: int = 0
    """The time of its newest event. The API does not show it."""

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "url": self.url,
            "status": self.status,
            "since": _utc_text(self.since),
            "reason": self.reason,
            "codec": self.codec,
            "bitrate": self.bitrate,
            "worker": self.worker,
            "playing": self.playing and self.playing.to_json(),
        }


@dataclass(frozen=True, slots=True)
class WorkerState:
    """A worker as the API shows it."""

    name: str
    capacity: int
    stations: int
    dropped: int
    seen: datetime
    late: bool


class JournalEntry(NamedTuple):
    """An event for the event stream and the webhooks. It is serialised once, and sent as it is stored."""

    id: int
    type: EntryType
    json: str

    def station(self) -> str:
        """The name of the station, for a play or an outage."""
        return str(json.loads(self.json)["station"])


def _utc_text(time: datetime) -> str:
    """The history's times are all in UTC, so this can skip the conversion that `jsonable` makes."""
    return time.isoformat("T", "milliseconds").replace("+00:00", "Z")
