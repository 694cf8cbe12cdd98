"""Samples as bytes, and the WAV header that describes them."""

import struct
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamtag.errors import FormatError
from streamtag.parsers.codec_names import WAVE_EXTENSIBLE, WAVE_FLOAT, WAVE_PCM
from streamtag.pcm.layout import Layout

SampleFormat: TypeAlias = Literal["s16", "f32"]
UNKNOWN_SIZE = 0xFFFFFFFF
MOST_DATA = UNKNOWN_SIZE - 1024
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
# The speaker positions that Vorbis, Opus and FLAC define for each number of channels.
_CHANNEL_MASKS = {3: 0x7, 4: 0x33, 5: 0x37, 6: 0x3F, 7: 0x70F, 8: 0x63F}


def encode(samples: NDArray[np.float32], sample_format: SampleFormat) -> bytes:
    """Interleaved and little-endian. Only `s16` clips."""
    if sample_format == "f32":
        return samples.astype("<f4", copy=False).tobytes()
    scaled = np.clip(samples, -1, 32767 / 32768)
    scaled *= 32768
    with np.errstate(invalid="ignore"):
        return np.rint(scaled, out=scaled).astype("<i2").tobytes()


def header(layout: Layout, sample_format: SampleFormat, data_size: int | None) -> bytes:
    """The WAV header. With no `data_size`, it has the size that readers take as "to the end of the file"."""
    tag, width = (WAVE_FLOAT, 4) if sample_format == "f32" else (WAVE_PCM, 2)
    frame_size = layout.channels * width
    if frame_size >= 1 << 16 or layout.sample_rate >= 1 << 32:
        raise FormatError(f"a WAV file cannot hold {layout}; write raw samples")
    if data_size:
        data_size -= data_size % frame_size  # a full disk can cut a frame short
    byte_rate = min(layout.sample_rate * frame_size, UNKNOWN_SIZE)
    fields = struct.pack("<HIIHH", layout.channels, layout.sample_rate, byte_rate, frame_size, 8 * width)
    if layout.channels > 2:
        extension = (
            struct.pack("<HHIH", 22, 8 * width, _CHANNEL_MASKS.get(layout.channels, 0), tag) + _GUID_TAIL
        )
        description = struct.pack("<H", WAVE_EXTENSIBLE) + fields + extension
    else:
        description = struct.pack("<H", tag) + fields + (b"\0\0" if tag == WAVE_FLOAT else b"")
    chunks = b"fmt " + struct.pack("<I", len(description)) + description
    if tag == WAVE_FLOAT:
        chunks += struct.pack("<4sII", b"fact", 4, (data_size or 0) // frame_size)
    riff_size = UNKNOWN_SIZE if data_size is None else 12 + len(chunks) + data_size
    data = struct.pack("<4sI", b"data", UNKNOWN_SIZE if data_size is None else data_size)
    return struct.pack("<4sI4s", b"RIFF", riff_size, b"WAVE") + chunks + data
