"""AAC in MP4: fragments while it is written, so that it always plays, and a plain file once it has ended."""

import struct
from array import array

from streamtag.errors import FormatError
from streamtag.events import Header, Packet
from streamtag.parsers.containers import is_adts
from streamtag.parsers.mp4.audio_config import read_audio_config
from streamtag.parsers.mpeg_audio.adts_header import HEADER_SIZE
from streamtag.recording.metadata import LARGEST_TAG, TrackMetadata
from streamtag.recording.muxers.base import Muxer
from streamtag.tags.mp4.field_names import ITUNES

_FRAGMENT_PACKETS = 16  # the most that is lost with the process
_FRAGMENT_HEAD = 96  # with the head of its `mdat`, and without the sizes
_BASE_IS_MOOF = 0x020000
_HAS_OFFSET_AND_SIZES = 0x000201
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


_FILE_TYPE = box("ftyp", b"M4A ", bytes(4), b"M4A mp42isom")


class M4aMuxer(Muxer):
    extension = "m4a"

    def __init__(self, header: Header) -> None:
        config = read_audio_config(b"".join(header.config))
        if not (config.frame_length and config.sample_rate and header.sample_rate):
            raise FormatError("this kind of AAC cannot be recorded")
        self._header = header
        self._frame = config.frame_length * header.sample_rate // config.sample_rate
        self._held: list[bytes] = []
        self._sizes = array("I")
        self._offsets = array("Q")
        """Of each fragment's audio, from the end of the head."""
        self._head_size = self._size = self._trim_start = self._trim_end = 0
        self._ended = False

    def head(self, metadata: TrackMetadata) -> bytes:
        """In the end one `mdat` hides the first `moov` and the fragments' boxes."""
        if self._ended:
            size = self._head_size - len(_FILE_TYPE) + self._size
            return (_FILE_TYPE + struct.pack(">I4sQ", 1, b"mdat", size)).ljust(self._head_size, b"\0")
        empty = b"".join(box(kind, bytes(8)) for kind in ("stts", "stsc", "stco")) + box("stsz", bytes(12))
        defaults = box("mvex", box("trex", words(0, 1, 1, self._frame, 0, 0)))
        head = _FILE_TYPE + movie(self._header, metadata, empty, 0, range(0), defaults)
        self._head_size = len(head)
        return head

    def add(self, packet: Packet) -> bytes:
        self._held.append(_without_adts(packet.data) if is_adts(self._header) else packet.data)
        if self._trim_start == self._frame * (len(self._sizes) + len(self._held) - 1):
            self._trim_start += packet.trim_start
        self._trim_end = packet.trim_end + (0 if packet.duration else self._trim_end)
        return self._fragment() if len(self._held) == _FRAGMENT_PACKETS else b""

    def end(self, metadata: TrackMetadata) -> bytes:
        last, self._ended = self._fragment() if self._held else b"", True
        count, chunks = len(self._sizes), len(self._offsets)
        whole, rest = divmod(count, _FRAGMENT_PACKETS)
        runs = [words(1, _FRAGMENT_PACKETS, 1)] * bool(whole) + [words(chunks, rest, 1)] * bool(rest)
        offsets = b"".join((self._head_size + offset).to_bytes(8) for offset in self._offsets)
        tables = (
            box("stts", words(0, 1, count, self._frame))
            + box("stsc", words(0, len(runs)), *runs)
            + box("stsz", words(0, 0, count, *self._sizes))
            + box("co64", words(0, chunks), offsets)
        )
        samples = count * self._frame
        played = range(self._trim_start, samples - self._trim_end)
        return last + movie(self._header, metadata, tables, samples, played)

    def _fragment(self) -> bytes:
        sizes = list(map(len, self._held))
        audio_at = _FRAGMENT_HEAD + 4 * len(sizes)
        track = box(
            "traf",
            box("tfhd", words(_BASE_IS_MOOF, 1)),
            box("tfdt", struct.pack(">B3xQ", 1, len(self._sizes) * self._frame)),
            box("trun", words(_HAS_OFFSET_AND_SIZES, len(sizes), audio_at, *sizes)),
        )
        self._offsets.append(self._size + audio_at)
        fragment = box("moof", box("mfhd", words(0, len(self._offsets))), track) + box("mdat", *self._held)
        self._sizes.extend(sizes)
        self._held, self._size = [], self._size + len(fragment)
        return fragment


def _without_adts(frame: bytes) -> bytes:
    if frame[HEADER_SIZE - 1] & 3:
        raise FormatError("M4A cannot hold an ADTS frame of several blocks")
    return frame[HEADER_SIZE if frame[1] & 1 else HEADER_SIZE + 2 :]


def movie(
    header: Header, metadata: TrackMetadata, tables: bytes, samples: int, played: range, *more: bytes
) -> bytes:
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
    return box("moov", box("mvhd", about), track, *more, _tags(metadata))


def _sample_entry(header: Header) -> bytes:
    def descriptor(tag: int, body: bytes) -> bytes:
        return bytes([tag, 0x80 | len(body) >> 7, len(body) & 0x7F]) + body

    config = descriptor(5, b"".join(header.config)[:512])
    aac = descriptor(4, b"\x40\x15" + bytes(11) + config)
    stream = descriptor(3, bytes(3) + aac + descriptor(6, b"\2"))
    rate = header.sample_rate if header.sample_rate <= 0xFFFF else 0  # the configuration has it too
    about = struct.pack(">6xH8xHH4xH2x", 1, header.channels, 16, rate)
    return box("mp4a", about, box("esds", bytes(4), stream))


def _tags(metadata: TrackMetadata) -> bytes:
    def texts(values: tuple[str, ...]) -> bytes:
        return b"".join(box("data", words(_UTF8, 0), value.encode(errors="replace")) for value in values)

    fields = metadata.fields
    items = [box(item, texts(fields[ITUNES[item]])) for item in _TEXT_ITEMS if ITUNES[item] in fields]
    others = {name.upper(): fields[name] for name in _FREEFORM if name in fields}
    for name, values in (others | {name: (mark,) for name, mark in metadata.marks.items()}).items():
        names = box("mean", bytes(4), b"com.apple.iTunes") + box("name", bytes(4), name.encode())
        items.append(box("----", names, texts(values)))
    covers = [
        box("data", words(_PICTURE_TYPES[picture.mime], 0), picture.data)
        for picture in metadata.pictures[:8]
        if picture.mime in _PICTURE_TYPES and len(picture.data) <= LARGEST_TAG
    ]
    listed = box("ilst", *items, box("covr", *covers) if covers else b"")
    return box("udta", box("meta", bytes(4), box("hdlr", struct.pack("8x8s9x", b"mdirappl")), listed))
