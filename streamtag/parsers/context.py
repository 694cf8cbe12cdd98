"""What the parsers of one stream share: its settings, its clock and the events found so far."""

from collections.abc import Callable
from dataclasses import dataclass, field

from streamtag.events import Event, Header, NativeHeader, Problem, ProblemKind, TagFound
from streamtag.limits import Limits

_WORTH_FETCHING = 128 * 1024


@dataclass(slots=True)
class Context:
    source: str
    packets: bool
    encoding: str | None
    limits: Limits
    position: float = 0.0

    events: list[Event] = field(default_factory=list)
    recognised: bool = False
    """Whether a header or a tag has been found."""
    problems: int = 0
    offset: int | None = 0
    """The start of the tag or page being read, for problems that name no offset of their own."""
    may_skim: bool = False
    """Whether frames need not be walked, since neither packets nor an exact position are wanted."""
    estimate: Callable[[int], float] | None = None
    """Set while frames are skimmed: the position at a byte offset."""
    next_tag_at: int | None = None
    """Where an ID3v2 tag's SEEK frame says that the next one is."""

    probing: bool = False
    """Whether only tags and properties are wanted, from as few bytes as will give them."""
    is_remote: bool = False
    """Whether bytes are dear, so that a probe had better leave a property unknown than read them all."""
    verifying: bool = False
    """Whether a probe is to read all the audio, and check its checksums."""
    duration: float | None = None
    """For a probe, where the `Header` could not state it."""
    audio_size: int | None = None
    """For a probe: the bytes of audio, from which a bitrate that is not stated is worked out."""

    def found(self, event: Header | TagFound) -> None:
        self.recognised = True
        self.events.append(event)

    def announce(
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
    ) -> None:
        """A `Header`, here."""
        properties = container, codec, sample_rate, channels, bitrate, config
        self.found(Header(*properties, self.position, duration, native, source=self.source))

    def problem(self, kind: ProblemKind, message: str, offset: int | None = None, *, code: str = "") -> None:
        self.problems += 1
        offset = self.offset if offset is None else offset
        self.events.append(Problem(kind, message, offset, code=code, source=self.source))

    def is_dear(self, end: int | None, start: int) -> bool:
        """Whether reading from `start` to `end` would be a download that ranges are there to avoid."""
        return self.is_remote and not self.verifying and end is not None and end - start > _WORTH_FETCHING

    def length_is_unknown(self, container: str, offset: int) -> None:
        message = f"the length of this {container} file cannot be known without reading all of it"
        self.problem("unsupported", message, offset)

    def cut_short(self, held: float, stated: float, offset: int) -> None:
        """Once `audio_size` is set: the audio lasts only `held` of the `stated` seconds."""
        self.problem("truncated", f"the file holds about {held:.1f} of {stated:.1f} s of audio", offset)
        # The duration stays as stated, so the size must be that of the whole for the bitrate to be right.
        self.audio_size = round(self.audio_size * stated / held) if self.audio_size and held else None

    def skipped(self, start: int, end: int) -> None:
        code = "stream.garbage" if end - start >= self.limits.junk_bytes else "stream.bytes_skipped"
        self.problem("damaged", f"skipped {end - start} damaged or foreign bytes", start, code=code)
