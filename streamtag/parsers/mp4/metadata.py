"""Gathering a tag from `udta` and `meta` boxes."""

import struct
from collections.abc import Iterable
from itertools import zip_longest

from streamtag.errors import FormatError
from streamtag.events import Chapter
from streamtag.parsers.mp4.boxes import UNREADABLE, Box, next_box, read_at
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.mp4.items import ASSETS, Mp4Item, read_items, read_keys, read_user_text
from streamtag.tags.mp4.tag import Mp4Tag
from streamtag.tags.text import decode_utf8

METADATA_BOXES = (b"udta", b"meta")
_CONTENTS = ASSETS | {b"keys", b"ilst", b"chpl"}
_FIRST_IN_META = (b"hdlr", b"keys", b"ilst", b"free")
_NERO_TIMESCALE = 10_000_000


class MetadataReader:
    """Collects the items of one tag, which may be spread over several boxes."""

    def __init__(self, reader: Reader, out: Output) -> None:
        self._reader, self._out = reader, out
        self._keys: list[tuple[str, str]] = []
        self._size = 0
        self.items: list[Mp4Item] = []
        self.nero_chapters: tuple[Chapter, ...] = ()

    def tag(self) -> Mp4Tag:
        return Mp4Tag(tuple(self.items), self.nero_chapters)

    def parse(self, parent: Box, depth: int) -> Parse[None]:
        reader, out, at = self._reader, self._out, parent.body
        if depth > out.limits.nesting:
            out.problem(
                "limit",
                "MP4 boxes are nested deeper than Limits.nesting",
                parent.start,
                code="mp4.nesting_too_deep",
            )
            return
        if parent.kind == b"meta" and at + 8 <= parent.end:
            self._keys = []
            if (yield from read_at(reader, at, 8))[4:] not in _FIRST_IN_META:
                at += 4  # the version and flags, which QuickTime and Android leave out
        while box := (yield from next_box(reader, out, at, parent.end)):
            at = box.end
            if box.kind in METADATA_BOXES:
                yield from self.parse(box, depth + 1)
            elif box.kind in _CONTENTS or box.kind[0] == 0xA9:
                out.offset = box.start
                if self._size + box.end - box.body > out.limits.tag_bytes:
                    out.problem(
                        "limit",
                        f"the MP4 box {box.name} takes the tag over Limits.tag_bytes",
                        code="mp4.tag_too_large",
                    )
                elif body := (yield from read_at(reader, box.body, box.end - box.body)):
                    self._size += len(body)
                    self._read(box, body)

    def _read(self, box: Box, body: bytes) -> None:
        out = self._out
        try:
            if box.kind == b"ilst":
                self._add(read_items(body, self._keys, out))
            elif box.kind == b"keys":
                self._keys = read_keys(body, out)
            elif box.kind == b"chpl":
                self.nero_chapters = _nero_chapters(body, out)
            elif len(body) == box.end - box.body:
                self._add([read_user_text(box.kind, body, out)])
        except UNREADABLE as error:
            if len(body) == box.end - box.body:  # the end of the stream is reported once, elsewhere
                reason = error.reason if isinstance(error, FormatError) else "something is cut short"
                out.problem("damaged", f"in the MP4 box {box.name}, {reason}", code="mp4.bad_metadata_box")

    def _add(self, items: Iterable[Mp4Item]) -> None:
        for item in items:
            if len(self.items) == self._out.limits.tag_entries:
                self._out.problem(
                    "limit", "an MP4 tag has more items than Limits.tag_entries", code="mp4.too_many_items"
                )
                return
            self.items.append(item)


def _nero_chapters(body: bytes, out: Output) -> tuple[Chapter, ...]:
    at = 9 if body[0] else 5
    # Nero's count has 32 bits; FFmpeg and mp4v2 take the last 8 for it, and leave the others at 0.
    count = int.from_bytes(body[5:9]) if body[0] else body[4]
    starts: list[float] = []
    titles: list[str] = []
    while len(starts) < count and at + 9 <= len(body):
        if len(starts) == out.limits.chapters:
            out.problem("limit", "there are more chapters than Limits.chapters", code="mp4.too_many_chapters")
            break
        start, size = struct.unpack_from(">QB", body, at)
        at += 9 + size
        if at <= len(body):
            starts.append(start / _NERO_TIMESCALE)
            titles.append(decode_utf8(body[at - size : at], out.encoding))
    else:
        if len(starts) < count:
            out.problem(
                "damaged",
                f"only {len(starts)} of {count} Nero chapters can be read",
                code="mp4.bad_nero_chapters",
            )
    return tuple(Chapter(*row) for row in zip_longest(titles, starts, starts[1:]))
