"""Timed ID3 tags in a transport stream: reading them, and holding them until their audio plays."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from streamtag.events import TagFound
from streamtag.parsers.inline_tags.id3v2 import ID3_HEADER
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.mpegts.packets import PesHeader
from streamtag.parsers.mpegts.pes import PesStream
from streamtag.parsers.output import Output
from streamtag.tags.id3.tag import HEADER_SIZE, read_id3, tag_size

TICKS = 90_000
WRAP = 1 << 33
_FARTHEST_AHEAD = 15  # seconds; a time beyond that is on another clock than the audio
_MOST_HELD = 8
_METADATA_STREAM = 0xFC
_CELL_HEADER_SIZE = 5


@dataclass(slots=True)
class _PendingTag:
    tag: TagFound
    timestamp: int
    due: float = math.inf
    """A position, once the audio has given a timestamp."""


class PendingTags:
    """Holds tags until the audio that they belong to. Muxers send them up to a segment early."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self._held: deque[_PendingTag] = deque()
        self._clock: tuple[int, float] | None = None

    def set_clock(self, timestamp: int, position: float) -> None:
        is_first, self._clock = self._clock is None, (timestamp, position)
        for held in self._held if is_first else ():
            held.due = self._due(held.timestamp)

    def add(self, tag: TagFound, timestamp: int | None) -> None:
        """Without a timestamp it stands where it came. Tags keep their order."""
        held = _PendingTag(tag, timestamp or 0, -math.inf if timestamp is None else self._due(timestamp))
        self._held.append(held)
        if held.due <= self._out.position:
            self.flush()
        elif len(self._held) > _MOST_HELD:
            self._emit(self._out.position)

    def release(self, position: float, duration: float) -> None:
        """The tags that belong before this frame."""
        while self._held and (self._clock is None or self._held[0].due < position + duration / 2):
            self._emit(position)

    def flush(self) -> None:
        while self._held:
            self._emit(self._out.position)

    def _emit(self, position: float) -> None:
        self._out.emit(replace(self._held.popleft().tag, position=position))

    def _due(self, timestamp: int) -> float:
        if self._clock is None:
            return math.inf
        ahead = (timestamp - self._clock[0]) % WRAP / TICKS
        return self._clock[1] + ahead if ahead < _FARTHEST_AHEAD else -math.inf


def seconds_of(frames: bytearray) -> float:
    """How long the frames play that begin in these bytes."""
    at, seconds = 0, 0.0
    while frame := sync.read_header(frames, at):
        at, seconds = at + frame.size, seconds + frame.samples / frame.format.sample_rate
    return seconds


class Id3PesStream(PesStream):
    """Timed ID3. A PES packet may hold several tags, and a large tag takes several PES packets."""

    def __init__(self, out: Output, found: Callable[[TagFound, int | None], None]) -> None:
        super().__init__(out)
        self._found = found
        self._timestamp: int | None = None
        self._tag = bytearray()
        self._unsorted = bytearray()
        self._stream_id = 0
        self._has_cells: bool | None = None
        """Whether this PES packet wraps its data in metadata access unit cells; None until that shows."""
        self._cell_left = 0
        self._is_ignoring = True

    def _begin(self, header: PesHeader) -> None:
        self._stream_id, self._has_cells, self._cell_left = header.stream_id, None, 0
        if header.timestamp is not None or not self._tag:  # the later parts of a tag have none
            self._timestamp = header.timestamp
        self._unsorted.clear()
        self._is_ignoring = False

    def _lose(self, message: str, *, code: str) -> None:
        super()._lose(message, code=code)
        self._tag.clear()
        self._is_ignoring = True

    def _add(self, payload: bytes | bytearray) -> None:
        if self._is_ignoring:
            return
        data = self._unsorted
        data += payload
        if self._has_cells is None:
            if len(data) < _CELL_HEADER_SIZE + HEADER_SIZE and self._left != 0:
                return
            is_bare, is_wrapped = (ID3_HEADER.pattern.match(data, at) for at in (0, _CELL_HEADER_SIZE))
            if is_bare or is_wrapped:
                self._drop_unfinished()
            self._has_cells = not is_bare and bool(is_wrapped or self._stream_id == _METADATA_STREAM)
        while data and (not self._has_cells or self._cell_left or len(data) >= _CELL_HEADER_SIZE):
            if self._has_cells and not self._cell_left:
                self._cell_left = int.from_bytes(data[3:5])
                del data[:_CELL_HEADER_SIZE]
            size = min(self._cell_left, len(data)) if self._has_cells else len(data)
            self._tag += data[:size]
            self._cell_left -= size
            del data[:size]
        self._emit_whole_tags()

    def _emit_whole_tags(self) -> None:
        out, data = self._out, self._tag
        while data := data.lstrip(b"\0\xff") if data[:1] != b"I" else data:
            if len(data) < HEADER_SIZE and b"ID3".startswith(data[:3]):
                break
            if not ID3_HEADER.pattern.match(data):  # other metadata, such as KLV, has this stream type too
                data, self._is_ignoring = bytearray(), True
            elif (size := tag_size(data)) > out.limits.tag_bytes:
                out.problem(
                    "limit",
                    f"an ID3v2 tag of {size} bytes is over Limits.tag_bytes",
                    code="id3v2.tag_too_large",
                )
                data, self._is_ignoring = bytearray(), True
            elif size <= len(data):
                self._found(read_id3(data[:size], out)[0], self._timestamp)
                del data[:size]
            else:
                break
        self._tag = data

    def _drop_unfinished(self) -> None:
        if len(self._tag) >= HEADER_SIZE:
            self._out.problem("truncated", "a timed ID3 tag is cut short", code="id3v2.tag_cut")
            self._found(read_id3(self._tag, self._out)[0], None)
        self._tag = bytearray()

    def end(self) -> None:
        self._drop_unfinished()
