"""Matroska by hand, for the layouts and the faults that no muxer here writes."""

import struct

EBML, SEGMENT, INFO, TRACKS, CLUSTER, TAGS = (
    0x1A45DFA3,
    0x18538067,
    0x1549A966,
    0x1654AE6B,
    0x1F43B675,
    0x1254C367,
)
CHAPTERS, ATTACHMENTS = 0x1043A770, 0x1941A469
UNKNOWN = b"\x01" + b"\xff" * 7
OPUS_HEAD = b"OpusHead\1\1\0\0\x80\xbb\0\0\0\0\0"


def vint(value):
    width = -(-(value + 1).bit_length() // 7)
    return (value | 1 << 7 * width).to_bytes(width)


def element(id, *parts, size=None):
    """A part is bytes, text, a float or an integer. `size` is the bytes of another size than the true one."""
    body = b"".join(map(_encoded, parts))
    return id.to_bytes(4).lstrip(b"\0") + (size or vint(len(body))) + body


def _encoded(part):
    if isinstance(part, float):
        return struct.pack(">d", part)
    if isinstance(part, int):
        return part.to_bytes(part.bit_length() // 8 + 1, signed=True)
    return part.encode() if isinstance(part, str) else part


def track(codec="A_OPUS", private=OPUS_HEAD, *more, number=1, kind=2, rate=48000, channels=1, audio=()):
    settings = element(0xE1, element(0xB5, float(rate)), element(0x9F, channels), *audio)
    about = element(0xD7, number), element(0x73C5, 100 + number), element(0x83, kind), element(0x86, codec)
    return element(0xAE, *about, element(0x63A2, private) if private else b"", settings, *more)


def encoding(algorithm, settings=b"", scope=1):
    compression = element(0x5034, element(0x4254, algorithm), element(0x4255, settings))
    return element(0x6D80, element(0x6240, element(0x5032, scope), compression))


def block(data, time=0, number=1, flags=0x80, id=0xA3):
    return element(id, vint(number), struct.pack(">hB", time, flags), data)


def group(data, *children, time=0, flags=0, number=1):
    return element(0xA0, *children, block(data, time, number, flags, 0xA1))


def cluster(time, *blocks, size=None):
    return element(CLUSTER, element(0xE7, time), *blocks, size=size)


def matroska(*children, tracks=None, info=(), size=None):
    tracks = element(TRACKS, *(tracks or [track()]))
    segment = element(SEGMENT, element(INFO, *info), tracks, *children, size=size)
    return element(EBML, element(0x4282, "webm")) + segment


def simple_tag(name, value, *more):
    return element(0x67C8, element(0x45A3, name), element(0x4487, value), *more)


def tag(*targets, **values):
    return element(0x7373, element(0x63C0, *targets), *(simple_tag(*item) for item in values.items()))


def opus_frame(number, size=100):
    """It plays 20 ms, and no two are alike."""
    return b"\xf8" + (b"%09d" % number).ljust(size - 1, b".")


def opus_clusters(count, *, start=0, size=None, frame_size=100):
    """Each lasts a second."""
    return [
        cluster(
            1000 * second,
            *(block(opus_frame(50 * second + index, frame_size), 20 * index) for index in range(50)),
            size=size,
        )
        for second in range(start, start + count)
    ]
