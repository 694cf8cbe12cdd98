"""AIFF and AIFF-C."""

import math
import re
import struct
from dataclasses import dataclass
from functools import partial

from streamtag.errors import FormatError
from streamtag.events import NativeHeader
from streamtag.parsers.blocks import Coding, pcm_coding
from streamtag.parsers.codec_names import apple_codec
from streamtag.parsers.iff.chunks import ChunkFile
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.aiff import COMMENTS, NAMES, read_aiff_text

_COMMON = struct.Struct(">HIHHQ")
_EXPONENT_OF_ONE = 16383
_SOUND_PREFIX = 8  # an offset and a block size
_PIPED_BY_SOX = range(0x7EFFFF00, 0x7F000100)
# By codec: the bytes and the samples in a block of one channel.
_BLOCKS = {
    "adpcm_ima_qt": (34, 64), "mace3": (2, 6), "mace6": (1, 6), "gsm": (33, 160), "qcelp": (35, 160),
    "adpcm_ima_ws": (1, 2), "adpcm_g722": (1, 2), "sdx2_dpcm": (1, 1),
}  # fmt: skip
_QDESIGN_BLOCK = struct.Struct(">36xI4xI")  # samples and bytes, in the `wave` chunk
_UNSTATED_BLOCK = 2048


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


class AiffFile(ChunkFile):
    """What the chunks of AIFF mean."""

    container = "aiff"
    byte_order = "big"
    audio_name = b"SSND"
    header_names = (b"COMM", b"wave")
    signature = re.compile(rb"FORM.{4}AIF[FC]", re.DOTALL)

    def __init__(self, reader: Reader, out: Output) -> None:
        super().__init__(reader, out)
        self.readers = {
            b"COMM": self._read_common,
            b"wave": self._read_decoder_config,
            **{name.encode(): partial(self._keep_text, name) for name in (*NAMES, COMMENTS)},
        }
        self._is_aifc = reader.data.startswith(b"AIFC", 8)
        self._texts: list[tuple[str, bytes]] = []

    def open_audio(self, declared: int) -> Parse[int | None]:
        """Writing to a pipe, FFmpeg declares no bytes and SoX too many."""
        size = yield from super().open_audio(declared)
        size = None if declared in _PIPED_BY_SOX else size
        prefix = yield from self.reader.read(_SOUND_PREFIX if size is None else min(size, _SOUND_PREFIX))
        offset = int.from_bytes(prefix[:4])
        if size is None or len(prefix) + offset > size:
            offset = 0
        yield from self.reader.skip(offset)
        return size and size - len(prefix) - offset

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
        if self.coding is None:
            self.native = AiffHeader(channels, frames, bits, rate, kind, name)
            self.coding = _coding(apple_codec(kind or "NONE", bits), rate, channels, bits)
            self.stated_samples = frames if self.coding.block_samples <= 1 else 0  # else it counts blocks

    def _read_decoder_config(self, body: bytes) -> None:
        if self.coding and self.coding.codec in ("qdm2", "qdmc") and len(body) >= _QDESIGN_BLOCK.size:
            samples, size = _QDESIGN_BLOCK.unpack_from(body)
            if samples and size:
                self.coding = self.coding._replace(
                    block_size=size, block_samples=samples, is_exact=True, config=(body,)
                )
                self.stated_samples = 0


def _coding(codec: str, rate: float, channels: int, bits: int) -> Coding:
    if codec.startswith("pcm_"):
        if not (coding := pcm_coding(codec, rate, channels)).block_size:
            raise FormatError("the AIFF common chunk has no sample size")
        return coding
    if codec in _BLOCKS:
        size, samples = _BLOCKS[codec]
        return Coding(codec, rate, channels, size * channels, samples)
    return Coding(codec, rate, channels, _UNSTATED_BLOCK, 0, is_exact=False, bits_per_sample=bits or None)
