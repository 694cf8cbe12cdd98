"""The contents of ID3v2 frames, declared as lists of fields."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from streamtag.errors import FormatError
from streamtag.tags.text import decode_undeclared, decode_utf8

_LATIN_1, _UTF_16, _UTF_16_BE, _UTF_8 = range(4)
_BYTE_ORDERS = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}


@dataclass(frozen=True, slots=True)
class Id3Frame:
    """One frame of an ID3v2 tag."""

    id: str
    """As it was written: three letters in version 2.2, else four."""
    data: bytes = field(repr=False)
    """The body, resynchronised and inflated."""
    fields: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The body's fields by name; empty if the frame is encrypted, damaged or not a text frame."""


class _Body:
    """A frame's body, read field by field."""

    def __init__(self, data: bytes, legacy_encoding: str | None) -> None:
        self._data = data
        self._at = 0
        self._legacy_encoding = legacy_encoding
        self._encoding = _LATIN_1
        self._byte_order: str | None = None

    def encoding(self) -> int:
        """The byte that says how the frame's strings are encoded."""
        if self._at >= len(self._data) or self._data[self._at] > _UTF_8:
            raise FormatError("its text encoding is unknown")
        self._encoding = self._data[self._at]
        self._at += 1
        return self._encoding

    def string(self) -> str:
        """Text up to a terminator or the end."""
        if self._encoding in (_UTF_16, _UTF_16_BE):
            return self._utf16(self._terminated(b"\0\0"))
        raw = self._terminated(b"\0")
        if self._encoding == _UTF_8:
            return decode_utf8(raw, self._legacy_encoding).removeprefix("\ufeff")
        return decode_undeclared(raw, self._legacy_encoding)[0]

    def strings(self) -> tuple[str, ...]:
        """Text to the end, split at terminators."""
        end = len(self._data.rstrip(b"\0"))
        values = []
        while self._at < end:
            values.append(self.string())
        return tuple(values)

    def _terminated(self, terminator: bytes) -> bytes:
        start = self._at
        end = self._data.find(terminator, start)
        while end >= 0 and (end - start) % len(terminator):
            end = self._data.find(terminator, end + 1)
        if end < 0:
            end = len(self._data)
        self._at = end + len(terminator)
        return self._data[start:end]

    def _utf16(self, raw: bytes) -> str:
        if len(raw) % 2:  # a one-byte terminator, or a last zero byte that was trimmed
            raw = raw[:-1] if raw.endswith(b"\0") else raw + b"\0"
        if raw[:2] in _BYTE_ORDERS:
            self._byte_order, raw = _BYTE_ORDERS[raw[:2]], raw[2:]
        big_endian = self._encoding == _UTF_16_BE or raw[::2].count(0) > raw[1::2].count(0)
        return raw.decode(self._byte_order or ("utf-16-be" if big_endian else "utf-16-le"), "replace")


_Layout: TypeAlias = Mapping[str, Callable[[_Body], object]]

# By frame id, or by the first letter that a family of frames shares.
_LAYOUTS: Mapping[str, _Layout] = {
    "T": {"encoding": _Body.encoding, "text": _Body.strings},
    "TXXX": {"encoding": _Body.encoding, "description": _Body.string, "text": _Body.strings},
}

_FROM_VERSION_2 = {
    "TAL": "TALB", "TBP": "TBPM", "TCM": "TCOM", "TCO": "TCON", "TCP": "TCMP", "TCR": "TCOP", "TDA": "TDAT",
    "TDY": "TDLY", "TEN": "TENC", "TFT": "TFLT", "TIM": "TIME", "TKE": "TKEY", "TLA": "TLAN", "TLE": "TLEN",
    "TMT": "TMED", "TOA": "TOPE", "TOF": "TOFN", "TOL": "TOLY", "TOR": "TORY", "TOT": "TOAL", "TP1": "TPE1",
    "TP2": "TPE2", "TP3": "TPE3", "TP4": "TPE4", "TPA": "TPOS", "TPB": "TPUB", "TRC": "TSRC", "TRD": "TRDA",
    "TRK": "TRCK", "TS2": "TSO2", "TSA": "TSOA", "TSC": "TSOC", "TSI": "TSIZ", "TSP": "TSOP", "TSS": "TSSE",
    "TST": "TSOT", "TT1": "TIT1", "TT2": "TIT2", "TT3": "TIT3", "TXT": "TEXT", "TXX": "TXXX", "TYE": "TYER",
}  # fmt: skip


def modern_id(frame_id: str) -> str:
    """The four-letter id of a version 2.2 frame; any other id as it is."""
    return _FROM_VERSION_2.get(frame_id, frame_id)


def read_fields(frame_id: str, data: bytes, legacy_encoding: str | None) -> Mapping[str, Any]:
    """The fields of a frame's body; raises FormatError if it does not fit its layout."""
    layout = _LAYOUTS.get(modern_id(frame_id)) or _LAYOUTS.get(frame_id[0], {})
    body = _Body(data, legacy_encoding)
    return {name: read(body) for name, read in layout.items()}
