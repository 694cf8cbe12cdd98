"""The sync words and sizes of frames with no container, to tell them from junk. FFmpeg reads the rest."""

import re

from streamtag.parsers.ac3 import AC3_KILOBITS, AC3_RATES
from streamtag.parsers.ffmpeg.job import FrameSize
from streamtag.parsers.reader import Parse, Reader

AC3 = rb"\x0b\x77..[\x00-\x25\x40-\x65\x80-\xa5][\x00-\x57]"
EAC3 = rb"\x0b\x77[\x00-\xbf]..[\x58-\x87]"
DTS = rb"\x7f\xfe\x80\x01|\xfe\x7f\x01\x80|\x1f\xff\xe8\x00|\xff\x1f\x00\xe8|\x64\x58\x20\x25"
LATM = rb"\x56[\xe0-\xff].(?:\x20\x00|\x47\xfc)"  # a frame with a StreamMuxConfig for one stream
HEADER_SIZE = 12
_AC3, _DTS = re.compile(AC3 + b"|" + EAC3, re.DOTALL), re.compile(DTS)
_FRAMES_TO_BELIEVE = 4
_LONGEST_PADDING = 8192
_SHORTEST_DTS_FRAME = 96


def ac3_size(data: bytes | bytearray, at: int) -> int:
    """Of AC-3 or E-AC-3."""
    if not (match := _AC3.match(data, at)):
        return 0
    header = match[0]
    if header[5] >> 3 > 10:
        return 2 * (int.from_bytes(header[2:4]) & 0x7FF) + 2
    rate, code = AC3_RATES[header[4] >> 6], header[4] & 0x3F
    return 2 * (AC3_KILOBITS[code >> 1] * 96000 // rate + (code & 1 if rate == 44100 else 0))


def dts_size(data: bytes | bytearray, at: int) -> int:
    """Of a core frame in any of its four packings, or of an extension substream."""
    if not _DTS.match(data, at) or len(header := data[at : at + HEADER_SIZE]) < HEADER_SIZE:
        return 0
    if header[0] == 0x64:
        bits = int.from_bytes(header[5:10])
        return 1 + (bits >> 5 & 0xFFFFF if header[5] & 0x20 else bits >> 13 & 0xFFFF)
    width = 14 if header[0] in (0x1F, 0xFF) else 16
    bits = 0
    for word in range(0, 10, 2):
        value = int.from_bytes(header[word : word + 2], "little" if header[0] > 0x7F else "big")
        bits = bits << width | value & (1 << width) - 1
    size = 1 + (bits >> 5 * width - 60 & 0x3FFF)
    return size * 8 // width * 2 if size >= _SHORTEST_DTS_FRAME else 0


def latm_size(data: bytes | bytearray, at: int) -> int:
    header = int.from_bytes(data[at : at + 3])
    return 3 + (header & 0x1FFF) if header >> 13 == 0x2B7 else 0


def mlp_size(data: bytes | bytearray, at: int) -> int:
    """Of an access unit of TrueHD or MLP, most of which have no sync word."""
    return 2 * (int.from_bytes(data[at : at + 2]) & 0xFFF)


def amr_nb_size(data: bytes | bytearray, at: int) -> int:
    return (13, 14, 16, 18, 20, 21, 27, 32, 6, 1, 1, 1, 1, 1, 1, 1)[data[at] >> 3 & 15]


def amr_wb_size(data: bytes | bytearray, at: int) -> int:
    return (18, 24, 33, 37, 41, 47, 51, 59, 61, 6, 1, 1, 1, 1, 1, 1)[data[at] >> 3 & 15]


def frames_follow(frame_size: FrameSize, reader: Reader, at: int) -> Parse[bool]:
    """Whether a run of frames starts at index `at`. A short one will do if it is the whole input."""
    start = at
    for count in range(_FRAMES_TO_BELIEVE):
        if count and frame_size is dts_size:  # on a disc, each frame is padded to a fixed size
            padding = yield from reader.peek(_LONGEST_PADDING, at)
            at += len(padding) - len(padding.lstrip(b"\0"))
        if not (yield from reader.fill(at + HEADER_SIZE)):
            return start == 0 and (count > 1 or at == len(reader.data))
        if (size := frame_size(reader.data, at)) < HEADER_SIZE // 2:
            return start == 0 and count > 1
        at += size
    return True


def whole_frames(frame_size: FrameSize, packet: bytes) -> tuple[int, bool]:
    """How much of a packet is whole frames, and whether the rest is the start of another."""
    at = 0
    while at < len(packet) and (size := frame_size(packet, at)):
        if at + size > len(packet):
            return at, True
        at += size
    return at, False
