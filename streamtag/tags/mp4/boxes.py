"""MP4 boxes that are already in memory."""

import struct
from collections.abc import Iterator

from streamtag.errors import FormatError

BOX_HEADER = struct.Struct(">I4s")


def split_boxes(data: bytes, at: int = 0) -> Iterator[tuple[bytes, bytes]]:
    """The type and body of each box. Raises FormatError on reaching one that does not fit."""
    end = len(data)
    while at + 8 <= end:
        size, kind = BOX_HEADER.unpack_from(data, at)
        body = at + 8
        if size == 1:
            size, body = int.from_bytes(data[body : body + 8]), body + 8
        elif size == 0:
            if kind == b"\0\0\0\0":  # QuickTime ends some lists so
                return
            size = end - at
        at += size
        if not body <= at <= end:
            raise FormatError(f"the box {kind.decode('latin-1')!r} does not fit in its place")
        yield kind, data[body:at]
