"""Files for FFmpeg's demuxers: by real encoders, or put together here where Debian has none."""

import io
import math
import struct
import subprocess
import tempfile
import wave
from functools import cache
from pathlib import Path

from tests.support import fixture, program

_SIGNAL = "aevalsrc='.3*sin(2*PI*(200+150*t)*t)|.2*sin(2*PI*(330+90*t)*t)':s=48000"
VIDEO = "-f lavfi -i testsrc=s=64x48:r=25 -pix_fmt yuv420p"
PHONE = "-ar 8000 -ac 1"


@cache
def encoded(name, options="", seconds=1):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        command = [program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", _SIGNAL, *options.split()]
        subprocess.run(
            [*command, "-t", str(seconds), "-strict", "-2", path], check=True, stdin=subprocess.DEVNULL
        )
        return path.read_bytes()


def by_sox(kind):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"a.{kind}")
        subprocess.run(
            [program("sox"), "-R", "-n", "-r8000", "-b16", "-V1", path, "synth", "1", "sine", "440"],
            check=True,
        )
        return path.read_bytes()


def _tone(count):
    return [round(9000 * math.sin(number / 9)) for number in range(count)]


def shorten():
    """Mono, with no prediction."""
    bits = []

    def unsigned(value, width):
        bits.append("0" * (value >> width) + format(value & (1 << width) - 1 | 1 << width, "b"))

    samples, header = _tone(256 * 100), io.BytesIO()
    with wave.open(header, "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
    for value in 5, 1, 256, 0, 0, 0:  # 16-bit samples, channels, block size, and three options
        unsigned(value.bit_length(), 2)
        unsigned(value, value.bit_length())
    unsigned(9, 2)  # verbatim bytes
    unsigned(44, 5)
    for byte in header.getvalue():
        unsigned(byte, 8)
    for number, sample in enumerate(samples):
        if number % 256 == 0:
            unsigned(0, 2)
            unsigned(12, 3)
        unsigned(2 * sample if sample >= 0 else -2 * sample - 1, 13)
    unsigned(4, 2)  # the end
    text = "".join(bits)
    text += "0" * (-len(text) % 32)
    return b"ajkg\2" + int(text, 2).to_bytes(len(text) // 8)


def openmg(tag):
    """Linear PCM, behind OpenMG's spelling of an ID3v2.3 tag."""
    header = (b"EA3\1\0\x60\xff\xff".ljust(32, b"\0") + b"\4").ljust(96, b"\0")
    return b"ea3" + tag[3:] + header + struct.pack(">44032h", *_tone(44032))


def amr_wb():
    """The bits of any frame are valid."""
    return b"#!AMR-WB\n" + b"".join(b"\x14" + bytes(range(start, start + 32)) for start in range(50))


def tagged_dsf(tag):
    data = fixture("ffmpeg/noise.dsf")
    return data[:12] + struct.pack("<QQ", len(data) + len(tag), len(data)) + data[28:] + tag


def tagged_dsdiff(tag):
    def chunk(name, body):
        return name + len(body).to_bytes(8) + body + bytes(len(body) % 2)

    text = chunk(b"DIIN", chunk(b"DIAR", b"\0\0\0\4Sine"))
    return chunk(b"FRM8", fixture("ffmpeg/noise.dff")[12:] + text + chunk(b"ID3 ", tag))
