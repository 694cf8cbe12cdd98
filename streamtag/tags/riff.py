"""The text chunks of a WAV file: LIST INFO, the broadcast extension, and cue points with their labels."""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal

from streamtag.errors import FormatError
from streamtag.events import Chapter, NativeTag, TagFound
from streamtag.tags.common import TagContext, common_fields
from streamtag.tags.text import decode_undeclared

_ByteOrder = Literal["little", "big"]
_NAMES = {
    "INAM": "title", "IART": "artist", "IPRD": "album", "IGNR": "genre", "ICRD": "date", "YEAR": "date",
    "ITRK": "tracknumber", "IPRT": "tracknumber", "TRCK": "tracknumber", "IFRM": "tracktotal",
    "DISC": "discnumber", "ICMT": "comment", "ICOP": "copyright", "ISFT": "encoder", "ITCH": "encodedby",
    "IENC": "encodedby", "IMUS": "composer", "IWRI": "lyricist", "IENG": "engineer", "IPRO": "producer",
    "IPUB": "organization", "ILNG": "language", "IMED": "media", "IBPM": "bpm", "IKEY": "keywords",
    "ISBJ": "subject", "ICNT": "releasecountry", "IBSU": "website",
    "ISRC": "source",  # who supplied it; not the recording code
}  # fmt: skip
_ENTRY = re.compile(rb"\0*+([0-9A-Za-z][ -~]{3})(.{4})", re.DOTALL)
_BROADCAST = struct.Struct("<256s32s32s10s8sQH64s5h180x")
_NO_LOUDNESS = 0x7FFF
_CUE_POINT = struct.Struct("<I16xI")
_REGION = struct.Struct("<II12x")


@dataclass(frozen=True, slots=True)
class RiffInfo(NativeTag):
    """A LIST INFO chunk."""

    entries: tuple[tuple[str, str], ...]
    """(chunk name, text), in the order they were written in."""


@dataclass(frozen=True, slots=True)
class BroadcastExtension(NativeTag):
    """A `bext` chunk (EBU Tech 3285). Loudness came with version 2."""

    description: str
    originator: str
    originator_reference: str
    origination_date: str
    origination_time: str
    time_reference: int
    """Samples from midnight to the first sample."""
    version: int
    umid: bytes
    coding_history: str
    loudness: float | None
    loudness_range: float | None
    max_true_peak: float | None
    max_momentary_loudness: float | None
    max_short_term_loudness: float | None


@dataclass(frozen=True, slots=True)
class CuePoint:
    id: int
    sample: int
    samples: int | None
    """The length of the region that it starts, if it does."""
    label: str | None
    note: str | None


@dataclass(frozen=True, slots=True)
class RiffCues(NativeTag):
    """A `cue ` chunk, with what LIST adtl says of its points."""

    points: tuple[CuePoint, ...]


def chunk_text(data: bytes, context: TagContext) -> str:
    """Text in no declared charset, up to any NUL."""
    data = data.partition(b"\0")[0]
    if data.isascii() and context.encoding is None:
        return data.decode()
    return decode_undeclared(data, context.encoding)[0]


def read_info(data: bytes, context: TagContext, byte_order: _ByteOrder = "little") -> TagFound:
    """`data` follows the list's type."""
    entries = tuple([(name, chunk_text(body, context)) for name, body in _entries(data, context, byte_order)])
    fields = common_fields([(_NAMES[name], text.strip()) for name, text in entries if name in _NAMES])
    return TagFound("riff", fields, (), (), RiffInfo(entries), context.position, source=context.source)


def read_broadcast_extension(data: bytes, context: TagContext) -> TagFound:
    """Its fields keep their own names: the day of a transfer is not the `date` of the music."""
    if len(data) < _BROADCAST.size:
        raise FormatError("the bext chunk is cut short")
    values = _BROADCAST.unpack_from(data)
    description, originator, reference, date, time = (chunk_text(raw, context) for raw in values[:5])
    samples, version, umid = values[5:8]
    history = chunk_text(data[_BROADCAST.size :], context)
    levels = [value / 100 if version >= 2 and value != _NO_LOUDNESS else None for value in values[8:]]
    native = BroadcastExtension(
        description, originator, reference, date, time, samples, version, umid, history, *levels
    )
    names = "description", "originator", "originator_reference", "origination_date", "origination_time"
    fields = common_fields((name, getattr(native, name).strip()) for name in names)
    return TagFound("bext", fields, (), (), native, context.position, source=context.source)


def read_cues(cue: bytes, lists: Sequence[bytes], sample_rate: int, context: TagContext) -> TagFound:
    """`lists` are the LIST adtl chunks, each after its type."""
    count = min(int.from_bytes(cue[:4], "little"), max(0, len(cue) - 4) // _CUE_POINT.size)
    if count > context.limits.chapters:
        context.problem(
            "limit", f"{count} cue points are over Limits.chapters", code="riff.too_many_cue_points"
        )
        count = context.limits.chapters
    texts: dict[tuple[str, int], str] = {}
    lengths: dict[int, int] = {}
    for name, body in _entries(b"".join(lists), context):
        if name != "ltxt":
            texts[name, int.from_bytes(body[:4], "little")] = chunk_text(body[4:], context)
        elif len(body) >= _REGION.size:
            point, length = _REGION.unpack_from(body)
            lengths[point] = length
    points = tuple(
        CuePoint(point, sample, lengths.get(point), texts.get(("labl", point)), texts.get(("note", point)))
        for point, sample in _CUE_POINT.iter_unpack(cue[4 : 4 + count * _CUE_POINT.size])
    )
    chapters = tuple(_chapters(sorted(points, key=lambda point: point.sample), sample_rate))
    return TagFound("cue", {}, (), chapters, RiffCues(points), context.position, source=context.source)


def _chapters(points: Sequence[CuePoint], rate: int) -> Iterator[Chapter]:
    for point, following in zip_longest(points, points[1:]):
        end = point.sample + point.samples if point.samples else following.sample if following else None
        yield Chapter(point.label or None, point.sample / rate, None if end is None else end / rate)


def _entries(
    data: bytes, context: TagContext, byte_order: _ByteOrder = "little"
) -> Iterator[tuple[str, bytes]]:
    """The chunks of a list, with or without their pad bytes."""
    at = size = 0
    for _ in range(context.limits.tag_entries):
        if size & 1 and data.startswith(b"I", at + 1) and not data.startswith(b"I", at):
            at += 1  # a pad byte that is not zero
        entry = _ENTRY.match(data, at)
        if entry is None or entry.end() + (size := int.from_bytes(entry[2], byte_order)) > len(data):
            if data[at + 1 :].strip(b"\0"):
                context.problem(
                    "damaged", f"a LIST chunk has no valid entry at its byte {at}", code="riff.bad_list_entry"
                )
            return
        at = entry.end() + size
        yield entry[1].decode(), data[entry.end() : at]
    if at + 1 < len(data):
        context.problem(
            "limit",
            "a LIST chunk has more entries than Limits.tag_entries",
            code="riff.too_many_list_entries",
        )
