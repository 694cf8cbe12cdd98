"""ID3 tags in `emsg` boxes (ISO/IEC 23009-1, 5.10.3.3), held until the audio that they belong to."""

import math
import struct
from bisect import insort
from collections import deque
from operator import attrgetter
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.parsers.inline_tags.id3v2 import ID3_HEADER
from streamtag.parsers.output import Output
from streamtag.tags.id3.tag import read_id3, tag_size

_MOST_HELD = 256
_FARTHEST_AHEAD = 60  # seconds; a time beyond that is on another clock than the audio


class _Emsg(NamedTuple):
    """An `emsg` box that holds ID3."""

    time: float
    is_relative: bool
    """Whether the time counts from the start of the next fragment."""
    id: int
    data: bytes
    offset: int


class EmsgQueue:
    """Holds each tag until the sample at its time is emitted."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self._unplaced: list[_Emsg] = []
        self._waiting: list[_Emsg] = []
        self._seen: deque[tuple[int, int, int]] = deque(maxlen=_MOST_HELD)
        self._clock = -math.inf

    def add(self, body: bytes, offset: int) -> None:
        if message := _read_message(body, offset):
            self._unplaced.append(message)
            held = [len(each.data) for each in (*self._unplaced, *self._waiting)]
            if len(held) > _MOST_HELD or sum(held) > self._out.limits.tag_bytes:
                self.flush()

    def start_fragment(self, time: float) -> None:
        if time <= self._clock:  # the clock was reset, so what is held would never be due
            self.emit_before(math.inf)
            self._seen.clear()
        self._clock = time
        for message in self._unplaced:
            due = message.time + time * message.is_relative
            # An event is repeated in every segment that it lasts for.
            if (key := (round(1000 * due), message.id, hash(message.data))) not in self._seen:
                self._seen.append(key)
                due = due if due < time + _FARTHEST_AHEAD else time
                insort(self._waiting, message._replace(time=due), key=attrgetter("time"))
        self._unplaced.clear()

    def emit_before(self, time: float) -> None:
        out = self._out
        while self._waiting and self._waiting[0].time <= time:
            message = self._waiting.pop(0)
            data, out.offset = memoryview(message.data), message.offset
            while ID3_HEADER.pattern.match(data):
                tag = bytes(data[: (size := tag_size(bytes(data[:10])))])
                if len(tag) < size:
                    out.problem("truncated", "the ID3 tag in an emsg box is cut short", code="id3v2.tag_cut")
                out.emit(read_id3(tag, out)[0])
                data = data[size:]

    def flush(self) -> None:
        self._waiting += self._unplaced
        self._unplaced.clear()
        self.emit_before(math.inf)


def _read_message(body: bytes, offset: int) -> _Emsg | None:
    """None for other schemes. AOM, Apple and Nielsen each have their own for ID3, and all name it."""
    version = body[0]
    if version > 1:
        return None
    scheme, *rest = body[24 if version else 4 :].split(b"\0", 2)
    if b"id3" not in scheme.lower():
        return None
    data = rest[1]
    if version:
        timescale, time, number = struct.unpack_from(">4xIQ4xI", body)
    else:
        (timescale, time, number), data = struct.unpack_from(">II4xI", data), data[16:]
    if not ID3_HEADER.pattern.match(data):
        raise FormatError("there is no ID3 tag")
    return _Emsg(time / timescale if timescale else 0, not version, number, data, offset)
