"""Seconds of CPU for megabytes of false sync words and false Ogg pages.

Usage: python benchmarks/hostile.py [MEGABYTES] [WORD]

Each kind of junk stands before good audio, inside it and after it; the worst of the three is shown. It is
read as `events` does, whole and in small chunks, and as `probe` does: from a file, from a pipe, and with
`verify`. WORD keeps the kinds whose names hold it. Exits 1 if a reading takes over 5 s for 8 MB.
"""

import io
import random
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import streamtag as st
from streamtag.parsers.flac.frame_header import crc8

SECONDS_A_MEGABYTE = 5 / 8
SMALL_CHUNK = 256
FIXTURES = Path(__file__).parent.parent / "tests" / "fixtures"
MP3, AAC, OGG, FLAC = (
    (FIXTURES / name).read_bytes() for name in ("vbr.mp3", "stereo.aac", "paged.ogg", "tagged.flac")
)
WMA = (FIXTURES / "asf" / "markers.wma").read_bytes()
BROADCAST = WMA[:118] + b"\1" + WMA[119:]  # so that its packets have no stated end
SV7 = b"MP+\7" + b"\xff" * 4 + bytes(16) + (b"\xc0\x18\0\0" + bytes(48)) * 20
WEBM = (FIXTURES / "matroska" / "live.webm").read_bytes()
WEBM += WEBM[WEBM.index(b"\x1f\x43\xb6\x75") :] * 20  # so that its middle is audio
RANDOM = random.Random(1)


def varied(make: Callable[[], bytes]) -> bytes:
    return b"".join(make() for _ in range(20_000))


def false_page(lacing: bytes) -> bytes:
    return b"OggS\0\0" + RANDOM.randbytes(20) + bytes([len(lacing)]) + lacing


def false_flac_header(number: int) -> bytes:
    """Right in every way for the fixture's stream, its CRC-8 too."""
    header = FLAC[FLAC.index(b"\xff\xf8") :][:4] + bytes([number])
    return header + bytes([crc8(header)])


def other_flac_header(channels: int) -> bytes:
    header = b"\xff\xf8\xf9" + bytes([channels << 4 | 8, 0])
    return header + bytes([crc8(header)])


