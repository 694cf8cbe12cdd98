"""Matroska and WebM, with their tags and their codecs' headers."""

import struct
import zlib

from fuzz.streams import target
from tests.parsers.ebml import (
    ATTACHMENTS,
    CHAPTERS,
    OPUS_HEAD,
    TAGS,
    UNKNOWN,
    block,
    cluster,
    element,
    encoding,
    group,
    matroska,
    opus_clusters,
    tag,
    track,
)
from tests.support import fixture
from tests.tags.test_matroska import atom, attached, level

REAL = struct.pack(">22xHI12xHHH32x", 1, 8, 2, 48, 8) + bytes.fromhex("0100000104000020")
CODECS = {
    "A_AAC/MPEG4/LC/SBR": (b"", b"\xff\xf1\x50\x80\1\x1f\xfc\0"),
    "A_AC3": (b"", b"\x0b\x77\0\0\0\x40\x40\0"),
    "A_ALAC": (struct.pack(">I5xB6xII", 4096, 2, 0, 8000), bytes(8)),
    "A_DTS": (b"", b"\x7f\xfe\x80\1\xfc\x3c\x7d\xb2\x77"),
    "A_FLAC": (fixture("tagged.flac")[:42], b"\xff\xf8\x69\x08\0\x10"),
    "A_MPEG/L3": (b"", b"\xff\xf3\x14\0" + bytes(20)),
    "A_MS/ACM": (struct.pack("<HHIIHHHH", 0x11, 1, 8000, 4000, 4, 4, 2, 9), bytes(8)),
    "A_PCM/INT/BIG": (b"", bytes(8)),
    "A_QUICKTIME": (b"\0\0\0\x08QDM2", b"x"),
    "A_REAL/COOK": (REAL, bytes(48)),
    "A_REAL/SIPR": (REAL, bytes(48)),
    "A_SPEEX": (b"\1\x50" + bytes(80), b"x"),
    "A_TRUEHD": (b"", b"\0\2\0\0"),
    "A_TTA1": (b"", b"x"),
    "A_WAVPACK4": (b"\x10\4", struct.pack("<4I2x", 9, 0x800, 0, 2)),
}


def files():
    yield matroska(*opus_clusters(2, size=UNKNOWN, frame_size=10), size=UNKNOWN)
    yield from (fixture(f"matroska/{name}") for name in ("opus.webm", "live.webm", "tagged.mka", "video.mkv"))
    laced = block(b"\1\2\xf8a\xf8", flags=2), block(b"\2\x81\xbf\xf8\xf8\xf8", flags=6)
    padded = group(b"\1\xf8\xf8", element(0x9B, 20), element(0x75A2, 5_000_000), flags=4)
    yield matroska(
        element(TAGS, tag(level(30), TITLE="One"), tag(TITLE="Two")),
        element(CHAPTERS, element(0x45B9, atom("A", 0, atom("B", 1)))),
        element(ATTACHMENTS, attached("cover.png", b"\x89PNG")),
        cluster(0, *laced, padded),
    )
    for method, frame in (0, zlib.compress(b"\xf8")), (2, b"\x13\xf8a\x40\0\x11\0\0"), (3, b"a"):
        yield matroska(
            cluster(0, block(frame)), tracks=[track("A_OPUS", OPUS_HEAD, encoding(method, b"\xf8"))]
        )
    for id, (private, frame) in CODECS.items():
        yield matroska(cluster(0, block(frame), block(frame, 9)), tracks=[track(id, private)])


TARGET = target(
    files, b"\x1a\x45\xdf\xa3|\x18\x53\x80\x67|\x1f\x43\xb6\x75|\x12\x54\xc3\x67|\x75\xa2|" + UNKNOWN
)
