"""Pictures: telling their type, and the FLAC picture block, which Vorbis comments carry too."""

import re

from streamtag.errors import FormatError
from streamtag.events import Picture
from streamtag.tags.text import decode_utf8

_DIMENSIONS_SIZE = 16  # width, height, depth and palette size, which the image itself has
_IMAGES = re.compile(
    rb"(?P<jpeg>\xff\xd8\xff)|(?P<png>\x89PNG)|(?P<gif>GIF8[79]a)|(?P<webp>RIFF.{4}WEBP)|(?P<bmp>BM.{4}\0{4})"
    rb"|(?P<tiff>II\*\0|MM\0\*)|(?P<avif>.{4}ftypavif)",
    re.DOTALL,
)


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


def image_type(data: bytes) -> str | None:
    """The MIME type that an image's first bytes show, for tags that state none or a wrong one."""
    match = _IMAGES.match(data)
    return match and f"image/{match.lastgroup}"
