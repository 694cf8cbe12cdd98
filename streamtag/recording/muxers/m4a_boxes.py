"""Writing the MP4 boxes that describe one AAC track, and its tags."""

import struct

from streamtag.events import Header
from streamtag.recording.metadata import LARGEST_TAG, Label
from streamtag.tags.mp4.field_names import ITUNES

_TEXT_ITEMS = ("©nam", "©ART", "©alb", "aART", "©wrt", "©gen", "©day", "cprt")
_FREEFORM = ("radiostation", "isrc")
_UTF8 = 1
_PICTURE_TYPES = {"image/jpeg": 13, "image/png": 14}
_UNITY = struct.pack(">I12xI12xI", 1 << 16, 1 << 16, 1 << 30)
_UNDETERMINED_LANGUAGE = 0x55C4
_SELF_CONTAINED = 1


def box(kind: str, *parts: bytes) -> bytes:
    return (8 + sum(map(len, parts))).to_bytes(4) + kind.encode("latin-1") + b"".join(parts)


def words(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}I", *numbers)


def movie(header: Header, label: Label, tables: bytes, samples: int, played: range, *more: bytes) -> bytes:
    """Time is counted in samples throughout. `played` is the stretch of them that is heard."""
    rate, edit = header.sample_rate, struct.pack(">B3xIQqI", 1, 1, len(played), played.start, 1 << 16)
    media = box(
        "mdia",
        box("mdhd", struct.pack(">B19xIQH2x", 1, rate, samples, _UNDETERMINED_LANGUAGE)),
        box("hdlr", struct.pack("8x4s13x", b"soun")),
        box(
            "minf",
            box("smhd", bytes(8)),
            box("dinf", box("dref", words(0, 1), box("url ", words(_SELF_CONTAINED)))),
            box("stbl", box("stsd", words(0, 1), _sample_entry(header)), tables),
        ),
    )
    track = box(
        "trak",
        box("tkhd", struct.pack(">B2xB16xI4xQ12xH2x36s8x", 1, 3, 1, len(played), 1 << 8, _UNITY)),
        box("edts", box("elst", edit)) if len(played) < samples else b"",
        media,
    )
    about = struct.pack(">B19xIQIH10x36s24xI", 1, rate, len(played), 1 << 16, 1 << 8, _UNITY, 2)
    return box("moov", box("mvhd", about), track, *more, _tags(label))


def _sample_entry(header: Header) -> bytes:
    def descriptor(tag: int, body: bytes) -> bytes:
        return bytes([tag, 0x80 | len(body) >> 7, len(body) & 0x7F]) + body

    config = descriptor(5, b"".join(header.config)[:512])
    aac = descriptor(4, b"\x40\x15" + bytes(11) + config)
    stream = descriptor(3, bytes(3) + aac + descriptor(6, b"\2"))
    rate = header.sample_rate if header.sample_rate <= 0xFFFF else 0  # the configuration has it too
    about = struct.pack(">6xH8xHH4xH2x", 1, header.channels, 16, rate)
    return box("mp4a", about, box("esds", bytes(4), stream))


def _tags(label: Label) -> bytes:
    def texts(values: tuple[str, ...]) -> bytes:
        return b"".join(box("data", words(_UTF8, 0), value.encode(errors="replace")) for value in values)

    fields = label.fields
    items = [box(item, texts(fields[ITUNES[item]])) for item in _TEXT_ITEMS if ITUNES[item] in fields]
    others = {name.upper(): fields[name] for name in _FREEFORM if name in fields}
    for name, values in (others | {name: (mark,) for name, mark in label.marks.items()}).items():
        names = box("mean", bytes(4), b"com.apple.iTunes") + box("name", bytes(4), name.encode())
        items.append(box("----", names, texts(values)))
    covers = [
        box("data", words(_PICTURE_TYPES[picture.mime], 0), picture.data)
        for picture in label.pictures[:8]
        if picture.mime in _PICTURE_TYPES and len(picture.data) <= LARGEST_TAG
    ]
    listed = box("ilst", *items, box("covr", *covers) if covers else b"")
    return box("udta", box("meta", bytes(4), box("hdlr", struct.pack("8x8s9x", b"mdirappl")), listed))
