"""Sun and NeXT audio (AU): a short header, an annotation, and samples."""

import re
import struct
from dataclasses import dataclass

from streamtag.errors import FormatError
from streamtag.events import NativeHeader
from streamtag.parsers.blocks import BlockReader, Coding, pcm_coding
from streamtag.parsers.inline_tags.trailing import parse_rest
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.riff import chunk_text

SIGNATURE = rb"\.snd\0|dns\..{3}\0"  # the second is DEC's, in the other byte order
_HEADER_SIZE = 24
_UNKNOWN_SIZE = 0xFFFFFFFF
_BYTE_CODECS = {1: "pcm_mulaw", 2: "pcm_s8", 27: "pcm_alaw"}
_WIDE_CODECS = {3: "pcm_s16", 4: "pcm_s24", 5: "pcm_s32", 6: "pcm_f32", 7: "pcm_f64"}
_ADPCM = {23: ("adpcm_g726le", 4), 24: ("adpcm_g722", 4), 25: ("adpcm_g726le", 3), 26: ("adpcm_g726le", 5)}
_FIELD = re.compile(r"^(\w+)=(.*)", re.MULTILINE)  # as FFmpeg and SoX write them


@dataclass(frozen=True, slots=True)
class AuHeader(NativeHeader):
    """The header of an AU file."""

    encoding: int
    sample_rate: int
    channels: int
    size: int | None
    """Of the audio."""
    annotation: str


def parse_au(reader: Reader, out: Output) -> Parse[None]:
    out.offset = reader.offset
    data = yield from reader.read(_HEADER_SIZE)
    if len(data) < _HEADER_SIZE:
        raise FormatError("the AU header is cut short")
    is_big = data.startswith(b".snd")
    offset, declared, encoding, rate, channels = struct.unpack(">4x5I" if is_big else "<4x5I", data)
    if not (rate and 0 < channels < 1 << 16):
        raise FormatError(f"the AU header has {channels} channels at {rate} Hz")
    coding = _coding(encoding, rate, channels, "be" if is_big else "le")
    annotation = yield from _read_annotation(reader, out, max(0, offset - _HEADER_SIZE))
    size = None if declared in (0, _UNKNOWN_SIZE) else declared
    coding.announce(
        out, "au", size and coding.samples(size), AuHeader(encoding, rate, channels, size, annotation)
    )
    if annotation.strip():
        fields = {
            "tracknumber" if name == "track" else name: value for name, value in _FIELD.findall(annotation)
        }
        out.tag("au", fields or {"comment": annotation.strip()})
    blocks = BlockReader(reader, out, coding, size)
    yield from blocks.parse()
    out.totals.duration, out.totals.audio_size = coding.samples(blocks.held) / rate, blocks.held
    if size and blocks.held < size:
        message = f"the file holds {blocks.held} of {size} bytes of audio"
        out.problem("truncated", message, reader.offset, code="au.file_cut")
    yield from parse_rest(reader, out)


def _read_annotation(reader: Reader, out: Output, size: int) -> Parse[str]:
    if size <= out.limits.tag_bytes:
        return chunk_text((yield from reader.read(size)), out)
    out.problem(
        "limit", f"an annotation of {size} bytes is over Limits.tag_bytes", code="au.annotation_too_large"
    )
    yield from reader.skip(size)
    return ""


def _coding(encoding: int, rate: int, channels: int, byte_order: str) -> Coding:
    if encoding in _ADPCM:
        codec, bits = _ADPCM[encoding]
        return Coding(codec, rate, channels, bits * channels, 8, bits * channels, bits_per_sample=bits)
    if encoding in _WIDE_CODECS:
        return pcm_coding(_WIDE_CODECS[encoding] + byte_order, rate, channels)
    if encoding in _BYTE_CODECS:
        return pcm_coding(_BYTE_CODECS[encoding], rate, channels)
    raise FormatError(f"unsupported format: AU with the encoding {encoding}")
