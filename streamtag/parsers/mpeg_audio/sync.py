"""Finding where frames and the tags between them start.

`FF Fx` occurs in audio and in junk, so a header is believed only when the next ones follow from it.
"""

from functools import cache, partial

from streamtag.parsers.mp4.audio_config import read_audio_config
from streamtag.parsers.mp4.sbr import SAMPLED_FRAMES, has_sbr, may_have_sbr
from streamtag.parsers.mpeg_audio import adts_header as adts
from streamtag.parsers.mpeg_audio import mpeg_header as mpeg
from streamtag.parsers.mpeg_audio.mpeg_header import Frame, FrameFormat
from streamtag.parsers.ogg.pages import LINK_START, is_page
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.parsers.search import advance_to_real, find_real
from streamtag.tags.id3 import tag as id3

HEADER_SIZE = max(mpeg.HEADER_SIZE, adts.HEADER_SIZE)
FRAME_SIGNATURE = mpeg.SIGNATURE + b"|" + adts.SIGNATURE
# A tag with no frames is no use, so asking for a frame id costs nothing and makes chance matches rarer.
ID3_START = Marker.of(id3.SIGNATURE + rb"(?:[A-Z][A-Z0-9]{2}|\0\0\0)", id3.HEADER_SIZE + 3)
_START = Marker.of(b"|".join((FRAME_SIGNATURE, ID3_START.pattern.pattern)), ID3_START.width)
_START_OR_OGG = Marker.of(b"|".join((_START.pattern.pattern, LINK_START.pattern.pattern)), _START.width)
_ANY_TAG = Marker.of(id3.SIGNATURE + rb"|TAG|APETAGEX|LYRICSBEGIN", 11)

_FRAMES_TO_CONFIRM = 4
_FREE_FRAMES_TO_CONFIRM = 12  # with no size to check, any table that repeats `FF FF 00` looks like a few
_FRAMES_TO_RESUME = 2
_LONGEST_LAYER_1 = 772


def read_header(data: bytearray, at: int, free_size: int = 0) -> Frame | None:
    """The frame at `at`. A free-format frame needs `free_size`, the size of an unpadded one."""
    frame = mpeg.read_header(data, at) or adts.read_header(data, at)
    if frame is None or not frame.free_format:
        return frame
    return frame._replace(size=frame.size + free_size) if free_size else None


def is_at(reader: Reader, marker: Marker, at: int = 0) -> Parse[bool]:
    yield from reader.fill(at + marker.width)
    return marker.pattern.match(reader.data, at) is not None


def confirmed_frame(reader: Reader, at: int, known: FrameFormat | None = None) -> Parse[Frame | None]:
    """The frame at `at`, if others follow it. One of the `known` format needs fewer."""
    yield from reader.fill(at + HEADER_SIZE)
    free_size = yield from measure_free_format(reader, at)
    first = read_header(reader.data, at, free_size)
    if first is None:
        return None
    expected = first.format == known or (known is None and at == 0)
    wanted = _FRAMES_TO_RESUME if first.format == known else _FRAMES_TO_CONFIRM
    end = at + first.size
    for count in range(1, _FREE_FRAMES_TO_CONFIRM if first.free_format else wanted):
        if not (yield from reader.fill(end + HEADER_SIZE)):
            return first if count > 1 or (expected and end <= len(reader.data)) else None
        frame = read_header(reader.data, end, free_size)
        if frame is None or frame.format != first.format:
            return first if (yield from is_at(reader, _ANY_TAG, end)) else None
        end += frame.size
    return first


def opens_with_sbr(reader: Reader, first: Frame) -> Parse[bool]:
    """Whether the frames that come next are HE-AAC, of which an ADTS header describes only the core."""
    if first.format.codec != "aac" or not may_have_sbr(read_audio_config(first.format.config[0])):
        return False
    frames: list[bytes] = []
    at, frame = 0, adts.read_header(reader.data, 0)
    while frame and frame.format == first.format and (yield from reader.fill(at + frame.size)):
        frames.append(bytes(reader.data[at + adts.HEADER_SIZE : at + frame.size]))
        if len(frames) == SAMPLED_FRAMES:
            break
        at += frame.size
        yield from reader.fill(at + HEADER_SIZE)
        frame = adts.read_header(reader.data, at)
    return has_sbr(frames)


def measure_free_format(reader: Reader, at: int) -> Parse[int]:
    """The size without padding of the free-format frame at `at`, by the distance to the next; else 0."""
    frame = mpeg.read_header(reader.data, at)
    if frame is None or not frame.free_format:
        return 0
    marker = _free_format_marker(bytes(reader.data[at : at + 3]))
    sizes = mpeg.FREE_FORMAT_SIZES
    following = yield from reader.find(marker, at + sizes.start, at + sizes.stop)
    return 0 if following is None else following - at - frame.size


def starts_at(reader: Reader, at: int, known: FrameFormat | None = None) -> Parse[bool]:
    """Whether what matched at `at` is really a frame, an ID3v2 tag or an Ogg page."""
    if reader.data[at] == 0xFF:
        return (yield from confirmed_frame(reader, at, known)) is not None
    return reader.data[at] != ord("O") or (yield from is_page(reader, at))


def opens_at(reader: Reader, at: int) -> Parse[bool]:
    """Whether the first frame of a stream is at `at`.

    Layer I's sync is `FF FF` or `FF FE`, as in any table of small negative numbers, and free format has no
    size to check. Both are rare, so neither is believed behind more junk than the rest of a frame.
    """
    frame = yield from confirmed_frame(reader, at)
    if frame is None:
        return False
    if frame.format.codec == "mp1":
        return at <= (0 if frame.free_format else _LONGEST_LAYER_1)
    return not frame.free_format or at <= mpeg.FREE_FORMAT_SIZES.stop


def find_start(
    reader: Reader, start: int, stop: int, known: FrameFormat | None = None, *, or_ogg: bool = False
) -> Parse[int | None]:
    """The first frame or ID3v2 tag from index `start` and before `stop`. Nothing is consumed."""
    return find_real(
        reader, _START_OR_OGG if or_ogg else _START, partial(starts_at, known=known), start, stop
    )


def advance_to_start(
    reader: Reader, known: FrameFormat | None, before: int = 1 << 62, *, or_ogg: bool = False
) -> Parse[bool]:
    """Pass over everything before the next frame or ID3v2 tag, or up to the offset `before`."""
    return advance_to_real(
        reader, _START_OR_OGG if or_ogg else _START, partial(starts_at, known=known), before
    )


@cache
def _free_format_marker(opening: bytes) -> Marker:
    return Marker.of(mpeg.free_format_sync(opening), 3)
