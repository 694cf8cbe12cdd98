"""ID3v2 text frames under the common field names."""

import re
from collections.abc import Iterable, Iterator

from streamtag.events import Fields
from streamtag.tags.common import common_fields
from streamtag.tags.id3.frames import Id3Frame, modern_id

_NAMES = {
    "TALB": "album",
    "TBPM": "bpm",
    "TCMP": "compilation",
    "TCOM": "composer",
    "TCON": "genre",
    "TCOP": "copyright",
    "TDOR": "originaldate",
    "TDRC": "date",
    "TDRL": "releasedate",
    "TENC": "encodedby",
    "TEXT": "lyricist",
    "TIT1": "grouping",
    "TIT2": "title",
    "TIT3": "subtitle",
    "TKEY": "key",
    "TLAN": "language",
    "TMED": "media",
    "TMOO": "mood",
    "TORY": "originaldate",
    "TPE1": "artist",
    "TPE2": "albumartist",
    "TPE3": "conductor",
    "TPE4": "remixer",
    "TPOS": "discnumber",
    "TPUB": "organization",
    "TRCK": "tracknumber",
    "TSO2": "albumartistsort",
    "TSOA": "albumsort",
    "TSOC": "composersort",
    "TSOP": "artistsort",
    "TSOT": "titlesort",
    "TSRC": "isrc",
    "TSSE": "encoder",
    "TSST": "discsubtitle",
}
_FOUR_DIGITS = re.compile("[0-9]{4}")


def id3_fields(frames: Iterable[Id3Frame]) -> Fields:
    """A field comes from its own frame where there is one, else from a TXXX of that name."""
    texts = [
        (modern_id(frame.id), frame.fields.get("description", ""), value)
        for frame in frames
        for value in frame.fields.get("text", ())
    ]
    declared = common_fields((_NAMES[frame_id], value) for frame_id, _, value in texts if frame_id in _NAMES)
    dated = common_fields(_date_from_parts({frame_id: value for frame_id, _, value in texts}))
    custom = common_fields((description, value) for _, description, value in texts if description)
    return {**declared, **custom, **dated, **declared}


def _date_from_parts(texts: dict[str, str]) -> Iterator[tuple[str, str]]:
    """Before version 2.4, the year and the DDMM are separate frames."""
    year, day = texts.get("TYER", ""), texts.get("TDAT", "")
    whole = _FOUR_DIGITS.fullmatch(year) and _FOUR_DIGITS.fullmatch(day) and day != "0000"
    yield "date", f"{year}-{day[2:]}-{day[:2]}" if whole else year
