"""WAV, with RF64 and BW64 for files over 4 GB."""

import struct
from dataclasses import dataclass, field

from streamtag.errors import FormatError
from streamtag.events import Header, NativeHeader
from streamtag.parsers import codec_names as names
from streamtag.parsers.iff.chunks import UNKNOWN_SIZE, ChunkFile
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags import riff

_FORMAT = struct.Struct("<HHIIHH")
_EXTENSION = struct.Struct("<HI16s")
_LARGE_SIZES = struct.Struct("<8xQQ")
_UNCOMPRESSED = (names.WAVE_PCM, names.WAVE_FLOAT, names.WAVE_A_LAW, names.WAVE_MU_LAW)
_PIPED_BY_SOX = range(0x7FFF0000, 0x80000001)  # it, LAME and arecord declare about 2 GB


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


def parse_wav(reader: Reader, out: Output) -> Parse[None]:
    return _WavFile(reader, out).parse()


class _WavFile(ChunkFile):
    byte_order = "little"
    audio_name = b"data"
    header_names = (b"fmt ", b"fact", b"ds64")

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
        self._format: WavHeader | None = None
        self._large_size: int | None = None
        self._samples = 0
        self._cue = b""
        self._labels: list[bytes] = []

    def audio_size(self, declared: int) -> int | None:
        if declared == UNKNOWN_SIZE:
            return self._large_size
        return None if declared in _PIPED_BY_SOX else declared

    def header(self, audio_size: int | None) -> Header | None:
        if (found := self._format) is None:
            return None
        return Header(
            "wav",
            names.wave_codec(_coding(found), 8 * _frame_size(found) // found.channels),
            found.sample_rate,
            found.channels,
            8 * (_frame_size(found) * found.sample_rate or found.byte_rate) or None,
            (),
            self.out.position,
            None if audio_size is None else self.duration(audio_size, audio_size),
            found,
            source=self.out.source,
        )

    def duration(self, declared: int | None, held: int) -> float | None:
        if (found := self._format) is None:
            return None
        if size := _frame_size(found):
            return held // size / found.sample_rate
        if self._samples and declared:
            return self._samples * held / declared / found.sample_rate
        return held / found.byte_rate if found.byte_rate else None

    def flush(self, *, at_end: bool) -> None:
        if self._format and any(self._cue[:4]) and (self._labels or at_end):
            self.out.emit(riff.read_cues(self._cue, self._labels, self._format.sample_rate, self.out))
            self._cue = b""

    def _read_format(self, body: bytes) -> None:
        if len(body) < _FORMAT.size - 2:  # the oldest form has no sample size
            raise FormatError("the WAV format chunk is cut short")
        tag, channels, rate, byte_rate, align, bits = _FORMAT.unpack_from(body + b"\0\0")
        if not channels or not rate:
            raise FormatError(f"the WAV format chunk has {channels} channels at {rate} Hz")
        extra = body[_FORMAT.size + 2 :]
        is_extensible = tag == names.WAVE_EXTENSIBLE and len(extra) >= _EXTENSION.size
        more = _EXTENSION.unpack_from(extra) if is_extensible else ()
        self._format = self._format or WavHeader(tag, channels, rate, byte_rate, align, bits, extra, *more)

    def _read_fact(self, body: bytes) -> None:
        if (samples := int.from_bytes(body[:4], "little")) != UNKNOWN_SIZE:
            self._samples = samples

    def _read_large_sizes(self, body: bytes) -> None:
        if len(body) < _LARGE_SIZES.size:
            raise FormatError("the ds64 chunk is cut short")
        size, self._samples = _LARGE_SIZES.unpack_from(body)
        self._large_size = size if size < 1 << 63 else None

    def _read_list(self, body: bytes) -> None:
        if body.startswith(b"INFO"):
            self.out.emit(riff.read_info(body[4:], self.out))
        elif body.startswith(b"adtl"):
            self._labels.append(body[4:])

    def _read_broadcast_extension(self, body: bytes) -> None:
        self.out.emit(riff.read_broadcast_extension(body, self.out))

    def _read_cue(self, body: bytes) -> None:
        self._cue = body


def _coding(found: WavHeader) -> int:
    return names.wave_coding(found.format_tag, found.extension)


def _frame_size(found: WavHeader) -> int:
    """Bytes for one sample of every channel; 0 if the audio is compressed."""
    if _coding(found) not in _UNCOMPRESSED:
        return 0
    packed = (found.bits_per_sample + 7) // 8 * found.channels
    return found.block_align if packed <= found.block_align <= 2 * packed or not packed else packed
