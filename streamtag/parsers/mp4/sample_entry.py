"""An audio track's sample description: its codec, and what a decoder needs."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from streamtag.errors import FormatError
from streamtag.parsers.codec_names import PcmKind, apple_codec, pcm_codec, stored_bits
from streamtag.parsers.mp4.audio_config import AudioSpecificConfig, read_audio_config
from streamtag.parsers.mp4.boxes import UNREADABLE
from streamtag.parsers.mp4.descriptors import EsDescriptor, read_descriptor
from streamtag.parsers.output import Output
from streamtag.tags.mp4.boxes import BOX_HEADER, split_boxes

_ENTRY = struct.Struct(">8xH6xHH4xH2x")
_FLOAT, _BIG_ENDIAN, _SIGNED = 1, 2, 4  # the flags of `lpcm`
_AAC_STREAMS = (0x40, 0x66, 0x67, 0x68)
_STREAM_CODECS = {
    **dict.fromkeys(_AAC_STREAMS, "aac"),
    0x69: "mp3", 0x6B: "mp3", 0xA5: "ac3", 0xA6: "eac3", 0xA9: "dts", 0xAD: "opus", 0xDD: "vorbis",
    0xE1: "qcelp",
}  # fmt: skip
_OBJECT_CODECS = {8: "celp", 9: "hvxc", 32: "mp1", 33: "mp2", 34: "mp3", 35: "dst", 36: "mp4als", 37: "sls"}
_AC3_CHANNELS = (2, 1, 2, 3, 3, 4, 4, 5)
_AC3_KILOBITS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640)
_EAC3_PAIRS = 0b001110011  # the locations of a dependent substream that are two channels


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


def read_sample_entry(description: bytes, out: Output) -> SampleEntry:
    """The first entry of an `stsd` box. The boxes in it know better than its own fields."""
    size, code = BOX_HEADER.unpack_from(description, 8)
    body, name = description[16 : 8 + size], code.decode("latin-1")
    version, channels, bits_per_sample, rate = _ENTRY.unpack_from(body)
    at, flags = _ENTRY.size, _SIGNED
    if version == 2:
        exact_rate, channels, bits_per_sample, flags = struct.unpack_from(">4xdI4xII", body, at)
        rate, at = round(exact_rate) if 0 < exact_rate < 1 << 32 else 0, at + 36
    elif version == 1 and description[0] == 0:  # QuickTime's version 1, which is longer than ISO's
        at += 16
    codec = _linear_pcm(bits_per_sample, flags) if name == "lpcm" else apple_codec(name, bits_per_sample)
    entry = SampleEntry(name, codec, rate, channels, stored_bits(name, bits_per_sample))
    entry.encrypted = name in ("enca", "drms", "aavd")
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
    if entry.codec.startswith("pcm_"):
        bits = 8 if entry.codec.endswith("law") else entry.bits_per_sample
        entry.bitrate = entry.bitrate or entry.sample_rate * entry.channels * bits
    return entry


def _linear_pcm(bits: int, flags: int) -> str:
    kind: PcmKind = "f" if flags & _FLOAT else "s" if flags & _SIGNED else "u"
    return pcm_codec(kind, bits, little_endian=not flags & _BIG_ENDIAN)


def _parts(body: bytes, at: int) -> Iterator[tuple[bytes, bytes]]:
    for kind, part in split_boxes(body, at):
        yield from split_boxes(part) if kind in (b"wave", b"sinf") else [(kind, part)]


def _elementary_stream(entry: SampleEntry, body: bytes) -> None:
    stream = entry.descriptor = read_descriptor(body)
    entry.codec = _STREAM_CODECS.get(stream.object_type, f"mp4a.{stream.object_type:02x}")
    entry.bitrate = stream.average_bitrate
    if not stream.specific_info:
        return
    entry.config = (stream.specific_info,)
    if stream.object_type in _AAC_STREAMS:
        audio = entry.audio_config = read_audio_config(stream.specific_info)
        entry.codec = _OBJECT_CODECS.get(audio.object_type, "aac")
        # Where SBR is not signalled, the entry may show it by twice the core's rate.
        if audio.sbr is None and entry.sample_rate == 2 * audio.sample_rate <= 48000:
            entry.channels = max(audio.channels, min(entry.channels, 2))
        else:
            entry.sample_rate = audio.extension_sample_rate or audio.sample_rate or entry.sample_rate
            entry.channels = 2 if audio.ps and audio.channels == 1 else audio.channels or entry.channels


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
    entry.channels = _AC3_CHANNELS[packed >> 11 & 7] + (packed >> 10 & 1)
    entry.bitrate = 1000 * _AC3_KILOBITS[packed >> 5 & 31]


def _enhanced_ac3(entry: SampleEntry, body: bytes) -> None:
    rate, layout, dependents = struct.unpack_from(">HxBB", body)
    entry.bitrate = 1000 * (rate >> 3)
    entry.channels = _AC3_CHANNELS[layout >> 1 & 7] + (layout & 1)
    if dependents >> 1 & 15:
        locations = (dependents & 1) << 8 | body[5]
        entry.channels += locations.bit_count() + (locations & _EAC3_PAIRS).bit_count()


def _amr(entry: SampleEntry, body: bytes) -> None:
    entry.channels = 1  # 3GPP fixes the entry's own field at 2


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
    b"damr": _amr,
    b"enda": _byte_order,
    b"pcmC": _iso_pcm,
    b"btrt": _bitrates,
    b"frma": _original_format,
}
