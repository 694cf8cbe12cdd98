"""WAV, with RF64, BW64 and Wave64 for files over 4 GB, and big-endian RIFX."""

import re
import struct
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from streamtag.errors import FormatError
from streamtag.events import NativeHeader
from streamtag.parsers import codec_names as names
from streamtag.parsers.blocks import WORTH_WALKING, Coding, pcm_coding
from streamtag.parsers.iff.chunks import UNKNOWN_SIZE, ChunkFile
from streamtag.parsers.mpeg_audio import adts_header
from streamtag.parsers.mpeg_audio.embedded import parse_embedded_frames
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags import riff

_FORMAT_SIZE = 16
_EXTENSION_SIZE = 22
_LARGE_SIZES = struct.Struct("<8xQQ")
_UNCOMPRESSED = (names.WAVE_PCM, names.WAVE_FLOAT, names.WAVE_A_LAW, names.WAVE_MU_LAW)
_PIPED_BY_SOX = range(0x7FFF0000, 0x80000001)  # it, LAME, GStreamer and arecord declare about 2 GB
# DTS discs hold its frames in place of 16-bit samples, with 14 or 16 bits of each in use.
_DTS_SYNC = re.compile(rb"\xff\x1f\0\xe8[\xf0-\xff]\x07|\xfe\x7f\x01\x80.[\xfc-\xff]", re.DOTALL)
# So do bursts for S/PDIF (IEC 61937). After the sync comes the kind of audio.
_BURST_SYNC, _AC3_BURST = b"\x72\xf8\x1f\x4e", 1
_AC3_BURST_SAMPLES = 1536
_ADTS_SYNC = re.compile(adts_header.SIGNATURE)
# By codec: the bytes that open a block for each channel, and the samples that they hold.
_ADPCM_BLOCKS = {"adpcm_ms": (7, 2), "adpcm_ima_wav": (4, 1), "adpcm_ima_dk4": (4, 1)}
_ADPCM_STREAMS = ("adpcm_yamaha", "adpcm_ima_oki", "adpcm_ct", "adpcm_g722", "adpcm_g726")
_FIXED_BLOCKS = {"gsm_ms": (65, 320), "truespeech": (32, 240)}
_BLOCK_SAMPLES = {"atrac3": 1024, "atrac3plus": 2048}
_SNIFFED_SIZE = 16 * 1024
_UNSTATED_BLOCK = 2048
_COOL_EDIT_FLOAT = b"\1\0"  # after a PCM format: floats, on the scale of 16-bit integers
_W64_CHUNK = struct.Struct("<4s12sQ")
_W64_SUFFIXES = (bytes.fromhex("f3acd3118cd100c04f8edb8a"), bytes.fromhex("2f91cf11a5d628db04c10000"))
_W64_FORM_SIZE = 40


@dataclass(frozen=True, slots=True)
class WavHeader(NativeHeader):
    """The `fmt ` chunk. The last three fields are those of the extensible format."""

    format_tag: int
    channels: int
    sample_rate: int
    byte_rate: int
    block_align: int
    bits_per_sample: int
    extension: bytes = field(repr=False)
    valid_bits: int | None = None
    channel_mask: int | None = None
    sub_format: bytes | None = None


