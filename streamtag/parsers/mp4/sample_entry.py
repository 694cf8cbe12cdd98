"""An audio track's sample description: its codec, and what a decoder needs."""

import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from streamtag.errors import FormatError
from streamtag.parsers.ac3 import AC3_CHANNELS, AC3_KILOBITS
from streamtag.parsers.codec_names import (
    PcmKind,
    apple_codec,
    pcm_codec,
    stored_bits,
)
from streamtag.parsers.mp4.audio_config import AudioSpecificConfig, read_audio_config
from streamtag.parsers.mp4.boxes import UNREADABLE
from streamtag.parsers.mp4.descriptors import EsDescriptor, read_descriptor
from streamtag.parsers.mp4.track import Block
from streamtag.parsers.output import Output
from streamtag.tags.mp4.boxes import BOX_HEADER, split_boxes
from streamtag.vorbis.headers import read_identification

_ENTRY = struct.Struct(">8xH6xHH4xH2x")
_FLOAT, _BIG_ENDIAN, _SIGNED = 1, 2, 4  # the flags of `lpcm`
_AAC_STREAMS = (0x40, 0x66, 0x67, 0x68)
_STREAM_CODECS = {
    **dict.fromkeys(_AAC_STREAMS, "aac"),
    0x69: "mp3", 0x6B: "mp3", 0xA5: "ac3", 0xA6: "eac3", 0xA9: "dts", 0xAD: "opus", 0xDD: "vorbis",
    0xE1: "qcelp",
}  # fmt: skip
_OBJECT_CODECS = {8: "celp", 9: "hvxc", 32: "mp1", 33: "mp2", 34: "mp3", 35: "dst", 36: "mp4als", 37: "sls"}
_EAC3_PAIRS = 0b001110011  # the locations of a dependent substream that are two channels
_TRUEHD_PAIRS, _DTS_PAIRS = 0x679, 0xAE66  # likewise, of their channel layouts
_LOW_COMPLEXITY = 2
_VORBIS_LACING = re.compile(rb"\x02(\xff*[^\xff])(\xff*[^\xff])")
_SPEECH_RATES = {"samr": 8000, "sawb": 16000, "sqcp": 8000, "sevc": 8000}  # 3GPP's entries hold placeholders
_CONFIGURED_BY_WAVE_BOX = ("qdm2", "qdmc", "speex")
_CHANNEL_BLOCKS = {
    "adpcm_ima_qt": Block(34, 64),
    "gsm": Block(33, 160),
    "mace3": Block(2, 6),
    "mace6": Block(1, 6),
}


@dataclass(slots=True)
class SampleEntry:
    """What an entry of `stsd`, and the boxes inside it, say about the audio."""

    format: str
    codec: str
    sample_rate: int
    channels: int
    bits_per_sample: int
    bitrate: int = 0
    config: tuple[bytes, ...] = ()
    encrypted: bool = False
    descriptor: EsDescriptor | None = None
    audio_config: AudioSpecificConfig | None = None
    block: Block | None = None


def read_sample_entry(description: bytes, out: Output) -> SampleEntry:
    """The first entry of an `stsd` box. The boxes in it know better than its own fields."""
    size, code = BOX_HEADER.unpack_from(description, 8)
    body, name = description[16 : 8 + size], code.decode("latin-1")
    version, channels, bits_per_sample, rate = _ENTRY.unpack_from(body)
    at, flags, block_size, block_samples = _ENTRY.size, _SIGNED, 0, 0
    if version == 2:
        fields = struct.unpack_from(">4xdI4xIIII", body, at)
        exact_rate, channels, bits_per_sample, flags, block_size, block_samples = fields
        rate, at = round(exact_rate) if 0 < exact_rate < 1 << 32 else 0, at + 36
    elif version == 1 and description[0] == 0:  # QuickTime's version 1, which is longer than ISO's
        block_samples, block_size = struct.unpack_from(">I4xI", body[at : at + 12].ljust(12, b"\0"))
        at += 16
    if not any(code) and bits_per_sample in (8, 16):  # from before QuickTime named its formats
        name = "raw " if bits_per_sample == 8 else "twos"
    codec = _linear_pcm(bits_per_sample, flags) if name == "lpcm" else apple_codec(name, bits_per_sample)
    entry = SampleEntry(name, codec, rate, channels, stored_bits(name, bits_per_sample))
    entry.encrypted = name in ("enca", "drms", "aavd")
    entry.block = Block(block_size, block_samples) if block_size and block_samples else None
    try:
        for kind, part in _parts(body, at):
            if read := _PARTS.get(kind):
                read(entry, part)
    except UNREADABLE:
        out.problem(
            "damaged",
            f"the decoder configuration of the {name!r} track cannot be read",
            code="mp4.bad_decoder_config",
        )
    _apply_codec_rules(entry)
    return entry


