"""Which file each format goes into."""

from collections.abc import Callable, Mapping

from streamtag.errors import FormatError
from streamtag.events import Header
from streamtag.recording.adts import AdtsMuxer, RawAacMuxer
from streamtag.recording.mpeg import MpegMuxer
from streamtag.recording.muxer import Muxer
from streamtag.recording.ogg import FlacMuxer, OpusMuxer, SpeexMuxer, VorbisMuxer

_MUXERS: Mapping[str, Callable[[Header], Muxer]] = {
    **dict.fromkeys(("mp1", "mp2", "mp3"), MpegMuxer),
    "aac": lambda header: RawAacMuxer(header) if header.container == "mp4" else AdtsMuxer(),
    "vorbis": VorbisMuxer,
    "opus": OpusMuxer,
    "flac": FlacMuxer,
    "speex": SpeexMuxer,
}


def muxer_for(header: Header) -> Muxer:
    if header.codec not in _MUXERS:
        raise FormatError(f"{header.codec} in {header.container} cannot be recorded")
    return _MUXERS[header.codec](header)


def is_same_format(one: Header, other: Header) -> bool:
    """Whether the packets of both can share a file."""
    return _format(one) == _format(other)


def _format(header: Header) -> tuple[object, ...]:
    return header.container, header.codec, header.sample_rate, header.channels, header.config
