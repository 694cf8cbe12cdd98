"""The three header packets, and the length of audio packets, which follows from them."""

import copy
import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from streamtag.errors import FormatError, LimitError
from streamtag.limits import Limits
from streamtag.vorbis.setup import Setup, read_setup

IDENTIFICATION, COMMENT, SETUP = b"\x01vorbis", b"\x03vorbis", b"\x05vorbis"
_FIELDS = struct.Struct("<7xIBIiiiBB")


class Identification(NamedTuple):
    """The parsed identification header (section 4.2.2)."""

    channels: int
    sample_rate: int
    bitrates: tuple[int, int, int]
    """Maximum, nominal and minimum; each counts only if it is positive."""
    block_sizes: tuple[int, int]
    """Short, then long."""

    @property
    def bitrate(self) -> int | None:
        most, nominal, least = self.bitrates
        return nominal if nominal > 0 else (most + least) // 2 if min(most, least) > 0 else None


def read_identification(packet: bytes) -> Identification:
    if len(packet) < _FIELDS.size or not packet.startswith(IDENTIFICATION):
        raise FormatError("the Vorbis identification header is cut short")
    version, channels, sample_rate, most, nominal, least, exponents, framing = _FIELDS.unpack_from(packet)
    short, long = 1 << (exponents & 15), 1 << (exponents >> 4)
    if version or not channels or not sample_rate or not 64 <= short <= long <= 8192 or not framing & 1:
        raise FormatError("the Vorbis identification header is malformed")
    return Identification(channels, sample_rate, (most, nominal, least), (short, long))


def write_identification(identification: Identification) -> bytes:
    channels, sample_rate, bitrates, (short, long) = identification
    if not 0 < channels < 256 or not {short, long} <= {1 << exponent for exponent in range(6, 14)}:
        raise FormatError(f"Vorbis cannot have {channels} channels with blocks of {short} and {long}")
    exponents = long.bit_length() - 1 << 4 | short.bit_length() - 1
    fields = _FIELDS.pack(0, channels, sample_rate, *bitrates, exponents, 1)
    return IDENTIFICATION + fields[len(IDENTIFICATION) :]


def without_bitrates(identification: bytes) -> bytes:
    """The part of an identification header that decoding depends on."""
    return identification[:16] + identification[28:29]


@lru_cache(maxsize=8)  # a station sends the same one with every track
def read_setup_packet(packet: bytes, channels: int, limits: Limits) -> Setup:
    if not packet.startswith(SETUP):
        raise FormatError("the Vorbis setup header is missing")
    if len(packet) > limits.header_bytes:  # the cache would keep it
        raise LimitError("the Vorbis setup header is over Limits.header_bytes")
    return read_setup(packet[len(SETUP) :], channels, limits.codebook_values)


class SampleCounter:
    """How many samples each audio packet decodes to, from its first byte alone."""

    def __init__(self, identification: Identification, setup: bytes, limits: Limits) -> None:
        modes = read_setup_packet(setup, identification.channels, limits).modes
        sizes = [identification.block_sizes[mode.long] for mode in modes]
        unused_modes = (1 << (len(modes) - 1).bit_length()) - len(modes)
        # By the packet's first byte, whose low bits are a 0 for audio and then the mode.
        quarters = [quarter for size in sizes + [0] * unused_modes for quarter in (size // 4, 0)]
        self._quarters = quarters * (256 // len(quarters))
        self._short, self._long = (size // 4 for size in identification.block_sizes)
        self._flag_bit = len(quarters)
        self._previous = 0

    def copy(self) -> "SampleCounter":
        return copy.copy(self)

    def overlap_correction(self, packet: bytes) -> int:
        """After a loss: how many more samples the packet had at the sender than `count` will give it.

        That depends on the size of the lost block before it. A long block states that size. A short block
        is assumed to follow a short one.
        """
        follows_long = self._quarters[packet[0]] == self._long and packet[0] & self._flag_bit
        return (self._long if follows_long else self._short) - self._previous if self._previous else 0

    def count(self, packets: Iterable[bytes]) -> list[int]:
        """0 for the stream's first packet, which only primes the decoder, and for one that is not audio."""
        counts, quarters, previous = [], self._quarters, self._previous
        for packet in packets:
            quarter = quarters[packet[0]] if packet else 0
            counts.append(quarter and previous and previous + quarter)
            previous = quarter or previous
        self._previous = previous
        return counts
