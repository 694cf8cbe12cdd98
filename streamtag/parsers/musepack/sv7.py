"""The header of Musepack SV7, whose frames do not start on bytes and are not walked."""

import struct
from dataclasses import dataclass

from streamtag.events import NativeHeader
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.musepack.packets import DECODER_DELAY, FRAME_SAMPLES, RATES
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.musepack import FULL_SCALE, MusepackGain, gain_tag

_HEADER = struct.Struct("<3xBIIHhHhI3xB")


@dataclass(frozen=True, slots=True)
class MusepackSv7Header(NativeHeader):
    """The header of an SV7 file."""

    minor_version: int
    frames: int
    sample_rate: int
    bands: int
    mid_side: bool
    intensity_stereo: bool
    profile: int
    last_frame_samples: int | None
    """None unless the encoder was gapless."""
    fast_seeking: bool
    encoder_version: int
    """115 is 1.15."""

    @property
    def samples(self) -> int:
        unused = DECODER_DELAY if self.last_frame_samples is None else FRAME_SAMPLES - self.last_frame_samples
        return max(0, self.frames * FRAME_SAMPLES - unused)


def parse_sv7(reader: Reader, out: Output) -> Parse[None]:
    start = out.offset = reader.offset
    if not (yield from reader.fill(_HEADER.size)):
        out.problem("truncated", "the stream ends inside the Musepack header", code="musepack.header_cut")
        return
    version, frames, flags, *levels, ending, encoder = _HEADER.unpack_from(reader.data)
    found = MusepackSv7Header(
        minor_version=version >> 4,
        frames=frames,
        sample_rate=RATES[flags >> 16 & 3],
        bands=(flags >> 24 & 63) + 1,
        mid_side=bool(flags >> 30 & 1),
        intensity_stereo=bool(flags >> 31),
        profile=flags >> 20 & 15,
        last_frame_samples=(ending >> 20 & 0x7FF or FRAME_SAMPLES) if ending >> 31 else None,
        fast_seeking=bool(ending >> 19 & 1),
        encoder_version=encoder,
    )
    duration = found.samples / found.sample_rate
    out.header("musepack", "musepack7", found.sample_rate, 2, duration=duration, native=found)
    if tag := gain_tag(MusepackGain(*_level(*levels[:2]), *_level(*levels[2:])), out):
        out.emit(tag)
    out.totals.audio_size = (yield from parse_trailers(reader, out)) - start
    out.clock.position += duration


def _level(peak: int, gain: int) -> tuple[float | None, float | None]:
    return gain / 100 or None, peak / FULL_SCALE or None
