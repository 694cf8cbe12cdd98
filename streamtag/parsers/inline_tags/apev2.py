"""An APEv2 tag with a header, wherever it stands: at the start, at the end, or repeated in a stream."""

from streamtag.parsers.output import Output
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.tags.ape import DESCRIPTOR_SIZE, PREAMBLE, Descriptor, read_ape

APE_HEADER = Marker.of(PREAMBLE + rb"\xd0\x07\0\0.{11}[\x20\x60\xa0\xe0]", 24)


def parse_ape(reader: Reader, out: Output) -> Parse[None]:
    out.offset = reader.offset
    header = Descriptor.read((yield from reader.peek(DESCRIPTOR_SIZE)).ljust(DESCRIPTOR_SIZE, b"\0"))
    reader.drop(DESCRIPTOR_SIZE)
    if header.size > out.limits.tag_bytes:
        out.problem(
            "limit", f"an APE tag of {header.size} bytes is over Limits.tag_bytes", code="ape.tag_too_large"
        )
    else:
        items = yield from reader.peek(header.items_size)
        if len(items) < header.items_size:
            out.problem("truncated", "the stream ends inside an APE tag", code="ape.tag_cut")
        out.emit(read_ape(header, items, out))
    yield from reader.skip(header.size)
