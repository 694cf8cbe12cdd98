"""A decoder for a `Header`: ours for Vorbis, PyAV's for the rest."""

import functools
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from streamtag.errors import FormatError, MissingExtraError
from streamtag.events import Event, Header, Packet, PcmBlock, Problem
from streamtag.limits import Limits
from streamtag.vorbis.bits import COMPILED
from streamtag.vorbis.decoder import VorbisDecoder
from streamtag.vorbis.headers import read_setup_packet

# Samples that take a few milliseconds to decode.
_VORBIS_STEP = 1 << 19 if COMPILED else 1 << 13
_SILENT_STEP = 1 << 19
_ORDINARY_TABLES = 1 << 18  # values; libvorbis's come to under 100,000
_BY_PYAV = ("aac", "ac3", "alac", "eac3", "flac", "mp1", "mp2", "mp3", "musepack8", "opus", "speex")
_WITHOUT_PACKETS = {"wav": "WAV", "aiff": "AIFF", "asf": "ASF", "wavpack": "WavPack", "ape": "Monkey's Audio"}


class UnsupportedError(FormatError):
    """Nothing is wrong with the audio, but it will not be decoded."""


class Decoder(Protocol):
    step: int
    """How many packets can be decoded in a few milliseconds; 0 if not even one."""

    def decode(self, packets: Sequence[Packet]) -> list[Event]:
        """Blocks, trimmed as the packets say, and a `Problem` for each bad packet."""


def starts_quickly(header: Header, limits: Limits) -> bool:
    """Whether `decoder_for` takes a few milliseconds at most. Raises as it would for a bad setup header."""
    if header.codec != "vorbis":
        return "streamtag.pcm.pyav" in sys.modules
    if not COMPILED or header.container == "mp4" or len(header.config) != 2 or header.channels > 8:
        return False
    books = read_setup_packet(header.config[1], header.channels, limits).codebooks
    return sum(len(book.lengths) * (1 + book.dimensions) for book in books) <= _ORDINARY_TABLES


def decoder_for(header: Header, limits: Limits) -> Decoder:
    if container := _WITHOUT_PACKETS.get(header.container):
        raise UnsupportedError(
            f"{header.codec} cannot be decoded: only the tags and properties of {container} files are read"
        )
    if header.codec == "vorbis":
        if header.container == "mp4":
            raise UnsupportedError("there is no decoder for vorbis in MP4")
        return _Vorbis(header, limits)
    if header.codec not in _BY_PYAV:
        raise UnsupportedError(f"there is no decoder for {header.codec}")
    try:
        from streamtag.pcm.pyav import PyAvDecoder
    except ImportError as error:
        raise MissingExtraError(
            f"decoding {header.codec} needs PyAV: `pip install av`, or install the extra streamtag[av]"
        ) from error
    return PyAvDecoder(header)


def silence_before(packet: Packet, header: Header) -> Iterator[PcmBlock]:
    """What stands in for lost audio, in blocks of a bounded size."""
    rate, most = header.sample_rate, max(1, _SILENT_STEP // header.channels)
    for left in range(round(packet.silence * rate), 0, -most):
        samples = np.zeros((min(left, most), header.channels), np.float32)
        yield PcmBlock(samples, rate, packet.position - left / rate, source=packet.source)


class _Vorbis:
    def __init__(self, header: Header, limits: Limits) -> None:
        if len(header.config) != 2:
            raise FormatError("a Vorbis Header needs the identification and setup headers as its config")
        if not COMPILED:
            _say_slow_path()
        self._decoder = VorbisDecoder(*header.config, limits=limits)
        self.step = _VORBIS_STEP // self._decoder.effort

    def decode(self, packets: Sequence[Packet]) -> list[Event]:
        first, events = packets[0], list[Event]()

        def report(index: int, error: FormatError) -> None:
            events.append(
                Problem("damaged", f"{error} (at {packets[index].position:.3f} s)", source=first.source)
            )

        samples = self._decoder.decode([packet.data for packet in packets], on_error=report)
        # Trimming is only ever at the ends of a stream, so it is at the ends of any run of its packets too.
        start = sum([packet.trim_start for packet in packets])
        end = len(samples) - sum([packet.trim_end for packet in packets])
        if start < end:
            events.append(
                PcmBlock(samples[start:end], self._decoder.sample_rate, first.position, source=first.source)
            )
        return events


@functools.cache
def _say_slow_path() -> None:
    warnings.warn(
        f"Vorbis is decoded on the slow, interpreted path: the streamtag in {Path(__file__).parents[2]} "
        "is a checkout that has not been built, or was installed without a C compiler",
        RuntimeWarning,
        stacklevel=1,
    )
