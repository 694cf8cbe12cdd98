"""An ID3v2 tag where it stands in a stream.

A tag that was cut, or whose size is wrong, claims the audio behind it. So wherever its frames stop making
sense, the rest of it is searched for audio.
"""

import re

from streamtag.parsers.mpeg_audio.sync import advance_to_start, find_start
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.tags.id3.spans import frame_at
from streamtag.tags.id3.tag import HEADER_SIZE, SIGNATURE, Id3Tag, frames_start, read_id3, tag_size

ID3_HEADER = Marker.of(SIGNATURE, HEADER_SIZE)
_NOT_ZERO = Marker.of(rb"[^\0]", 1)
_CONTAINER = re.compile(rb"\0*+(?=fLaC|OggS|RIFF|FORM|MPCK|MP\+|wvpk|MAC )")
_SIGNATURE_SIZE = 4


def parse_id3(reader: Reader, out: Output) -> Parse[None]:
    out.offset = reader.offset
    size = tag_size((yield from reader.peek(HEADER_SIZE)))
    if size > out.limits.tag_bytes:
        out.problem(
            "limit", f"an ID3v2 tag of {size} bytes is over Limits.tag_bytes", code="id3v2.tag_too_large"
        )
        yield from _pass_over(reader, size, out)
        return
    if not (yield from reader.fill(size)):
        out.problem(
            "truncated",
            f"the stream ends {len(reader.data)} bytes into an ID3v2 tag of {size}",
            code="id3v2.tag_cut",
        )
    tag, broken_at = read_id3(reader.data, out)  # in place, so that a picture is copied only once
    out.emit(tag)
    if isinstance(tag.native, Id3Tag):
        for frame in tag.native.frames:
            if frame.id == "SEEK" and frame.fields:
                reader.next_tag_at = reader.offset + size + frame.fields["offset"]
                break
    audio_at = None if broken_at is None else (yield from _find_audio(reader, broken_at, size))
    reader.drop(audio_at or size)
    yield from reader.advance_to(_NOT_ZERO)  # padding that the size does not count


def _find_audio(reader: Reader, start: int, stop: int) -> Parse[int | None]:
    yield from reader.fill(stop + _SIGNATURE_SIZE)
    if padding := _CONTAINER.match(reader.data, start, stop + _SIGNATURE_SIZE):
        return padding.end()
    return (yield from find_start(reader, start, min(stop, len(reader.data))))


def _pass_over(reader: Reader, size: int, out: Output) -> Parse[None]:
    """Skip a tag frame by frame, buffering none."""
    end = reader.offset + size
    opening = yield from reader.peek(HEADER_SIZE + _SIGNATURE_SIZE)
    yield from reader.skip(min(size, frames_start(opening)))
    for _ in range(out.limits.tag_entries):
        header = yield from reader.peek(HEADER_SIZE)
        span = frame_at(header, 0, len(header), opening[3])
        if span is None or reader.offset + span[3] > end:
            break
        yield from reader.skip(span[3])
    yield from reader.advance_to(_NOT_ZERO, end)
    if _CONTAINER.match((yield from reader.peek(_SIGNATURE_SIZE))):
        return
    yield from advance_to_start(reader, None, end)
