"""What a parser writes to: its events, the position in the audio, and the totals that a probe reports."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from streamtag.errors import check_type
from streamtag.events import (
    PROBLEM_KINDS,
    Chapter,
    Event,
    Header,
    NativeHeader,
    NativeTag,
    Packet,
    Picture,
    Problem,
    ProblemKind,
    TagFound,
)
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.packets import make_packet
from streamtag.tags.charset_history import CharsetHistory
from streamtag.tags.common import common_fields

if TYPE_CHECKING:
    from streamtag.parsers.ffmpeg.job import Job
    from streamtag.parsers.reader import Parse
    from streamtag.parsers.spool import SpoolJob

_WORTH_FETCHING = 128 * 1024
_WORTH_MEASURING = 16 << 20


class Pause:
    """A job with nothing to do: the driver only takes the events, and lets other tasks run."""


ParserJob: TypeAlias = "Job | SpoolJob | Pause"


class ParserSettings(NamedTuple):
    """The caller's arguments that hold for every format."""

    source: str = ""
    encoding: str | None = None
    limits: Limits = DEFAULT_LIMITS
    charset_history: CharsetHistory | None = None
    """Shared by all the parsers of one source. A probe has none."""


class ParseMode(NamedTuple):
    """How much of the input is wanted. A parser may use this to save work."""

    packets: bool = True
    probing: bool = False
    """Whether only tags and properties are wanted, from as few bytes as will give them."""
    verifying: bool = False
    """Whether a probe is to read all the audio, and check its checksums."""
    is_remote: bool = False
    """Whether a seek can cost an HTTP request."""
    ffmpeg_demuxers: bool | None = None
    """Whether the caller allows them. None if whoever drives the parser cannot run a `Job`."""

    def is_expensive(self, end: int | None, start: int) -> bool:
        """Whether reading from `start` to `end` would be a download that ranges are there to avoid."""
        return self.is_remote and not self.verifying and end is not None and end - start > _WORTH_FETCHING


class StreamClock:
    """The position in the audio, in seconds."""

    __slots__ = ("_origin", "_rate", "_samples", "estimate", "may_estimate", "position")

    def __init__(self, position: float) -> None:
        self.position = self._origin = position
        self._rate, self._samples = 1, 0.0
        self.may_estimate = False
        """Whether frames need not be walked, since neither packets nor an exact position are wanted."""
        self.estimate: Callable[[int], float] | None = None
        """Set while frames are skimmed: the position at a byte offset."""

    def restart(self, sample_rate: int) -> None:
        self._origin, self._rate, self._samples = self.position, sample_rate or 1, 0.0

    def advance(self, seconds: float) -> None:
        """Counts in samples since `restart`, so that rounding does not add up."""
        samples = seconds * self._rate
        whole = round(samples)
        self._samples += whole if abs(samples - whole) < 1e-6 else samples
        self.position = self._origin + self._samples / self._rate


@dataclass(slots=True)
class Totals:
    """What a probe learns after the `Header` has gone out. It overrules the `Header` in a `Summary`."""

    duration: float | None = None
    audio_size: int | None = None
    """In bytes. A bitrate that is not stated is worked out from it."""
    variable_bitrate: bool = False
    """Whether the header's bitrate was only that of the first frame."""
    native: NativeHeader | None = None
    estimated: bool = False
    """Whether the duration was extrapolated from part of the audio, and neither stated nor counted."""


