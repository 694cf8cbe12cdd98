"""Which file each format goes into."""

from collections.abc import Callable, Mapping

from streamtag.errors import FormatError
from streamtag.events import Header
from streamtag.parsers.containers import is_adts
from streamtag.parsers.mp4.audio_config import read_audio_config
from streamtag.recording.muxers.adts import AdtsMuxer, RawAacMuxer
from streamtag.recording.muxers.base import Muxer
from streamtag.recording.muxers.m4a import M4aMuxer
from streamtag.recording.muxers.mpeg import MpegMuxer
from streamtag.recording.muxers.ogg import FlacMuxer, OpusMuxer, SpeexMuxer, VorbisMuxer
from streamtag.recording.muxers.wav import WAV_CODINGS, WavMuxer

_MUXERS: Mapping[str, Callable[[Header], Muxer]] = {
    **dict.fromkeys(("mp1", "mp2", "mp3"), MpegMuxer),
    "aac": lambda header: AdtsMuxer() if is_adts(header) else RawAacMuxer(header),
    "vorbis": VorbisMuxer,
    "opus": OpusMuxer,
    "flac": FlacMuxer,
    "speex": SpeexMuxer,
}


def muxer_for(header: Header, *, m4a: bool) -> Muxer:
    if not _has_whole_frames(header):
        raise FormatError(
            f"{header.codec} in {header.container} cannot be recorded: its frames are not marked"
        )
    if m4a and header.codec == "aac" and (not is_adts(header) or _states_its_channels(header)):
        return M4aMuxer(header)
    if header.container == "rtp" and header.codec in WAV_CODINGS:
        return WavMuxer(header)
    if header.codec not in _MUXERS:
        raise FormatError(f"{header.codec} in {header.container} cannot be recorded")
    return _MUXERS[header.codec](header)


def _has_whole_frames(header: Header) -> bool:
    """In WAV, a packet of FLAC or of bare AAC is just the next bytes."""
    is_unmarked = header.codec == "flac" or (header.codec == "aac" and not is_adts(header))
    return not (is_unmarked and header.container in ("wav", "w64"))


def _states_its_channels(adts: Header) -> bool:
    """If not, the channels are described inside the audio, which MP4 does not allow."""
    return bool(read_audio_config(b"".join(adts.config)).channel_configuration)


def is_same_format(one: Header, other: Header) -> bool:
    """Whether the packets of both can share a file."""
    return _format(one) == _format(other)


def _format(header: Header) -> tuple[object, ...]:
    return header.container, header.codec, header.sample_rate, header.channels, header.config
