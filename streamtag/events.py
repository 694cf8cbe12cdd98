"""What parsers and stages emit. A `position` is seconds of audio since the source was opened."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias, TypeVar, cast, get_args

from streamtag.json_values import Serialisable, field_names, json_fields
from streamtag.json_values import jsonable as jsonable

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Fields: TypeAlias = Mapping[str, tuple[str, ...]]
ProblemKind: TypeAlias = Literal["damaged", "truncated", "lost", "limit", "unsupported"]
PROBLEM_KINDS: tuple[ProblemKind, ...] = get_args(ProblemKind)
SkipReason: TypeAlias = Literal["advert", "joined_late", "cut_short", "exists"]
E = TypeVar("E", bound="Event")


@dataclass(frozen=True, slots=True)
class Event(Serialisable):
    """The base of all events, and of your own: make those frozen dataclasses too."""

    type: ClassVar[str] = "event"
    source: str = field(default="", kw_only=True)
    """The name of the source, without credentials."""

    def to_json(self) -> dict[str, Any]:
        """`type`, then the fields by name, ready for `json.dumps`."""
        return {"type": self.type, **json_fields(self)}


@dataclass(frozen=True, slots=True)
class Connected(Event):
    """A server has accepted the request for a stream."""

    type: ClassVar[str] = "connected"
    url: str
    """After redirects and playlists, without credentials."""
    station: str | None = None
    """The name that the station gives itself."""
    headers: Mapping[str, str] = field(default_factory=dict, hash=False)
    live: bool = True
    """Whether it was playing before we came, unlike a file that is served from its start."""


@dataclass(frozen=True, slots=True)
class Disconnected(Event):
    """A connection has ended, or an attempt that will be repeated has failed."""

    type: ClassVar[str] = "disconnected"
    reason: str
    retry_delay: float | None = None
    """Seconds until the next attempt; None when this stream is not tried again."""
    complete: bool = False
    """Whether a download or a playlist has come to its natural end."""


@dataclass(frozen=True, slots=True)
class SourceEnded(Disconnected):
    """The last event of a source in a `PipelineGroup`. Stages finish the source's state, and forget it."""

    type: ClassVar[str] = "source_ended"


@dataclass(frozen=True, slots=True)
class NativeHeader:
    """The base of the headers in `streamtag.native`, each in its own format's terms."""


@dataclass(frozen=True, slots=True)
class Header(Event):
    """The format of the packets that follow. A decoder starts afresh at each one."""

    type: ClassVar[str] = "header"
    container: str
    codec: str
    sample_rate: int
    channels: int
    bitrate: int | None = None
    """Bits a second, where the stream states it."""
    config: tuple[bytes, ...] = field(default=(), repr=False)
    """What a decoder needs before the first packet."""
    position: float = 0.0
    duration: float | None = None
    """Seconds, where the header states it."""
    native: NativeHeader | None = field(default=None, repr=False, hash=False)
    block_align: int | None = field(default=None, kw_only=True, repr=False, compare=False)
    """The bytes in one block, which the decoders of ADPCM, WMA and their like need."""
    bits_per_sample: int | None = field(default=None, kw_only=True, repr=False, compare=False)
    """As coded, where the decoder needs it."""


@dataclass(frozen=True, slots=True)
class Picture:
    """An image embedded in a tag."""

    mime: str
    kind: int
    """The picture type of ID3v2 and FLAC; 3 is the front cover."""
    description: str
    data: bytes = field(repr=False)


@dataclass(frozen=True, slots=True)
class Chapter:
    """A named stretch of the audio, in seconds."""

    title: str | None
    start: float
    end: float | None = None


@dataclass(frozen=True, slots=True)
class NativeTag:
    """The base of the tags in `streamtag.native`, each in its own format's terms."""


@dataclass(frozen=True, slots=True)
class TagFound(Event):
    """A tag, at the place in the stream where it stood."""

    type: ClassVar[str] = "tag"
    format: str
    fields: Fields = field(hash=False)
    """Values by lower-case Vorbis comment name, whatever the format."""
    pictures: tuple[Picture, ...] = ()
    chapters: tuple[Chapter, ...] = ()
    native: NativeTag | None = field(default=None, repr=False, hash=False)
    position: float = 0.0


@dataclass(frozen=True, slots=True)
class Packet(Event):
    """One packet or frame of encoded audio."""

    type: ClassVar[str] = "packet"
    data: bytes = field(repr=False)
    position: float = 0.0
    duration: float = 0.0
    """Seconds that it plays, after trimming."""
    trim_start: int = 0
    """Samples a channel to discard from the start of what it decodes to."""
    trim_end: int = 0
    silence: float = 0.0
    """Seconds of silence to play before it, in place of audio that was lost."""


@dataclass(frozen=True, slots=True, eq=False)
class PcmBlock(Event):
    """Decoded audio."""

    type: ClassVar[str] = "pcm"
    samples: "NDArray[np.float32]" = field(repr=False)
    """Shaped (frames, channels), in WAVE channel order. Full scale is 1, and is not clipped to."""
    sample_rate: int
    position: float = 0.0
    track: "Track | None" = field(default=None, kw_only=True, repr=False)
    """What plays at its start, if `tracks()` came before."""
    padding: int = field(default=0, kw_only=True, repr=False)
    """The frames of zeros that `windows` added at its end."""

    @property
    def channels(self) -> int:
        return int(self.samples.shape[1])

    @property
    def duration(self) -> float:
        return len(self.samples) / self.sample_rate

    def to_json(self) -> dict[str, Any]:
        """The samples are interleaved little-endian float32, so `channels` is given too."""
        values = json_fields(self, samples=self._sample_bytes())
        return {"type": self.type, **values, "channels": self.channels}

    def _sample_bytes(self) -> bytes:
        return self.samples.astype("<f4", copy=False).tobytes()

    def _compared(self) -> tuple[object, ...]:
        """Not `track`, whose time differs each time that the same audio is read."""
        return self.type, self.source, self.sample_rate, self.position, self.channels, self._sample_bytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PcmBlock) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash((self.source, self.position))