KINDS = {  # the good audio, and what is repeated
    "MPEG, sync words": (MP3, b"\xff\xfb"),
    "MPEG, headers": (MP3, b"\xff\xfb\x90\x00"),
    "MPEG, spaced headers": (MP3, b"\xff\xfb\x90\x00" + bytes(61)),
    "MPEG, small crowds": (MP3, b"\xff\xfb\x90\x00" * 4 + bytes(63)),
    "MPEG, varied headers": (MP3, varied(lambda: b"\xff\xfb" + RANDOM.randbytes(1))),
    "MPEG, random headers": (MP3, varied(lambda: (0xFFE00000 | RANDOM.getrandbits(21)).to_bytes(4))),
    "MPEG, free format": (MP3, varied(lambda: b"\xff\xfb\x00" + bytes(RANDOM.randrange(3)))),
    "MPEG, even free format": (MP3, b"\xff\xfb\x00\x00"),
    "MPEG, three in a row": (MP3, (b"\xff\xf3\x14\x00" + bytes(20)) * 3 + b"\1"),
    "ADTS, sync words": (AAC, b"\xff\xf1"),
    "ADTS, headers": (AAC, b"\xff\xf1\x50\x80\xff\xff\xfc"),
    "ADTS, varied headers": (AAC, varied(lambda: b"\xff\xf1\x50" + RANDOM.randbytes(2))),
    "AC-3, headers": (MP3, b"\x0b\x77\0\0\x14\x40\0"),
    "DTS, headers": (MP3, b"\x7f\xfe\x80\x01\xfc\x3c\x7d\xb2\x77"),
    "LATM, headers": (MP3, b"\x56\xe0\x21\x20\0"),
    "FLAC, sync words": (FLAC, b"\xff\xf8"),
    "FLAC, wrong CRC-8": (FLAC, false_flac_header(9)[:4]),
    "FLAC, right CRC-8": (FLAC, varied(lambda: false_flac_header(RANDOM.randrange(128)))),
    "FLAC, in sequence": (FLAC, b"".join(map(false_flac_header, range(128)))),
    "FLAC, spaced headers": (FLAC, false_flac_header(9) + b"\1" * 60),
    "FLAC, other formats": (FLAC, varied(lambda: other_flac_header(RANDOM.randrange(8)))),
    "FLAC headers in MPEG": (MP3, false_flac_header(9) + b"\1" * 60),
    "Ogg, capture patterns": (OGG, b"OggS\0\0"),
    "Ogg, empty pages": (OGG, varied(lambda: false_page(b""))),
    "Ogg, largest pages": (OGG, varied(lambda: false_page(b"\xff" * 255))),
    "Ogg, random pages": (OGG, varied(lambda: false_page(RANDOM.randbytes(RANDOM.randrange(256))))),
    "Ogg, overlapping pages": (OGG, b"OggS\0\0" + b"\xff" * 26),
    "Ogg, spaced pages": (OGG, b"OggS\0\0" + b"\xff" * 60),
    "Ogg, packed pages": (OGG, b"OggS\0\0\xff\xff\xff"),
    "WebM, false blocks": (WEBM, b"\xa3\x85\x81\0\0\x80\1\1"),
    "WebM, spaced blocks": (WEBM, b"\xa3\x85\x81\0\0\x80" + b"\1" * 70),
    "WebM, long blocks": (WEBM, b"\xa3\x23\0\0\x81\0\0\x80\1"),
    "WebM, false clusters": (WEBM, b"\x1f\x43\xb6\x75\xff\xe7\x81\0\1"),
    "WebM, voids": (WEBM, b"\xec\x80"),
    "WebM, empty segments": (WEBM, b"\x18\x53\x80\x67\xff"),
    "WebM, false headers": (WEBM, b"\x1a\x45\xdf\xa3\x84\x42\x86\1"),
    "ASF, false packets": (BROADCAST, b"\x82\0\0\x01\x5d" + b"\xff" * 3),
    "ASF, spaced packets": (BROADCAST, b"\x82\0\0\x01\x5d" + b"\xff" * 61),
    "ASF, random bytes": (BROADCAST, varied(lambda: RANDOM.randbytes(8))),
    "SV7, false lengths": (SV7, b"\1\0\1\1\0\xff\xff"),
    "SV7, random bytes": (SV7, varied(lambda: RANDOM.randbytes(8))),
}


class Pipe(io.BytesIO):
    def seekable(self) -> bool:
        return False

    def read(self, size: int | None = -1) -> bytes:
        return super().read(SMALL_CHUNK)


def events(data: bytes, chunk: int) -> None:
    parser = st.StreamParser()
    for at in range(0, len(data), chunk):
        parser.feed(data[at : at + chunk])
    parser.close()


READINGS: dict[str, Callable[[bytes], object]] = {
    "whole": lambda data: events(data, len(data)),
    "chunks": lambda data: events(data, SMALL_CHUNK),
    "probe": lambda data: st.probe_file(io.BytesIO(data)),
    "piped": lambda data: st.probe_file(Pipe(data)),
    "verify": lambda data: st.probe_file(io.BytesIO(data), verify=True),
}


def seconds_for(read: Callable[[bytes], object], data: bytes) -> float:
    start = time.process_time()
    with suppress(st.StreamtagError):
        read(data)
    return time.process_time() - start


def main(megabytes: str = "8", word: str = "") -> int:
    size, worst = int(float(megabytes) * 2**20), 0.0
    print(f"{'':24}" + "".join(f"{name:>8}" for name in READINGS))
    for kind, (audio, unit) in KINDS.items():
        if word in kind:
            junk = (unit * (size // len(unit) + 1))[:size]
            streams = junk + audio, audio[: len(audio) // 2] + junk + audio[len(audio) // 2 :], audio + junk
            row = [max(seconds_for(read, data) for data in streams) for read in READINGS.values()]
            print(f"{kind:24}" + "".join(f"{seconds:8.2f}" for seconds in row), flush=True)
            worst = max(worst, *row)
    return worst > SECONDS_A_MEGABYTE * max(8, float(megabytes))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
