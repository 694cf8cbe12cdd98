"""A decoder for a `Header`: ours for Vorbis and uncompressed samples, PyAV's for the rest."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from streamtag.errors import FormatError, MissingExtraError, UnsupportedError
from streamtag.events import Event, Header, Packet, PcmBlock, Problem
from streamtag.limits import Limits
from streamtag.parsers.containers import container_of
from streamtag.pcm.uncompressed import UncompressedDecoder, is_uncompressed
from streamtag.vorbis.bits import COMPILED
from streamtag.vorbis.decoder import VorbisDecoder
from streamtag.vorbis.headers import read_setup_packet

# Samples that take a few milliseconds to decode.
_VORBIS_STEP = 1 << 19 if COMPILED else 1 << 13
_SILENT_STEP = 1 << 19
_ORDINARY_TABLES = 1 << 18  # values; libvorbis's come to under 100,000
_CODEC_NAME = re.compile(r"(?!0x)[a-z0-9_]+")  # as FFmpeg spells them; a format tag has no decoder


class Decoder(Protocol):
    """Turns the packets that follow one `Header` into samples."""

    step: int
    """How many packets can be decoded in a few milliseconds; 0 if not even one."""
    is_cheap: bool = False
    """Whether a whole step costs less than handing it to a thread."""

    def decode(self, packets: Sequence[Packet]) -> list[Event]:
        """Blocks, trimmed as the packets say, and a `Problem` for each bad packet."""

    def finish(self) -> list[Event]:
        """What is left when no more packets will come."""
        return []


class DecoderChoice(NamedTuple):
    """The decoder for a `Header`, not yet built."""

    build: Callable[[], Decoder]
    is_quick: bool
    """Whether `build` takes a few milliseconds at most."""


def choose_decoder(header: Header, limits: Limits) -> DecoderChoice:
    container, codec = container_of(header), header.codec
    if container.packets_need_ffmpeg and not header.config:
        raise UnsupportedError(
            f"the audio of {container.label} is read by FFmpeg's demuxers, {_why_unread()}"
        )
    if codec == "vorbis":
        if len(header.config) != 2:
            raise FormatError("a Vorbis Header needs the identification and setup headers as its config")
        return DecoderChoice(partial(_Vorbis, header, limits), _has_ordinary_tables(header, limits))
    if is_uncompressed(codec):
        return DecoderChoice(partial(UncompressedDecoder, header), True)
    if not _CODEC_NAME.fullmatch(codec):
        raise UnsupportedError(f"there is no decoder for {codec}")
    # A module is listed from the start of its import, which another thread may still be running.
    is_loaded = hasattr(sys.modules.get("streamtag.pcm.pyav"), "PyAvDecoder")
    return DecoderChoice(partial(_pyav_decoder, header), is_loaded)


def _why_unread() -> str:
    if sys.modules.get("av") or find_spec("av"):
        return "which are turned off or could not read it"
    return "which need PyAV: `pip install av`, or install the extra streamtag[av]"


def _has_ordinary_tables(header: Header, limits: Limits) -> bool:
    if not COMPILED or header.channels > 8:
        return False
    books = read_setup_packet(header.config[1], header.channels, limits).codebooks
    return sum(len(book.lengths) * (1 + book.dimensions) for book in books) <= _ORDINARY_TABLES


def _pyav_decoder(header: Header) -> Decoder:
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


class _Vorbis(Decoder):
    """`VorbisDecoder` as a `Decoder`."""

    def __init__(self, header: Header, limits: Limits) -> None:
        if not COMPILED:
            _say_slow_path()
        self._decoder = VorbisDecoder(*header.config, limits=limits)
        self.step = _VORBIS_STEP // self._decoder.effort

    def decode(self, packets: Sequence[Packet]) -> list[Event]:
        first, events = packets[0], list[Event]()

        def report(index: int, error: FormatError) -> None:
            message = f"{error} (at {packets[index].position:.3f} s)"
            events.append(Problem("damaged", message, source=first.source, code="decode.bad_packet"))

        samples = self._decoder.decode([packet.data for packet in packets], on_error=report)
        # `decode` ends a run of packets wherever an end is trimmed, so all trimming is at the ends of a run.
        start = sum([packet.trim_start for packet in packets])
        end = len(samples) - sum([packet.trim_end for packet in packets])
        if start < end:
            events.append(
                PcmBlock(samples[start:end], self._decoder.sample_rate, first.position, source=first.source)
            )
        return events


@cache
def _say_slow_path() -> None:
    warnings.warn(
        f"Vorbis is decoded on the slow, interpreted path: the streamtag in {Path(__file__).parents[2]} "
        "is a checkout that has not been built, or was installed without a C compiler",
        RuntimeWarning,
        stacklevel=1,
    )
