"""What a parser and one of FFmpeg's demuxers exchange.

FFmpeg pulls its input, so it runs in a thread, which parsers do not have. A parser sets `Output.job` and
pauses. Whoever drives the parser runs the job until it wants more input, and then resumes the parser. The two
never run at once, so the events do not depend on timing.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from streamtag.errors import FormatError, MissingExtraError, StreamtagError

if TYPE_CHECKING:
    from streamtag.parsers.format import Parser
    from streamtag.parsers.output import Output

FrameSize: TypeAlias = Callable[[bytes | bytearray, int], int]
"""The size of the frame at an index, or 0 if none starts there."""


class Demuxer(NamedTuple):
    """One of FFmpeg's demuxers, and how to use it."""

    name: str
    """FFmpeg's."""
    container: str
    label: str
    own_parser: "Parser | None" = None
    """Reads the tags in FFmpeg's place, and perhaps the `Header`."""
    peek_tag: "Parser | None" = None
    """Reads a tag at the start, and leaves it for FFmpeg, which needs it too."""
    frame_size: FrameSize | None = None
    """For frames with no container, which are read in order and may have ID3v2 tags between them."""
    file_size: Callable[[bytes], int] | None = None
    """What the first 32 bytes say of the size."""
    states_duration: bool = False
    """Whether FFmpeg takes the duration from the header. Otherwise it guesses."""
    has_timestamps: bool = False
    """Whether a jump in FFmpeg's timestamps shows that audio is missing."""
    must_seek: bool = False
    seeks_back: bool = False
    """Whether it goes back a little way, even in a pipe."""
    is_padded: bool = False
    """Whether much may follow the last packet."""
    block_start: bytes = b""
    """For a demuxer that cannot find its next block after damage, what each block starts with."""


class DemuxersOffError(FormatError):
    """The format needs FFmpeg's demuxers, and the caller does not allow them or cannot run them."""


class NoDemuxerError(FormatError, MissingExtraError):
    """The format needs FFmpeg's demuxers, and PyAV is not installed."""


@dataclass(slots=True, eq=False)
class Job:
    """One run of a demuxer over one input, whose first byte is at offset 0."""

    demuxer: Demuxer
    out: "Output"
    """Takes the demuxer's events."""
    size: int | None
    """None if the input cannot seek."""

    # The demuxer's request, and the parser's answer.
    wanted: int | None = None
    """The offset that the demuxer waits for. None if it only paused to have its events taken."""
    data: bytes = b""
    """Some bytes from there; none at the end."""

    # What the demuxer has found.
    timestamps: deque[float | None] = field(default_factory=deque)
    """In seconds, one for each `Packet` that has not been taken."""
    consumed: int = 0
    """The offset that the packets so far reach."""
    duration: float | None = None
    """Of the whole, as FFmpeg has it."""
    missing: float = 0.0
    """Seconds by which all the streams end before the duration that is stated."""
    lost: float = 0.0
    """Seconds by which an AVI stream, which has no timestamps, falls short of its stated length."""
    ends_inside_packet: bool = False
    finished: bool = False
    error: StreamtagError | None = None
