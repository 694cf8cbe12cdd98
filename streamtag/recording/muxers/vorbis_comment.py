"""Writing Vorbis comments and FLAC pictures."""

import re
import struct
from base64 import b64encode

from streamtag.events import Picture
from streamtag.recording.metadata import LARGEST_TAG, TrackMetadata
from streamtag.tags.vorbis_comment import VorbisComment
from streamtag.vorbis.comments import pack_comment

LARGEST_FLAC_BLOCK = (1 << 24) - 1
_NAME = re.compile(r"[\x20-\x3c\x3e-\x7d]+")
_PICTURE = "METADATA_BLOCK_PICTURE"
_PICTURE_NAMES = (_PICTURE, "COVERART")


def comment_block(metadata: TrackMetadata, *, for_flac: bool = False) -> bytes:
    """The stream's own comments as they were, then the fields that `metadata` adds."""
    own = next((tag.native for tag in metadata.tags if isinstance(tag.native, VorbisComment)), None)
    entries = list(own.entries) if own else []
    entries = [entry for entry in entries if entry[0].upper() not in metadata.marks]
    present = {name.upper() for name, value in entries if value.strip()}
    added = {name: (value,) for name, value in metadata.names.items()} if own else metadata.fields
    if metadata.station:
        added.setdefault("radiostation", (metadata.station,))
    for name, values in added.items():
        if name.upper() not in present:
            entries = [entry for entry in entries if entry[0].upper() != name.upper()]
            entries += ((name.upper(), value) for value in values)
    if for_flac:  # which has blocks for pictures
        entries = [entry for entry in entries if entry[0].upper() not in _PICTURE_NAMES]
    elif present.isdisjoint(_PICTURE_NAMES):
        entries += ((_PICTURE, b64encode(picture_block(picture)).decode()) for picture in metadata.pictures)
    return _pack(
        own.vendor if own else "streamtag",
        entries,
        metadata.marks,
        LARGEST_FLAC_BLOCK if for_flac else LARGEST_TAG,
    )


def picture_block(picture: Picture) -> bytes:
    mime, description = (text.encode(errors="replace") for text in (picture.mime, picture.description))
    about = struct.pack(">II", picture.kind, len(mime)) + mime + len(description).to_bytes(4) + description
    return about + struct.pack(">16xI", len(picture.data)) + picture.data


def _pack(vendor: str, entries: list[tuple[str, str]], marks: dict[str, str], largest: int) -> bytes:
    strings = [vendor[:1024].encode(errors="replace")]
    room = largest - 8192  # the rest is for the vendor and the marks
    for name, value in entries:
        string = f"{name}={value}".encode(errors="replace")
        if _NAME.fullmatch(name) and len(string) + 4 <= room:
            strings.append(string)
            room -= len(string) + 4
    return pack_comment([*strings, *(f"{name}={value}".encode() for name, value in marks.items())])
