"""What the tests of FLAC, Musepack, WAV, AIFF, WavPack and Monkey's Audio share."""

import io
import random
import struct
from dataclasses import replace

import streamtag as st

ID3V1 = b"TAG" + b"Old".ljust(125, b"\0")


class Pipe:
    def __init__(self, data):
        self._file = io.BytesIO(data)

    def read(self, size):
        return self._file.read(min(size, 777))


def probe(data, **options):
    """The summary or the error's reason, which must be the same piped and seeking."""
    results = []
    for file in io.BytesIO(data), Pipe(data):
        try:
            summary = st.probe_file(file, **options)
            results.append((summary, {**summary.to_json(), "source": ""}, replace(summary, source="").native))
        except st.StreamtagError as error:
            results.append((error.reason, error.reason))
    assert results[0][1:] == results[1][1:]
    return results[0][0]


def kinds(summary):
    return [problem.kind for problem in summary.problems]


def ape_tag(title):
    item = struct.pack("<II", len(title), 0) + b"Title\0" + title
    ends = [
        struct.pack("<8s4I8x", b"APETAGEX", 2000, len(item) + 32, 1, flags) for flags in (5 << 29, 4 << 29)
    ]
    return item.join(ends)


def monkeys_audio(version, level=2000):
    """Three frames, the last of 100 samples. Debian has no encoder."""
    if version < 3980:
        header = struct.pack("<4s4HI8xII", b"MAC ", version, level, 8, 2, 48000, 3, 100)
        return header + struct.pack("<3I", 44, 134, 224) + bytes(188)
    descriptor = struct.pack("<4sH2x4IQ20x", b"MAC ", version, 52, 24, 12, 0, 188)
    return descriptor + struct.pack("<HHIIIHHI", level, 0, 73728, 100, 3, 24, 2, 48000) + bytes(200)


def musepack_sv7(ending=1 << 31 | 100 << 20, frames=10):
    """Noise in the lowest band at 48 kHz, with a track gain. Debian has no encoder."""
    rng, last = random.Random(7), ending >> 20 & 0x7FF

    def frame():
        widths = rng.randint(7, 10), rng.randint(7, 10)  # samples this wide have no Huffman code
        fields = [f"{width + 1:04b}" for width in widths]
        fields += ["010111010" + "0000"] * 2  # the second band is empty
        fields += ["00"] * 2  # one scale factor for the whole frame
        fields += [
            "1100" + f"{rng.randint(10, 14):06b}" for _ in widths
        ]  # which is not given as a difference
        fields += [f"{rng.randrange(2**width - 1):0{width}b}" for width in widths for _ in range(36)]
        return f"{len(''.join(fields)):020b}" + "".join(fields)

    bits = f"{115:08b}" + "".join(frame() for _ in range(frames)) + f"{last:011b}"
    if ending >> 31 and (last or 1152) + 481 > 1152:
        bits += frame()
    words = [int(bits[at : at + 32].ljust(32, "0"), 2) for at in range(0, len(bits), 32)]
    return struct.pack(
        f"<4sIIHh4xI{len(words)}I", b"MP+\x07", frames, 1 << 24 | 1 << 16, 16384, -325, ending, *words
    )
