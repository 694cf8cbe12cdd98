"""The buffer that parsers are written over.

A parser is a generator. It reads `Reader.data`, and when that is too short it yields the length it needs.
Its decisions must never depend on bytes that it did not ask for: that is what makes the events the same
for any split of the input.
"""

import re
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import TYPE_CHECKING, TypeAlias, TypeVar

if TYPE_CHECKING:
    from streamtag.parsers.search import Confirm

T = TypeVar("T")
Parse: TypeAlias = Generator[int, None, T]
_WORTH_A_VIEW = 16 * 1024  # a slice is a second copy
_DRAIN_STEP = 64 * 1024
_MOST_REPEATED = 64  # bytes that an open-ended repeat in a pattern is allowed


@dataclass(frozen=True, slots=True)
class Marker:
    """A byte pattern to search for, and the most bytes that it looks at."""

    pattern: re.Pattern[bytes]
    width: int

    @classmethod
    def of(cls, expression: bytes, width: int) -> "Marker":
        return cls(re.compile(expression, re.DOTALL), width)


@lru_cache(maxsize=256)
def marker_for(expression: bytes) -> Marker:
    """A marker as wide as the expression's longest match, within reason."""
    least, most = _widths(expression)
    return Marker.of(expression, max(1, min(most, least + _MOST_REPEATED)))


@lru_cache(maxsize=256)
def search_marker_for(expression: bytes) -> Marker:
    """For a search, in which a match of any length would depend on how much of the input had come."""
    if (most := _widths(expression)[1]) > _DRAIN_STEP:
        raise ValueError("a pattern that is searched for must have a bounded length: use {m,n} for + and *")
    return Marker.of(expression, max(1, most))


def _widths(expression: bytes) -> tuple[int, int]:
    """The shortest and the longest match. `re` has no public way to tell."""
    least, most = import_module("re._parser").parse(expression, re.DOTALL).getwidth()
    return least, most


