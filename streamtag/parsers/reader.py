"""The buffer that parsers are written over.

A parser is a generator. It reads `Reader.data`, and when that is too short it yields the length it needs.
Its decisions must never depend on bytes that it did not ask for: that is what makes the events the same
for any split of the input.
"""

import re
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Parse: TypeAlias = Generator[int, None, T]


@dataclass(frozen=True, slots=True)
class Marker:
    """A byte pattern to search for, and the most bytes that it looks at."""

    pattern: re.Pattern[bytes]
    width: int

    @classmethod
    def of(cls, expression: bytes, width: int) -> "Marker":
        return cls(re.compile(expression, re.DOTALL), width)


class Reader:
    """The unread part of a byte stream."""

    __slots__ = ("_needed", "_parser", "_skipping", "data", "ended", "offset")

    def __init__(self, parser: Callable[["Reader"], Parse[None]]) -> None:
        self.data = bytearray()
        self.offset = 0
        """Where `data` starts in the stream."""
        self.ended = False
        self._skipping = 0
        self._needed = 0
        self._parser = parser(self)

    # The side that pushes

    @property
    def needed(self) -> int:
        """How many more bytes must come before the parser can do anything."""
        return max(1, self._skipping + self._needed - len(self.data))

    def push(self, chunk: bytes | bytearray | memoryview) -> None:
        if self._skipping:
            skipped = min(self._skipping, len(chunk))
            self._skipping -= skipped
            self.offset += skipped
            chunk = chunk[skipped:]
        self.data += chunk
        if len(self.data) >= self._needed and not self._skipping:
            self._needed = next(self._parser, 0)

    def end(self) -> None:
        self.ended = True
        next(self._parser, None)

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
        yield from self.fill(at + size)
        return bytes(self.data[at : at + size])

    def drop(self, size: int) -> None:
        """Pass over bytes that have arrived."""
        self.offset += min(size, len(self.data))
        del self.data[:size]

    def skip(self, size: int) -> Parse[bool]:
        """Pass over `size` bytes without buffering them; False if the stream ends first."""
        self._skipping = max(0, size - len(self.data))
        self.drop(size)
        if self._skipping and not self.ended:
            yield 0
        return not self._skipping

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

    def advance_to(self, marker: Marker, before: int = 1 << 62) -> Parse[bool]:
        """Pass over bytes until `marker` is first; False at the stream's end or the offset `before`."""
        while self.offset < before:
            if not (yield from self.fill(marker.width)) and not self.data:
                break
            here = len(self.data) if self.ended else len(self.data) - marker.width + 1
            span = min(here, before - self.offset)
            at = yield from self.find(marker, 0, span)
            self.drop(span if at is None else at)
            if at is not None:
                return True
        return False
