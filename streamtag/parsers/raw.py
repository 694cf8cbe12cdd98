"""Samples with no container, whose format the caller states."""

import math
from functools import lru_cache, partial

from streamtag.parsers.blocks import BlockReader, Coding, pcm_coding
from streamtag.parsers.format import Format
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_WIDE = [
    f"{kind}{bits}"
    for kind, widths in (("s", (16, 24, 32)), ("u", (16, 24, 32)), ("f", (32, 64)))
    for bits in widths
]
SAMPLE_FORMATS = ("u8", "s8", "alaw", "mulaw", *(name + order for name in _WIDE for order in ("le", "be")))


def raw_format(raw: tuple[str, int, int]) -> Format:
    """A format that any input matches."""
    match raw:
        case (str(name), int(sample_rate), int(channels)):
            if name not in SAMPLE_FORMATS:
                raise ValueError(f"{name!r} is not a sample format: use one of {', '.join(SAMPLE_FORMATS)}")
            if not (0 < sample_rate < 1 << 32 and 0 < channels < 1 << 16):
                raise ValueError(f"raw samples cannot have {channels} channels at {sample_rate} Hz")
            return _format_for(pcm_coding(f"pcm_{name}", sample_rate, channels))
    raise TypeError(
        'raw must be a sample format, a sample rate and a number of channels: ("s16le", 16000, 1)'
    )


@lru_cache(maxsize=32)
def _format_for(coding: Coding) -> Format:
    return Format("raw", b"", partial(_parse, coding))


def _parse(coding: Coding, reader: Reader, out: Output) -> Parse[None]:
    coding.announce(out, "raw", None, None)
    blocks = BlockReader(reader, out, coding, None)
    yield from blocks.parse_exactly(math.inf)
    if rest := blocks.held % coding.block_size:
        message = "the input ends inside a frame: is its sample format, or its number of channels, another?"
        out.problem("truncated", message, reader.offset - rest, code="pcm.frame_cut")