def _apply_codec_rules(entry: SampleEntry) -> None:
    """What a codec fixes, whatever the entry says."""
    if entry.format in _SPEECH_RATES:
        entry.sample_rate, entry.channels = _SPEECH_RATES[entry.format], 1
    elif entry.codec == "qcelp":
        entry.channels, entry.block = 1, Block(entry.block.size if entry.block else 35, 160)
    elif entry.codec.startswith("pcm_"):
        bits = 8 if entry.codec.endswith("law") else entry.bits_per_sample
        entry.bitrate = entry.bitrate or entry.sample_rate * entry.channels * bits
        entry.block = Block(entry.channels * -(-bits // 8), 1) if entry.channels and bits else None
    elif (block := _CHANNEL_BLOCKS.get(entry.codec)) and entry.channels:
        entry.block = Block(entry.channels * block.size, block.samples)


def _linear_pcm(bits: int, flags: int) -> str:
    kind: PcmKind = "f" if flags & _FLOAT else "s" if flags & _SIGNED else "u"
    return pcm_codec(kind, bits, little_endian=not flags & _BIG_ENDIAN)


def _parts(body: bytes, at: int) -> Iterator[tuple[bytes, bytes]]:
    for kind, part in split_boxes(body, at):
        yield kind, part
        if kind in (b"wave", b"sinf"):
            yield from split_boxes(part)


def _elementary_stream(entry: SampleEntry, body: bytes) -> None:
    stream = entry.descriptor = read_descriptor(body)
    entry.codec = _STREAM_CODECS.get(stream.object_type, f"mp4a.{stream.object_type:02x}")
    entry.bitrate = stream.average_bitrate
    if not stream.specific_info:
        return
    entry.config = (stream.specific_info,)
    if entry.codec == "vorbis":
        _vorbis(entry, stream.specific_info)
    elif stream.object_type in _AAC_STREAMS:
        audio = entry.audio_config = read_audio_config(stream.specific_info)
        entry.codec = _OBJECT_CODECS.get(audio.object_type, "aac")
        # Where SBR is not signalled, the entry may show it by twice the core's rate.
        if audio.sbr is None and entry.sample_rate == 2 * audio.sample_rate <= 48000:
            entry.channels = max(audio.channels, 2) if audio.channels else entry.channels
        else:
            entry.sample_rate = audio.extension_sample_rate or audio.sample_rate or entry.sample_rate
            # Decoders make stereo of one channel with SBR, unless PS is ruled out.
            may_have_ps = audio.sbr and audio.ps is not False and audio.object_type == _LOW_COMPLEXITY
            entry.channels = 2 if may_have_ps and audio.channels == 1 else audio.channels or entry.channels


def _vorbis(entry: SampleEntry, laced: bytes) -> None:
    """The three headers, after their count and the sizes of the first two."""
    if not (sizes := _VORBIS_LACING.match(laced)):
        raise FormatError("the Vorbis headers are malformed")
    comment = sizes.end() + sum(sizes[1])
    entry.config = laced[sizes.end() : comment], laced[comment + sum(sizes[2]) :]
    found = read_identification(entry.config[0])
    entry.sample_rate, entry.channels = found.sample_rate, found.channels


def _quicktime_extension(entry: SampleEntry, body: bytes) -> None:
    if entry.codec in _CONFIGURED_BY_WAVE_BOX:
        entry.config = (body,)


def _global_header(entry: SampleEntry, body: bytes) -> None:
    """FFmpeg's box for the configuration of a codec that has no box of its own."""
    if entry.codec == "vorbis":
        _vorbis(entry, body)
    else:
        entry.config = entry.config or (body,)


def _truehd(entry: SampleEntry, body: bytes) -> None:
    (packed,) = struct.unpack_from(">I", body)
    entry.sample_rate = (44100 if packed >> 31 else 48000) << (packed >> 28 & 7)
    layout = packed & 0x1FFF or packed >> 15 & 0x1F
    entry.channels = layout.bit_count() + (layout & _TRUEHD_PAIRS).bit_count() or entry.channels


def _dts(entry: SampleEntry, body: bytes) -> None:
    entry.sample_rate, entry.bitrate, layout = struct.unpack_from(">I4xI5xH", body)
    entry.channels = layout.bit_count() + (layout & _DTS_PAIRS).bit_count() or entry.channels


def _alac(entry: SampleEntry, body: bytes) -> None:
    entry.bits_per_sample, entry.channels, entry.bitrate, entry.sample_rate = struct.unpack_from(
        ">9xB3xB6xII", body
    )
    entry.config = (BOX_HEADER.pack(8 + len(body), b"alac") + body,)


def _opus(entry: SampleEntry, body: bytes) -> None:
    """The box is Ogg's identification header in the other byte order."""
    fields = struct.unpack_from(">xBHIhB", body)
    entry.sample_rate, entry.channels = 48000, fields[0]
    entry.config = (b"OpusHead\1" + struct.pack("<BHIhB", *fields) + body[11:],)


def _flac(entry: SampleEntry, body: bytes) -> None:
    (packed,) = struct.unpack_from(">18xI20x", body)
    entry.sample_rate, entry.channels = packed >> 12, (packed >> 9 & 7) + 1
    entry.bits_per_sample, entry.config = (packed >> 4 & 31) + 1, (body[8:42],)


def _ac3(entry: SampleEntry, body: bytes) -> None:
    (packed,) = struct.unpack_from(">xH", body)
    entry.channels = AC3_CHANNELS[packed >> 11 & 7] + (packed >> 10 & 1)
    entry.bitrate = 1000 * AC3_KILOBITS[packed >> 5 & 31]


def _enhanced_ac3(entry: SampleEntry, body: bytes) -> None:
    rate, layout, dependents = struct.unpack_from(">HxBB", body)
    entry.bitrate = 1000 * (rate >> 3)
    entry.channels = AC3_CHANNELS[layout >> 1 & 7] + (layout & 1)
    if dependents >> 1 & 15:
        locations = (dependents & 1) << 8 | body[5]
        entry.channels += locations.bit_count() + (locations & _EAC3_PAIRS).bit_count()


def _byte_order(entry: SampleEntry, body: bytes) -> None:
    if any(body) and entry.codec.startswith("pcm_") and entry.codec.endswith("be"):
        entry.codec = entry.codec.removesuffix("be") + "le"


def _iso_pcm(entry: SampleEntry, body: bytes) -> None:
    flags, entry.bits_per_sample = struct.unpack_from(">4xBB", body)
    entry.codec = apple_codec(entry.format, entry.bits_per_sample, little_endian=bool(flags & 1))


def _bitrates(entry: SampleEntry, body: bytes) -> None:
    entry.bitrate = entry.bitrate or struct.unpack_from(">8xI", body)[0]


def _original_format(entry: SampleEntry, body: bytes) -> None:
    if len(body) < 4:
        raise FormatError("the original format is cut short")
    if entry.encrypted and entry.descriptor is None:
        entry.codec = apple_codec(body[:4].decode("latin-1"), entry.bits_per_sample)


_PARTS: dict[bytes, Callable[[SampleEntry, bytes], None]] = {
    b"esds": _elementary_stream,
    b"alac": _alac,
    b"dOps": _opus,
    b"dfLa": _flac,
    b"dac3": _ac3,
    b"dec3": _enhanced_ac3,
    b"dmlp": _truehd,
    b"ddts": _dts,
    b"wave": _quicktime_extension,
    b"glbl": _global_header,
    b"enda": _byte_order,
    b"pcmC": _iso_pcm,
    b"btrt": _bitrates,
    b"frma": _original_format,
}