@dataclass(frozen=True, slots=True)
class FileStarted(Event):
    """A sink has begun to write a file."""

    type: ClassVar[str] = "file_started"
    path: str
    reason: str | None = None
    """Why the last file could not go on; None for the first."""
    position: float = 0.0


@dataclass(frozen=True, slots=True)
class FileFinished(Event):
    """A recording is whole, under its final name."""

    type: ClassVar[str] = "file_finished"
    path: str
    duration: float
    joined_late: bool = False
    """Whether the track had begun before the recording did."""
    cut_short: bool = False
    position: float = 0.0


@dataclass(frozen=True, slots=True)
class FileSkipped(Event):
    """A track was left out of a recording, as asked. What had been written of it is removed."""

    type: ClassVar[str] = "file_skipped"
    name: str
    """From the template, without the folder or an extension."""
    reason: SkipReason
    position: float = 0.0
    """Where the track began."""


@dataclass(frozen=True, slots=True)
class Level(Event):
    """How loud a stretch of audio is, over all its channels. Full scale is 1."""

    type: ClassVar[str] = "level"
    peak: float
    rms: float
    position: float = 0.0
    duration: float = 0.0

    @property
    def peak_db(self) -> float:
        return _decibels(self.peak)

    @property
    def rms_db(self) -> float:
        return _decibels(self.rms)


@dataclass(frozen=True, slots=True)
class Loudness(Event):
    """EBU R 128's measures of the audio up to `position`. None means too quiet or too short to measure."""

    type: ClassVar[str] = "loudness"
    integrated: float | None
    """In LUFS, of all the audio so far, like `range` and `true_peak`."""
    range: float
    """In LU."""
    true_peak: float | None
    """In dBTP."""
    momentary: float | None = None
    """In LUFS, of the last 0.4 s."""
    short_term: float | None = None
    """In LUFS, of the last 3 s."""
    position: float = 0.0


@dataclass(frozen=True, slots=True)
class Peaks(Event):
    """The outline of a waveform: the largest sample in each of some equal parts. Full scale is 1."""

    type: ClassVar[str] = "peaks"
    values: tuple[float, ...] = field(repr=False)
    position: float = 0.0
    duration: float = 0.0


@dataclass(frozen=True, slots=True)
class Silence(Event):
    """Dead air: once when it has lasted long enough, with no `end`, and again when it ends."""

    type: ClassVar[str] = "silence"
    start: float
    """A position, like `end`."""
    end: float | None = None


@dataclass(frozen=True, slots=True)
class Problem(Event):
    """Damage or loss that was survived."""

    type: ClassVar[str] = "problem"
    kind: ProblemKind
    message: str
    offset: int | None = None
    """The byte where it began, not counting ICY metadata; each connection starts at 0."""
    code: str = field(default="", kw_only=True, compare=False)
    """Which problem it is, such as `ogg.pages_missing`. Unlike the message, it never changes."""

    def __post_init__(self) -> None:
        if not self.code:
            object.__setattr__(self, "code", self.kind)


@dataclass(frozen=True, slots=True)
class RtpStatistics(Event):
    """The totals for one RTP sender so far, as RFC 3550 defines them."""

    type: ClassVar[str] = "rtp_statistics"
    ssrc: int
    received: int
    """Datagrams, including duplicates and those that came too late to be played."""
    lost: int
    jitter: float
    """The interarrival jitter, in seconds."""
    position: float = 0.0


@dataclass(frozen=True, slots=True)
class Track(Event):
    """Something new has started to play."""

    type: ClassVar[str] = "track"
    artist: str | None
    title: str | None
    album: str | None = None
    artwork: str | None = None
    """The URL of an image. streamtag never fetches it."""
    ad: bool = False
    text: str = ""
    """The title as it was sent."""
    time: datetime = field(default_factory=lambda: datetime.now(UTC))
    position: float = 0.0
    listeners: int | None = field(default=None, kw_only=True)
    """How many there were when it was first seen, if a status document says so."""


@dataclass(frozen=True, slots=True)
class TrackEnded(Event):
    """An advert has ended with no new `Track`, or a tagged file such as an intro. What plays is unknown."""

    type: ClassVar[str] = "track_ended"
    position: float = 0.0


def changed(event: E, **changes: object) -> E:
    """Like `dataclasses.replace`, but faster, and safe for a user's class with any constructor."""
    copy = object.__new__(type(event))
    for name in field_names(cast(Any, type(event))):
        object.__setattr__(copy, name, changes[name] if name in changes else getattr(event, name))
    for name, value in getattr(event, "__dict__", {}).items():
        vars(copy).setdefault(name, value)
    return copy


def with_source(event: E, source: str) -> E:
    if isinstance(event, PcmBlock) and event.track:
        return changed(event, source=source, track=changed(event.track, source=source))
    return changed(event, source=source)


def _decibels(amplitude: float) -> float:
    return 20 * math.log10(amplitude) if amplitude > 0 else -math.inf
