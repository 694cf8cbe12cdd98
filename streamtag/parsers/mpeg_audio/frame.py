"""What MPEG audio and ADTS have in common: self-contained frames, each with its own header."""

from typing import NamedTuple


class Format(NamedTuple):
    """What stays the same from frame to frame of one stream."""

    container: str
    codec: str
    sample_rate: int
    channels: int
    config: tuple[bytes, ...] = ()


class Frame(NamedTuple):
    format: Format
    size: int
    """In bytes, with the header. In free format: only what padding adds to the stream's usual size."""
    samples: int
    bitrate: int | None = None
    free_format: bool = False
