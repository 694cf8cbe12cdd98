"""Reading the fields of an ASF object in turn."""

import struct
from codecs import utf_16_le_decode
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, TypeVar

from streamtag.errors import FormatError

T = TypeVar("T")
_LONGEST_REMEMBERED = 512


def remembered(read: Callable[[bytes], Iterable[T]]) -> Callable[[bytes], Iterable[T]]:
    """For the small objects that an encoder writes alike in every file."""
    recall = lru_cache(maxsize=32)(lambda body: tuple(read(body)))

    def read_or_recall(body: bytes) -> Iterable[T]:
        try:
            return recall(body) if len(body) <= _LONGEST_REMEMBERED else read(body)
        except (FormatError, struct.error):
            return read(body)  # which gives the entries before the fault

    return read_or_recall


class AsfCursor:
    """Raises FormatError on passing the end."""

    __slots__ = ("_at", "_data")

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, size: int) -> bytes:
        start = self._at
        self._at = end = start + size
        if end > len(self._data):
            raise FormatError("it is cut short")
        return self._data[start:end]

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._at)

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def text(self, size: int) -> str:
        return wide_text(self.take(size))

    def terminated_text(self) -> str:
        end = self._data.find(b"\0\0", self._at)
        while end >= 0 and (end - self._at) % 2:
            end = self._data.find(b"\0\0", end + 1)
        if end < 0:
            raise FormatError("a text has no end")
        return self.text(end + 2 - self._at)


def wide_text(data: bytes) -> str:
    return utf_16_le_decode(data, "replace")[0].strip("\0\ufeff")


def guid_text(data: bytes) -> str:
    digits = (data[3::-1] + data[5:3:-1] + data[7:5:-1] + data[8:]).hex().upper()
    return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"


def guid(text: str) -> bytes:
    """As it is stored: the first three groups are little-endian."""
    first, second, third, *rest = map(bytes.fromhex, text.split("-"))
    return first[::-1] + second[::-1] + third[::-1] + b"".join(rest)
