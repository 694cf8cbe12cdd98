"""AIFF and AIFF-C."""

import math
import struct
from dataclasses import dataclass
from functools import partial

from streamtag.errors import FormatError
from streamtag.events import Header, NativeHeader
from streamtag.parsers.codec_names import apple_codec, stored_bits
from streamtag.parsers.iff.chunks import ChunkFile
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.aiff import COMMENTS, NAMES, read_aiff_text

_COMMON = struct.Struct(">HIHHQ")
_EXPONENT_OF_ONE = 16383
_SOUND_PREFIX = 8  # an offset and a block size
# By codec: the samples and the bytes in a frame of one channel.
_FRAMES = {
    "pcm_alaw": (1, 1),
    "pcm_mulaw": (1, 1),
    "adpcm_ima_qt": (64, 34),
    "mace3": (6, 2),
    "mace6": (6, 1),
    "gsm": (160, 33),
}


@dataclass(frozen=True, slots=True)
class AiffHeader(NativeHeader):
    """The COMM chunk. Only AIFF-C names a compression."""

    channels: int
    sample_frames: int
    """Samples a channel; for some compressions, their packets."""
    bits_per_sample: int
    sample_rate: float
    compression: str | None
    compression_name: str | None


def parse_aiff(reader: Reader, out: Output) -> Parse[None]:
    return _AiffFile(reader, out).parse()


class _AiffFile(ChunkFile):
    byte_order = "big"
    audio_name = b"SSND"
    header_names = (b"COMM",)

    def __init__(self, reader: Reader, out: Output) -> None:
        super().__init__(reader, out)
        self.readers = {
            b"COMM": self._read_common,
            **{name.encode(): partial(self._keep_text, name) for name in (*NAMES, COMMENTS)},
        }
        self._is_aifc = reader.data.startswith(b"AIFC", 8)
        self._common: AiffHeader | None = None
        self._coding = "", 1, 0
        self._texts: list[tuple[str, bytes]] = []

    def header(self, audio_size: int | None) -> Header | None:
        if (common := self._common) is None:
            return None
        codec, samples, size = self._coding
        return Header(
            "aiff",
            codec,
            round(common.sample_rate),
            common.channels,
            round(8 * size * common.channels * common.sample_rate / samples) or None,
            (),
            self.out.position,
            None if audio_size is None else self.duration(audio_size, audio_size),
            common,
            source=self.out.source,
        )

    def duration(self, declared: int | None, held: int) -> float | None:
        if (common := self._common) is None:
            return None
        _, samples, size = self._coding
        frames = common.sample_frames
        if size:  # writing to a pipe, FFmpeg declares no frames and SoX too many
            present = max(0, held - _SOUND_PREFIX) // (size * common.channels)
            frames = min(frames, present) if frames and samples == 1 else present
        return frames * samples / common.sample_rate

    def flush(self, *, at_end: bool) -> None:
        if self._texts:
            self.out.emit(read_aiff_text(self._texts, self.out))
            self._texts = []

    def _keep_text(self, name: str, body: bytes) -> None:
        self._texts.append((name, body))

    def _read_common(self, body: bytes) -> None:
        if len(body) < _COMMON.size:
            raise FormatError("the AIFF common chunk is cut short")
        channels, frames, bits, exponent, mantissa = _COMMON.unpack_from(body)
        power = exponent - _EXPONENT_OF_ONE  # the rate is an 80-bit float
        rate = math.ldexp(mantissa, power - 63) if 0 <= power < 64 else 0.0
        if not channels or not 1 <= rate < 1 << 32:
            raise FormatError("the AIFF common chunk has no channels or no sample rate")
        kind = name = None
        if self._is_aifc and len(rest := body[_COMMON.size :]) >= 4:
            kind = rest[:4].decode("latin-1")
            name = rest[5 : 5 + int.from_bytes(rest[4:5])].decode("mac-roman")
        if self._common is None:
            self._common = AiffHeader(channels, frames, bits, rate, kind, name)
            self._coding = _coding(kind or "NONE", bits)


def _coding(compression: str, bits: int) -> tuple[str, int, int]:
    codec = apple_codec(compression, bits)
    size = (stored_bits(compression, bits) + 7) // 8 if codec.startswith("pcm_") else 0
    return codec, *_FRAMES.get(codec, (1, size))
