"""The tags that end an MP3 file. They are passed over as neither audio nor damage."""

import re

from streamtag.parsers.reader import Marker, Parse, Reader

_ID3V1_SIZE = 128
_APE_HEADER_SIZE = 32
_LYRICS_END = Marker.of(rb"LYRICS(?:200|END)", 9)
_LONGEST_LYRICS = 1_000_000  # its size has six digits
_APE_HEADER = re.compile(rb"APETAGEX.{4}(?P<size>.{4}).{7}(?P<flags>.)", re.DOTALL)
_APE_IS_HEADER = 0x20


def skip_trailer(reader: Reader) -> Parse[bool]:
    """Pass over an ID3v1, APE or Lyrics3 tag; False if none starts here."""
    head = yield from reader.peek(_APE_HEADER_SIZE)
    if head.startswith(b"TAG"):
        size = _ID3V1_SIZE
    elif ape := _APE_HEADER.match(head):
        size = _APE_HEADER_SIZE + (
            int.from_bytes(ape["size"], "little") if ape["flags"][0] & _APE_IS_HEADER else 0
        )
    elif head.startswith(b"LYRICSBEGIN") and (
        end := (yield from reader.find(_LYRICS_END, 0, _LONGEST_LYRICS))
    ):
        size = end + _LYRICS_END.width
    else:
        return False
    yield from reader.skip(size)
    return True