class Output:
    """Where a parser reports what it finds. An event that has been added is never changed or taken back."""

    __slots__ = (
        "_events", "can_pause", "charset_history", "clock", "encoding", "job", "limits", "mode", "offset",
        "packet_bytes", "problem_count", "recognised", "settings", "source", "totals",
    )  # fmt: skip

    def __init__(self, settings: ParserSettings, mode: ParseMode, position: float = 0.0) -> None:
        self.settings = settings
        self.source, self.encoding, self.limits, self.charset_history = settings
        self.mode = mode
        self.clock = StreamClock(position)
        self.totals = Totals()
        self.offset: int | None = 0
        """The start of the tag or page being read, for problems that name no offset of their own."""
        self.recognised = False
        """Whether there has been any event other than a problem."""
        self.problem_count = 0
        self.packet_bytes = 0
        """The size of all that was given to `packet`."""
        self.job: ParserJob | None = None
        """Set while the parser is paused, until whoever drives it has run this."""
        self.can_pause = False
        """Whether whoever drives the parser runs jobs."""
        self._events: list[Event] = []

    # Public: docs/own-formats.md describes these.

    @property
    def position(self) -> float:
        """Seconds of audio so far."""
        return self.clock.position

    def header(
        self,
        container: str,
        codec: str,
        sample_rate: int,
        channels: int,
        *,
        bitrate: int | None = None,
        config: tuple[bytes, ...] = (),
        duration: float | None = None,
        native: NativeHeader | None = None,
        block_align: int | None = None,
        bits_per_sample: int | None = None,
    ) -> None:
        """Add a `Header` for the packets that follow."""
        if not (isinstance(sample_rate, int) and isinstance(channels, int)):
            raise TypeError("sample_rate and channels must be whole numbers")
        self.clock.restart(sample_rate)
        properties = container, codec, sample_rate, channels, bitrate, config
        self.emit(
            Header(
                *properties,
                self.clock.position,
                duration,
                native,
                source=self.source,
                block_align=block_align,
                bits_per_sample=bits_per_sample,
            )
        )

    def tag(
        self,
        format: str,
        fields: Mapping[str, str | Iterable[str]],
        *,
        pictures: Iterable[Picture] = (),
        chapters: Iterable[Chapter] = (),
        native: NativeTag | None = None,
    ) -> None:
        """Add a `TagFound`. Field names are made lower case, and empty values are left out."""
        entries = []
        for name, values in fields.items():
            for value in (values,) if isinstance(values, str | bytes) else values:
                check_type(f"the field {name!r}", value, str, "text")
                entries.append((name, value))
        contents = common_fields(entries), tuple(pictures), tuple(chapters), native
        self.emit(TagFound(format, *contents, self.clock.position, source=self.source))

    def packet(self, data: bytes, duration: float, *, trim_start: int = 0, trim_end: int = 0) -> None:
        """Add a `Packet`, if packets are wanted, and move on by the `duration` seconds that it plays."""
        if type(data) is not bytes:
            data = bytes(memoryview(data))
        position = self.clock.position
        self.advance(duration)
        self.packet_bytes += len(data)
        if self.mode.packets:
            self._events.append(make_packet(data, position, duration, trim_start, trim_end, self.source))

    def advance(self, seconds: float) -> None:
        """Move on past audio that gives no packets, because it was lost or skipped."""
        if seconds < 0:
            raise ValueError("a duration must not be negative")
        self.clock.advance(seconds)

    def problem(self, kind: ProblemKind, message: str, offset: int | None = None, *, code: str = "") -> None:
        """Add a `Problem`."""
        if kind not in PROBLEM_KINDS:
            raise ValueError(f"the kind of a problem is one of {', '.join(PROBLEM_KINDS)}, not {kind!r}")
        self.problem_count += 1
        offset = self.offset if offset is None else offset
        self._events.append(Problem(kind, message, offset, code=code, source=self.source))

    def set_totals(self, duration: float, *, audio_size: int | None = None, estimated: bool = False) -> None:
        """Give a probe the seconds and the bytes of all the audio, in place of what it would add up."""
        if not 0 <= duration < math.inf:
            raise ValueError("a duration must be finite, and not negative")
        totals = self.totals
        totals.duration, totals.audio_size, totals.estimated = duration, audio_size, estimated

    # Shortcuts for the built-in parsers.

    def emit(self, event: Event) -> None:
        """Add a header, a tag or a packet that is already made."""
        self.recognised = True
        self._events.append(event)

    def extend(self, packets: Iterable[Packet]) -> None:
        self._events += packets

    def run(self, job: ParserJob) -> "Parse[None]":
        """Pause until the driver has run the job for one step."""
        self.job = job
        while self.job:
            yield 0

    def pause(self) -> "Parse[None]":
        """Between the steps of long work that needs no more input, so that the event loop is not held."""
        if self.can_pause:
            yield from self.run(Pause())

    def can_measure(self, size: int) -> bool:
        """Whether a probe may go back over so many of the input's last bytes, to correct a duration."""
        return size <= min(_WORTH_MEASURING, self.limits.tail_bytes) and not self.mode.is_expensive(size, 0)

    def skipped(self, start: int, end: int) -> None:
        message = f"skipped {end - start} damaged or foreign bytes"
        if end - start < self.limits.junk_bytes:
            self.problem("damaged", message, start, code="stream.bytes_skipped")
        else:
            self.problem("damaged", message, start, code="stream.garbage")

    def length_is_unknown(self, container: str, offset: int) -> None:
        message = f"the length of this {container} file cannot be known without reading all of it"
        self.problem("unsupported", message, offset, code="probe.duration_unknown")

    def cut_short(self, held: float, stated: float, offset: int) -> None:
        """Once `totals.audio_size` is set: the audio lasts only `held` of the `stated` seconds."""
        message = f"the file holds about {held:.1f} of {stated:.1f} s of audio"
        self.problem("truncated", message, offset, code="stream.audio_cut")
        # The duration stays as stated, so the size must be that of the whole for the bitrate to be right.
        size = self.totals.audio_size
        self.totals.audio_size = round(size * stated / held) if size and held else None

    # For whoever drives the parser.

    def take(self) -> list[Event]:
        """The events added since the last call."""
        events, self._events = self._events, []
        return events
