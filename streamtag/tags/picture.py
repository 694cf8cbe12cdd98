"""The FLAC picture block, which Vorbis comments carry too."""

from streamtag.errors import FormatError
from streamtag.events import Picture
from streamtag.tags.text import decode_utf8

_DIMENSIONS_SIZE = 16  # width, height, depth and palette size, which the image itself has


def read_flac_picture(block: bytes) -> Picture:
    mime, at = _counted(block, 4)
    description, at = _counted(block, at)
    data, _ = _counted(block, at + _DIMENSIONS_SIZE)
    return Picture(mime.decode("latin-1"), int.from_bytes(block[:4]), decode_utf8(description), data)


def _counted(block: bytes, at: int) -> tuple[bytes, int]:
    end = at + 4 + int.from_bytes(block[at : at + 4])
    if end > len(block):
        raise FormatError("a picture is cut short")
    return block[at + 4 : end], end
