"""An ID3v2 tag where it stands in a stream."""

from streamtag.parsers.context import Context
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.parsers.sync import find_start
from streamtag.tags.id3.tag import HEADER_SIZE, SIGNATURE, Id3Tag, read_id3, tag_size

ID3_HEADER = Marker.of(SIGNATURE, HEADER_SIZE)
_NOT_ZERO = Marker.of(rb"[^\0]", 1)


def parse_id3(reader: Reader, context: Context) -> Parse[None]:
    context.offset = reader.offset
    size = tag_size((yield from reader.peek(HEADER_SIZE)))
    if size > context.limits.tag_bytes:
        context.problem("limit", f"an ID3v2 tag of {size} bytes is over Limits.tag_bytes")
        yield from reader.skip(size)
        return
    data = yield from reader.peek(size)
    if len(data) < size:
        context.problem("truncated", f"the stream ends {len(data)} bytes into an ID3v2 tag of {size}")
    tag, broken_at = read_id3(data, context)
    context.found(tag)
    if isinstance(tag.native, Id3Tag):
        distances = [
            frame.fields["offset"] for frame in tag.native.frames if frame.id == "SEEK" and frame.fields
        ]
        context.next_tag_at = reader.offset + size + distances[0] if distances else context.next_tag_at
    # A tag that was cut, or whose size is wrong, claims the audio behind it.
    audio_at = None if broken_at is None else (yield from find_start(reader, broken_at, len(data)))
    reader.drop(audio_at or size)
    yield from reader.advance_to(_NOT_ZERO)  # padding that the size does not count
