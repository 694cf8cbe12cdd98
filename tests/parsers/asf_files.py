"""Building ASF files, for the layouts that FFmpeg does not write."""

import random
import struct
from uuid import UUID

AUDIO = UUID("F8699E40-5B4D-11CF-A8FD-00805F5C442B")


def asf_object(guid, *parts):
    body = b"".join(parts)
    return UUID(guid).bytes_le + struct.pack("<Q", 24 + len(body)) + body


STREAM = asf_object(
    "B7DC0791-A9B7-11CF-8EE6-00C00C205365",
    struct.pack("<16s24xI4xH4xHHIIHHH", AUDIO.bytes_le, 18, 1, 0x162, 6, 48000, 1000, 1, 24, 0),
)


def asf(*objects, stream=STREAM):
    return asf_object("75B22630-668E-11CF-A6D9-00AA0062CE6C", bytes(4), b"\1\2", *objects, stream)


SIZE, PREROLL = 200, 3000
OBJECTS = [random.Random(number).randbytes(80) for number in range(6)]  # 10 ms each
INDEX = asf_object("33000890-E5B1-11CF-89F4-00A0C90349CB", bytes(300))


def field(kind, value):
    return value.to_bytes(4, "little")[: (0, 1, 2, 4)[kind]]


def payload(data, time, *, offset=0, whole=None, stream=1):
    return stream, offset, struct.pack("<II", whole or len(data), PREROLL + time), data


def compressed(objects, time):
    return 1, PREROLL + time, bytes([10]), b"".join(bytes([len(each)]) + each for each in objects)


def packet(*payloads, lead=b"\x82\0\0", kinds=(0, 0, 1, 1, 3, 1, 2), size=SIZE):
    """`kinds`: the length types of the packet's length, sequence and padding, and of a payload's fields."""
    length, sequence, padding, number, offset, replicated, each_length = kinds
    several = len(payloads) > 1
    body = bytes([each_length << 6 | len(payloads)]) * several
    for stream, at, extra, data in payloads:
        body += bytes([stream]) + field(number, 0) + field(offset, at) + field(replicated, len(extra)) + extra
        body += field(each_length * several, len(data)) + data
    lead += bytes([length << 5 | padding << 3 | sequence << 1 | several])
    lead += bytes([0x40 | number << 4 | offset << 2 | replicated])
    used = len(lead + field(length, 0) + field(sequence, 0) + field(padding, 0) + body) + 6
    fields = field(length, used) + field(sequence, 0) + field(padding, 0 if length else size - used)
    return (lead + fields + bytes(6) + body).ljust(size, b"\0")


def file(
    data, *extra, broadcast=False, milliseconds=60, spread=b"", flags=1, sizes=(SIZE, SIZE), format_tag=1
):
    """8-bit PCM at 8 kHz."""
    wave = struct.pack("<HHIIHHH", format_tag, 1, 8000, 8000, 1, 8, 0)
    stream = asf_object(
        "B7DC0791-A9B7-11CF-8EE6-00C00C205365",
        struct.pack("<16s24xIIH4x", AUDIO.bytes_le, len(wave), len(spread), flags) + wave + spread,
    )
    body = asf_object("75B22636-668E-11CF-A6D9-00AA0062CE6C", bytes(24), b"\1\1", *data)

    def header(size):
        ticks = (PREROLL + milliseconds) * 10_000
        properties = struct.pack("<16x6Q4I", size, 0, len(data), ticks, 0, PREROLL, broadcast, *sizes, 0)
        return asf(asf_object("8CABDCA1-A947-11CF-8EE4-00C00C205365", properties), *extra, stream=stream)

    return header(len(header(0) + body)) + body


def singles(**options):
    return [packet(payload(each, 10 * number), **options) for number, each in enumerate(OBJECTS)]


FRAGMENTS = [
    packet(payload(each[at : at + 30], 10 * number, offset=at, whole=80), payload(b"video", 0, stream=2))
    for number, each in enumerate(OBJECTS)
    for at in (0, 30, 60)
]
COMPRESSED = [packet(compressed(OBJECTS[at : at + 2], 10 * at)) for at in (0, 2, 4)]