class WavFile(ChunkFile):
    """What the chunks of WAV mean."""

    container = "wav"
    byte_order: ClassVar[Literal["little", "big"]] = "little"
    audio_name = b"data"
    header_names = (b"fmt ", b"fact", b"ds64")
    signature = re.compile(rb"(?:RIFF|RF64|BW64).{4}WAVE", re.DOTALL)

    def __init__(self, reader: Reader, out: Output) -> None:
        super().__init__(reader, out)
        self.readers = {
            b"fmt ": self._read_format,
            b"fact": self._read_fact,
            b"ds64": self._read_large_sizes,
            b"LIST": self._read_list,
            b"list": self._read_list,
            b"bext": self._read_broadcast_extension,
            b"cue ": self._read_cue,
        }
        self._large_size: int | None = None
        self._fact = 0
        self._cue = b""
        self._labels: list[bytes] = []

    def open_audio(self, declared: int) -> Parse[int | None]:
        size = yield from super().open_audio(
            self._large_size if declared == UNKNOWN_SIZE and self._large_size else declared
        )
        if (coding := self.coding) and coding.codec in ("pcm_s16le", "aac") and size != 0:
            opening = yield from self.reader.peek(6)
            if coding.is_pcm and _DTS_SYNC.match(opening):
                self.coding = coding._replace(codec="dts")
            elif coding.is_pcm and coding.channels == 2 and opening.startswith(_BURST_SYNC):
                self.coding = coding._replace(
                    codec="ac3" if int.from_bytes(opening[4:5]) & 0x1F == _AC3_BURST else "iec61937",
                    block_size=coding.block_size * _AC3_BURST_SAMPLES,
                    block_samples=_AC3_BURST_SAMPLES,
                )
            elif _ADTS_SYNC.match(opening):
                self.coding = coding._replace(config=())
        elif coding and coding.codec == "pcm_s32le" and _may_hold_24_bits_any_way(self.native):
            opening = yield from self.reader.peek(_SNIFFED_SIZE if size is None else min(size, _SNIFFED_SIZE))
            if any(opening[::4]):  # so they are not at the top, where they belong
                is_float = bool(opening[3::4].translate(None, b"\0\xff"))  # Cool Edit's; else arecord's
                self.coding = coding._replace(
                    codec="pcm_f24le" if is_float else "pcm_s24in32le", bits_per_sample=24
                )
        return None if declared in _PIPED_BY_SOX else size

    def play(self, reader: Reader, coding: Coding, size: int | None) -> Parse[int]:
        mode = self.out.mode
        has_frames = coding.codec in ("mp1", "mp2", "mp3", "aac") and not coding.config
        left = size if size is not None else reader.size and reader.size - reader.offset
        must_count = not coding.block_samples or (not coding.is_exact and (left or 0) <= WORTH_WALKING)
        if has_frames and (mode.verifying or not mode.probing or (must_count and not mode.is_remote)):
            return parse_embedded_frames(reader, self.out, size)
        return super().play(reader, coding, size)

    def flush(self, *, at_end: bool) -> None:
        if self.coding and any(self._cue[:4]) and (self._labels or at_end):
            self.out.emit(riff.read_cues(self._cue, self._labels, round(self.coding.sample_rate), self.out))
            self._cue = b""

    def _read_format(self, body: bytes) -> None:
        if len(body) < _FORMAT_SIZE - 2:  # the oldest form has no sample size
            raise FormatError("the WAV format chunk is cut short")
        order = "<" if self.byte_order == "little" else ">"
        tag, channels, rate, byte_rate, align, bits = struct.unpack_from(order + "HHIIHH", body + b"\0\0")
        if not channels or not rate:
            raise FormatError(f"the WAV format chunk has {channels} channels at {rate} Hz")
        extra = body[_FORMAT_SIZE + 2 :]
        is_extensible = tag == names.WAVE_EXTENSIBLE and len(extra) >= _EXTENSION_SIZE
        more = struct.unpack_from(order + "HI16s", extra) if is_extensible else ()
        if self.coding is None:
            found = self.native = WavHeader(tag, channels, rate, byte_rate, align, bits, extra, *more)
            coded = struct.unpack_from(order + "6xI", extra)[0] & 0xFFFF if is_extensible else tag
            config = extra[: int.from_bytes(body[16:18], self.byte_order)][_EXTENSION_SIZE * is_extensible :]
            self.coding = (
                _pcm(found, coded, order) if coded in _UNCOMPRESSED else _compressed(found, coded, config)
            )
            self._note_samples(self._fact)

    def _note_samples(self, count: int) -> None:
        """The size of PCM says it all, and its `fact` is often wrong."""
        self._fact = count
        self.stated_samples = count if self.coding and not self.coding.is_pcm else 0

    def _read_fact(self, body: bytes) -> None:
        if (samples := int.from_bytes(body[:4], self.byte_order)) != UNKNOWN_SIZE:
            self._note_samples(samples)

    def _read_large_sizes(self, body: bytes) -> None:
        if len(body) < _LARGE_SIZES.size:
            raise FormatError("the ds64 chunk is cut short")
        size, samples = _LARGE_SIZES.unpack_from(body)
        self._large_size = size if size < 1 << 63 else None
        self._note_samples(samples)

    def _read_list(self, body: bytes) -> None:
        if body.startswith(b"INFO"):
            self.out.emit(riff.read_info(body[4:], self.out, self.byte_order))
        elif body.startswith(b"adtl"):
            self._labels.append(body[4:])

    def _read_broadcast_extension(self, body: bytes) -> None:
        self.out.emit(riff.read_broadcast_extension(body, self.out))

    def _read_cue(self, body: bytes) -> None:
        self._cue = body


class RifxFile(WavFile):
    """WAV with its numbers and its samples in the other byte order."""

    byte_order = "big"
    signature = re.compile(rb"RIFX.{4}WAVE", re.DOTALL)

    def __init__(self, reader: Reader, out: Output) -> None:
        super().__init__(reader, out)
        self.readers = {name: self.readers[name] for name in (b"fmt ", b"fact", b"LIST")}