class Reader:
    """The unread part of a byte stream. A parser calls its methods with `yield from`, except `seek`.

    With a `size`, whoever pushes can seek, and pushes from `wanted_offset` until the parser has `finished`.
    """

    __slots__ = (
        "_needed", "_parser", "_skipping", "_tail", "_tail_floor", "data", "ended", "expected_end",
        "finished", "format_has_changed", "match_at", "next_tag_at", "offset", "size",
    )  # fmt: skip

    def __init__(self, parser: Callable[["Reader"], Parse[None]], size: int | None = None) -> None:
        self.data = bytearray()
        self.offset = 0
        """Where `data` starts in the stream."""
        self.size = size
        self.ended = False
        """Whether `data` reaches the end of the stream."""
        self.finished = False
        self.expected_end = 0
        """The offset that `expect` has announced."""
        self.match_at = 0
        """The index at which the format was detected, for one that can be joined in mid-stream."""
        self.format_has_changed = False
        """Set by a parser that returns because another format starts at the next byte."""
        self.next_tag_at: int | None = None
        """Where an ID3v2 tag's SEEK frame says that the next one is."""
        self._skipping = 0
        self._needed = 0
        self._tail: deque[bytes] | None = None
        self._tail_floor = 0
        self._parser = parser(self)

    # The side that pushes

    @property
    def needed(self) -> int:
        """How many more bytes must come before the parser can do anything."""
        return max(1, self._skipping + self._needed - len(self.data))

    @property
    def wanted_offset(self) -> int:
        return self.offset + len(self.data)

    def push(self, chunk: bytes | bytearray | memoryview) -> None:
        if self.finished:
            return
        if self._skipping:
            skipped = min(self._skipping, len(chunk))
            self._skipping -= skipped
            self.offset += skipped
            chunk = chunk[skipped:]
        self.data += chunk
        if self.size is not None and self.offset + len(self.data) >= self.size:
            self.end()
        elif len(self.data) >= self._needed and not self._skipping:
            self.resume()

    def end(self) -> None:
        self.ended = True
        if self.size is not None:  # it may have shrunk or grown since it was measured
            self.size = self.wanted_offset
        self.resume()

    def resume(self) -> None:
        """Run the parser. A driver calls this itself only after a pause for `Output.job`."""
        self._needed = next(self._parser, -1)
        self.finished = self._needed < 0

    # The side that parses

    def fill(self, size: int) -> Parse[bool]:
        """Wait until `data` holds `size` bytes; False if the stream ends first."""
        while len(self.data) < size:
            if self.ended:
                return False
            yield size
        return True

    def peek(self, size: int, at: int = 0) -> Parse[bytes]:
        """`size` bytes from index `at`, left unread; fewer at the end of the stream."""
        if len(self.data) < at + size:
            yield from self.fill(at + size)
        if size < _WORTH_A_VIEW:
            return bytes(self.data[at : at + size])
        with memoryview(self.data) as view:
            return bytes(view[at : at + size])

    def read(self, size: int) -> Parse[bytes]:
        """The next `size` bytes; fewer only at the end of the stream."""
        data = yield from self.peek(size)
        self.drop(size)
        return data

    def drop(self, size: int) -> None:
        """Pass over bytes that have arrived."""
        data = self.data
        self.offset += size if size <= len(data) else len(data)  # faster than `min`
        del data[:size]

    def skip(self, size: int) -> Parse[bool]:
        """Pass over `size` bytes without buffering them; False if the stream ends first."""
        if 0 <= size <= len(self.data):
            self.offset += size
            del self.data[:size]
            return True
        if self.size is not None:
            target = self.offset + size
            self.seek(target)
            return target <= self.size
        self._skipping = max(0, size - len(self.data))
        self.drop(size)
        if self._skipping and not self.ended:
            yield 0
        return not self._skipping

    def seek(self, offset: int) -> None:
        """Only where there is a `size`: a parser that seeks must also have a way to read a pipe."""
        if self.size is None:
            raise ValueError("this input cannot seek: check that reader.size is not None")
        offset = min(offset, self.size)
        if self.offset <= offset <= self.wanted_offset:
            self.drop(offset - self.offset)
        else:
            self.data.clear()
            self.offset, self.ended = offset, offset == self.size

    def expect(self, size: int) -> None:
        """Say that the next `size` bytes will be read, so that a probe can fetch them in one request."""
        self.expected_end = self.offset + size

    def tail(self, size: int, most_kept: int) -> Parse[bytes]:
        """The stream's last `size` bytes, and the reader at its end. It can be called again, for more.

        Nothing is given from before where the first call found the reader. A pipe keeps only `most_kept`.
        """
        if self._tail is None:
            self._tail, self._tail_floor = deque(), self.offset
            if self.size is None:
                yield from self._drain(self._tail, most_kept)
        if self.size is None:
            size = min(size, most_kept)
        elif (missing := min(size, self.size - self._tail_floor) - (held := sum(map(len, self._tail)))) > 0:
            self.seek(self.size - held - missing)
            self._tail.appendleft((yield from self.peek(missing)))
            self.seek(self.size)
        pieces: deque[bytes] = deque()
        for piece in reversed(self._tail):
            if size > 0:
                pieces.appendleft(piece[-size:])
                size -= len(piece)
        return b"".join(pieces)

    def _drain(self, kept: deque[bytes], most_kept: int) -> Parse[None]:
        total = 0
        while (yield from self.fill(_DRAIN_STEP)) or self.data:
            kept.append(bytes(self.data))
            total += len(self.data)
            self.drop(len(self.data))
            while kept and total - len(kept[0]) >= most_kept:
                total -= len(kept.popleft())

    def find(self, marker: Marker, start: int, stop: int) -> Parse[int | None]:
        """The first index from `start` and before `stop` where `marker` stands. Nothing is consumed."""
        while True:
            # A match is certain only when every byte that an earlier one could span is here.
            certain = min(stop, len(self.data) if self.ended else len(self.data) - marker.width + 1)
            match = marker.pattern.search(self.data, start, certain + marker.width - 1)
            if match and (at := match.start()) < certain:
                return at
            if certain == stop or self.ended:
                return None
            start = max(start, certain)
            yield start + marker.width

    def skip_to(
        self, pattern: bytes, confirm: "Confirm | None" = None, *, before: int | None = None
    ) -> Parse[bool]:
        """Pass over bytes until the regular expression matches at the next one, and `confirm` agrees.

        False at the stream's end, or at the offset `before`.
        """
        before = 1 << 62 if before is None else before
        if confirm is None:
            return self.advance_to(search_marker_for(pattern), before)
        from streamtag.parsers.search import advance_to_real  # it imports this module

        return advance_to_real(self, search_marker_for(pattern), confirm, before)

    def advance_to(self, marker: Marker, before: int = 1 << 62, other: Marker | None = None) -> Parse[bool]:
        """Pass over bytes until `marker` is first; False at the stream's end or the offset `before`.

        An `other` marker, no wider, stops it too: two searches are far faster than one for either.
        """
        while self.offset < before:
            if not (yield from self.fill(marker.width)) and not self.data:
                break
            here = len(self.data) if self.ended else len(self.data) - marker.width + 1
            span = min(here, before - self.offset)
            at = yield from self.find(marker, 0, span)
            if other and (
                match := other.pattern.search(self.data, 0, (span if at is None else at) + other.width - 1)
            ):
                at = match.start()
            self.drop(span if at is None else at)
            if at is not None:
                return True
        return False
