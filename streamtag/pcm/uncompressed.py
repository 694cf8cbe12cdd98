"""Integer, float, A-law and mu-law samples as float32, with NumPy alone."""

import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamtag.errors import FormatError
from streamtag.events import Event, Header, Packet, PcmBlock

_Convert: TypeAlias = Callable[[memoryview], NDArray[np.float32]]

_CODEC = re.compile(r"pcm_(?:([su])(8)|([su])(16|24|32|40|48|56|64)([lb]e)|(f)(32|64)([lb]e)|(alaw|mulaw))")
_LOW_24_BITS = "pcm_s24in32le"  # ALSA's S24_LE, which FFmpeg has no name for


def is_uncompressed(codec: str) -> bool:
    return codec == _LOW_24_BITS or _CODEC.fullmatch(codec) is not None


class UncompressedDecoder:
    """A packet may end inside a frame: the rest is expected at the start of the next."""

    step = 64
    is_cheap = True

    def __init__(self, header: Header) -> None:
        if header.channels <= 0 or header.sample_rate <= 0:
            raise FormatError(
                f"{header.codec} cannot have {header.channels} channels at {header.sample_rate} Hz"
            )
        width, self._convert = _converter(header.codec)
        self._frame_size = width * header.channels
        self._channels, self._rate = header.channels, header.sample_rate
        self._rest = b""

    def decode(self, packets: Sequence[Packet]) -> list[Event]:
        data = bytearray().join(
            [self._rest, *(packet.data for packet in packets)]
        )  # float32 is used in place
        end = len(data) - len(data) % self._frame_size
        self._rest = bytes(data[end:])
        samples = self._convert(memoryview(data)[:end]).reshape(-1, self._channels)
        if any(packet.trim_start or packet.trim_end for packet in packets):
            samples = self._trimmed(samples, packets)
        first = packets[0]
        return [PcmBlock(samples, self._rate, first.position, source=first.source)] if len(samples) else []

    def finish(self) -> list[Event]:
        return []

    def _trimmed(self, samples: NDArray[np.float32], packets: Sequence[Packet]) -> NDArray[np.float32]:
        edges = np.cumsum([len(packet.data) for packet in packets[:-1]], dtype=int) // self._frame_size
        parts = zip(np.split(samples, edges), packets, strict=True)
        return np.concatenate(
            [part[each.trim_start : max(0, len(part) - each.trim_end)] for part, each in parts]
        )


def _converter(codec: str) -> tuple[int, _Convert]:
    """The bytes in a sample, and what converts them."""
    if codec == _LOW_24_BITS:
        return 4, lambda data: _integers(4, "<", False, data) * np.float32(256)
    match = _CODEC.fullmatch(codec)
    assert match is not None
    kind, *layout = filter(None, match.groups())
    if not layout:
        return 1, lambda data: _g711_table(kind).take(np.frombuffer(data, np.uint8))
    width, order = int(layout[0]) // 8, ">" if "be" in layout else "<"
    if kind == "f":
        return width, partial(_floats, np.dtype(f"{order}f{width}"))
    return width, partial(_integers, width, order, kind == "u")


def _floats(kind: np.dtype[np.floating], data: memoryview) -> NDArray[np.float32]:
    with np.errstate(over="ignore", invalid="ignore"):  # damaged doubles do not fit
        return np.frombuffer(data, kind).astype(np.float32, copy=False)


def _integers(width: int, order: str, is_unsigned: bool, data: memoryview) -> NDArray[np.float32]:
    stored = 1 << (width - 1).bit_length()
    if stored == width:
        values = np.frombuffer(data, f"{order}i{width}")
    else:
        # NumPy has no such type, so each sample is read with its neighbour's bytes, which are cleared.
        spare = stored - width
        padded = b"".join((bytes(spare), data) if order == "<" else (data, bytes(spare)))
        overlapping = np.ndarray(len(data) // width, f"{order}i{stored}", padded, strides=width)
        values = overlapping & -(1 << 8 * spare)
    if is_unsigned:
        values = values ^ -(1 << 8 * stored - 1)
    samples = values.astype(np.float32)
    samples *= np.float32(2.0 ** (1 - 8 * stored))
    return samples


@cache
def _g711_table(law: str) -> NDArray[np.float32]:
    """ITU-T G.711, tables 1 and 2."""
    code = np.arange(256) ^ (0x55 if law == "alaw" else 0xFF)
    segment, step = code >> 4 & 7, code & 15
    if law == "alaw":
        size = np.where(segment == 0, 16 * step + 8, (16 * step + 264) << np.maximum(segment - 1, 0))
        values = np.where(code & 0x80, size, -size)
    else:
        size = ((8 * step + 132) << segment) - 132
        values = np.where(code & 0x80, -size, size)
    return (values / 32768).astype(np.float32)