class Wave64File(WavFile):
    """Sony's WAV: a chunk is named by a GUID, has a 64-bit size, and starts at a multiple of eight."""

    container = "w64"
    signature = re.compile(rb"riff\x2e\x91\xcf\x11")

    def read_form(self) -> Parse[None]:
        self._start = self.reader.offset
        yield from self.reader.skip(_W64_FORM_SIZE)

    def next_chunk(self) -> Parse[tuple[bytes, int] | None]:
        reader = self.reader
        pad = (self._start - reader.offset) % 8
        header = yield from reader.peek(_W64_CHUNK.size, pad)
        if len(header) < _W64_CHUNK.size or header.startswith((b"riff", b"TAG", b"APET", b"ID3")):
            reader.drop(pad if not any(reader.data[:pad]) else 0)
            return None
        name, suffix, size = _W64_CHUNK.unpack(header)
        is_open_ended = name == self.audio_name and not _W64_CHUNK.size < size < 1 << 62
        if not (is_open_ended or _W64_CHUNK.size <= size < 1 << 62):
            return None
        self.out.offset = reader.offset + pad
        reader.drop(pad + _W64_CHUNK.size)
        return (
            name if suffix in _W64_SUFFIXES else b"GUID",
            UNKNOWN_SIZE if is_open_ended else size - _W64_CHUNK.size,
        )


def _may_hold_24_bits_any_way(found: NativeHeader | None) -> bool:
    """Only the extensible format defines how 24 bits lie in four bytes."""
    return isinstance(found, WavHeader) and (found.format_tag, found.bits_per_sample) == (names.WAVE_PCM, 24)


def _pcm(found: WavHeader, tag: int, order: str) -> Coding:
    """`block_align` is often wrong, so it counts only for 24 bits in four bytes, or if no bits are stated."""
    packed, (stored, rest) = (found.bits_per_sample + 7) // 8, divmod(found.block_align, found.channels)
    width = stored if not rest and ((packed, stored) == (3, 4) or not packed) else packed
    if (found.format_tag, width, found.extension) == (names.WAVE_PCM, 4, _COOL_EDIT_FLOAT):
        return Coding("pcm_f16le", found.sample_rate, found.channels, 4 * found.channels, bits_per_sample=16)
    if tag in (names.WAVE_PCM, names.WAVE_FLOAT) and not width:
        raise FormatError("the WAV format chunk has no sample size")
    codec = names.wave_codec(tag, 8 * width)
    return pcm_coding(codec.replace("le", "be") if order == ">" else codec, found.sample_rate, found.channels)


def _compressed(found: WavHeader, tag: int, config: bytes) -> Coding:
    codec, rate, channels = names.wave_codec(tag, found.bits_per_sample), found.sample_rate, found.channels
    bits, size = found.bits_per_sample, found.block_align
    coding = Coding(
        codec, rate, channels, size, bits_per_sample=bits or None, stated_bitrate=8 * found.byte_rate,
        config=(config,) if config and not codec.startswith("mp") else (),
    )  # fmt: skip
    if codec == "adpcm_g726":
        bits = round(8 * found.byte_rate / rate / channels)
    if codec in _ADPCM_BLOCKS:
        opening, first, bits = _ADPCM_BLOCKS[codec][0] * channels, _ADPCM_BLOCKS[codec][1], bits or 4
        if size <= opening:  # the extension starts with the samples in a block
            size = opening + (int.from_bytes(config[:2], "little") - first) * bits * channels // 8
        if size > opening:
            samples = first + 8 * (size - opening) // (bits * channels)
            return coding._replace(
                block_size=size, block_samples=samples, frame_bits=bits * channels, bits_per_sample=bits
            )
    if codec in _ADPCM_STREAMS and bits:
        size = bits * channels
        return coding._replace(block_size=size, block_samples=8, frame_bits=size, bits_per_sample=bits)
    if codec in _FIXED_BLOCKS:
        size, samples = _FIXED_BLOCKS[codec]
        return coding._replace(block_size=size, block_samples=samples)
    if codec in _BLOCK_SAMPLES and size:
        return coding._replace(block_samples=_BLOCK_SAMPLES[codec])
    size = size if size > 8 else _UNSTATED_BLOCK
    frame_bits = 0 if codec == "flac" else 8 * found.byte_rate / rate  # for FLAC, FFmpeg makes one up
    samples_a_block = 8 * size / frame_bits if frame_bits else 0
    return coding._replace(
        block_size=size, block_samples=samples_a_block, frame_bits=frame_bits, is_exact=False
    )
