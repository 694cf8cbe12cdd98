"""NIST SPHERE: a text header of `name -type value` lines, and then samples.

After `pip install ./examples/streamtag-sphere`, every streamtag command reads it.
"""

import sys

from streamtag import FormatError
from streamtag.formats import Format, Output, Parse, Reader

FRAMES_A_PACKET = 1024


def parse(reader: Reader, out: Output) -> Parse[None]:
    header_size = int((yield from reader.peek(24)).split()[1])
    fields = read_fields((yield from reader.read(header_size)))
    try:
        rate, channels = int(fields.pop("sample_rate")), int(fields.pop("channel_count", "1"))
        width, stated = int(fields.pop("sample_n_bytes", "1")), int(fields.pop("sample_count", "0"))
    except (KeyError, ValueError) as error:
        raise FormatError(f"the header lacks a number: {error}") from None
    if min(rate, channels, width) <= 0:
        raise FormatError(f"the header states {channels} channels of {width} bytes at {rate} Hz")

    codec = codec_name(fields.pop("sample_coding", "pcm"), width, fields.pop("sample_byte_format", "01"))
    out.header("sphere", codec, rate, channels, duration=stated / rate or None)
    if fields:
        out.tag("sphere", fields)
    if out.mode.probing and stated and not out.mode.verifying:
        return  # the header has given the duration

    frame_size, frames, wanted = width * channels, 0, stated or sys.maxsize
    while data := (yield from reader.read(frame_size * min(FRAMES_A_PACKET, wanted - frames))):
        frames += len(data) // frame_size
        out.packet(data, duration=len(data) // frame_size / rate)
    if frames < stated:
        out.problem("truncated", f"the file holds {frames} of {stated} samples", code="sphere.audio_cut")


def read_fields(header: bytes) -> dict[str, str]:
    lines = header.partition(b"end_head")[0].decode("latin-1").splitlines()
    return {parts[0]: parts[2] for line in lines if len(parts := line.split(" ", 2)) == 3 and parts[0]}


def codec_name(coding: str, width: int, byte_order: str) -> str:
    if coding in ("ulaw", "mu-law", "alaw"):
        return "pcm_alaw" if coding == "alaw" else "pcm_mulaw"
    if coding != "pcm":
        raise FormatError(f"{coding} is not supported")
    return f"pcm_s{8 * width}" + ("" if width == 1 else "le" if byte_order.startswith("01") else "be")


SPHERE = Format("sphere", rb"NIST_1A\n {0,6}\d{1,7}\n", parse)
