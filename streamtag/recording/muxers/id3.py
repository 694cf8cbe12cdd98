"""Writing an ID3v2.4 tag."""

from streamtag.recording.metadata import LARGEST_TAG, TrackMetadata

_TEXT_FRAMES = {
    "title": "TIT2", "artist": "TPE1", "album": "TALB", "albumartist": "TPE2", "composer": "TCOM",
    "genre": "TCON", "date": "TDRC", "tracknumber": "TRCK", "discnumber": "TPOS", "isrc": "TSRC",
    "copyright": "TCOP", "organization": "TPUB", "radiostation": "TRSN",
}  # fmt: skip
_UTF8 = b"\x03"


def id3_tag(metadata: TrackMetadata, padding: int = 0) -> bytes:
    fields = metadata.fields
    frames = [_frame("TXXX", _strings(*mark)) for mark in metadata.marks.items()]
    frames += (
        _frame(frame, _strings(*fields[name])) for name, frame in _TEXT_FRAMES.items() if name in fields
    )
    for picture in metadata.pictures:
        about = _strings(picture.mime) + bytes([0, picture.kind & 0xFF]) + _text(picture.description)
        frames.append(_frame("APIC", about + b"\0" + picture.data))
    body = bytearray()
    for frame in frames:
        if len(body) + len(frame) <= LARGEST_TAG:
            body += frame
    return b"ID3\x04\0\0" + _syncsafe(len(body) + padding) + body + bytes(padding)


def _frame(name: str, body: bytes) -> bytes:
    return name.encode() + _syncsafe(len(body)) + b"\0\0" + body


def _strings(*values: str) -> bytes:
    return _UTF8 + b"\0".join(map(_text, values))


def _text(value: str) -> bytes:
    return value.replace("\0", " ").encode(errors="replace")  # a NUL would start another value


def _syncsafe(number: int) -> bytes:
    return bytes(number >> shift & 0x7F for shift in (21, 14, 7, 0))
