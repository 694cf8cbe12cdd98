"""Playing AAC frames, from any payload format. Senders often omit their config, or get it wrong."""

from collections.abc import Sequence
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.events import Header
from streamtag.parsers.mp4.audio_config import AAC_RATES, read_audio_config
from streamtag.parsers.mp4.sbr import SAMPLED_FRAMES, ends_like_sbr, has_sbr, may_have_sbr
from streamtag.parsers.mpeg_audio import adts_header
from streamtag.rtp.timeline import Timeline

MOST_FRAMES = 256
"""In one payload."""
_LOW_COMPLEXITY = 2
_LAYOUTS = {1: 1, 2: 2, 3: 3, 4: 4, 5: 5, 6: 6, 8: 7}
_SINGLE_CHANNEL = 0  # the type of the element that opens a frame


class AacFormat(NamedTuple):
    config: bytes
    sample_rate: int
    """Of the decoded audio, like the next two."""
    channels: int
    samples: int
    """In one frame."""


def read_hex(text: str) -> bytes:
    try:
        return bytes.fromhex(text.strip('"'))
    except ValueError:
        raise FormatError("its config is not hexadecimal") from None


def plain_config(sample_rate: int, channels: int) -> bytes:
    """That of AAC-LC, for a sender that states none. Empty if the numbers cannot be AAC's."""
    if sample_rate not in AAC_RATES or channels not in _LAYOUTS:
        return b""
    return (_LOW_COMPLEXITY << 11 | AAC_RATES.index(sample_rate) << 7 | _LAYOUTS[channels] << 3).to_bytes(2)


def aac_format(config: bytes, *, found_sbr: bool = False) -> AacFormat:
    """Raises `FormatError` unless `config` is that of AAC."""
    audio = read_audio_config(config)
    if audio.frame_length is None:
        raise FormatError(f"its MPEG-4 audio is of object type {audio.object_type}, which is not AAC")
    rate = 2 * audio.sample_rate if found_sbr else audio.extension_sample_rate or audio.sample_rate
    if not (audio.channels and 1000 <= audio.sample_rate <= rate <= 192000):
        raise FormatError("its AAC config states no usable sample rate and channels")
    # Decoders make stereo of one channel with SBR, unless PS is ruled out.
    may_have_ps = (found_sbr or audio.sbr) and audio.ps is not False and audio.object_type == _LOW_COMPLEXITY
    channels = 2 if may_have_ps and audio.channels == 1 else audio.channels
    return AacFormat(config, rate, channels, audio.frame_length * rate // audio.sample_rate)


def _may_hide_sbr(config: bytes) -> bool:
    """Whether only the frames can tell HE-AAC from AAC-LC."""
    audio = read_audio_config(config)
    return may_have_sbr(audio) or bool(_core_config(config, audio.channels))


def _detect_format(config: bytes, frames: Sequence[bytes]) -> AacFormat:
    """The format, corrected by the first frames."""
    if not (_may_hide_sbr(config) and has_sbr(frames)):
        return aac_format(config)
    channels = 1 if frames[0][0] >> 5 == _SINGLE_CHANNEL else 2
    return aac_format(_core_config(config, channels) or config, found_sbr=True)


def _core_config(config: bytes, channels: int) -> bytes:
    """For HE-AAC that is described as AAC-LC at its decoded rate, as FFmpeg and VLC do in LATM."""
    audio = read_audio_config(config)
    is_plain = audio.channels <= 2 and config == plain_config(audio.sample_rate, audio.channels)
    return (
        plain_config(audio.sample_rate // 2, channels)
        if is_plain and 32000 <= audio.sample_rate <= 48000
        else b""
    )


def strip_adts(config: bytes, frame: bytes) -> tuple[bytes, bytes]:
    """Some cameras leave ADTS headers in. Returns the config, which such a header corrects, and bare AAC."""
    # Bare AAC cannot start like ADTS: those bits would end the frame.
    if frame[0] != 0xFF or not (header := adts_header.read_header(bytearray(frame[:7]), 0)):
        return config, frame
    bare = frame[adts_header.HEADER_SIZE + (0 if frame[1] & 1 else 2) :]
    if header.samples != 1024 or not bare:
        raise FormatError("its ADTS frame does not hold exactly one block of audio")
    stated = config and read_audio_config(config)
    if (
        stated
        and stated.sample_rate == header.format.sample_rate
        and header.format.channels in (0, stated.channels)
    ):
        return config, bare
    return aac_format(header.format.config[0]).config, bare


class AacPlayer:
    """Puts bare AAC frames on a timeline. It holds the first few while they may show HE-AAC."""

    def __init__(self, timeline: Timeline, container: str = "rtp") -> None:
        self._timeline, self._container = timeline, container
        self._config = b""
        self._duration = 0.0
        """Of one frame; 0 until the format is known."""
        self._sampled: list[bytes] = []
        self._held: list[bytes] = []

    def play(self, config: bytes, frame: bytes, timestamp: int | None) -> None:
        """`config` has passed `aac_format`. Without a timestamp, the frame follows the last."""
        if config != self._config:
            self.flush()
            self._config, self._duration, self._sampled = config, 0.0, []
        if timestamp is not None and not self._held:
            self._timeline.sync(timestamp, frame=self._duration)
        if self._duration:
            self._timeline.play(frame, self._duration)
            return
        self._sampled.append(frame)
        self._held.append(frame)
        if len(self._sampled) == SAMPLED_FRAMES or not (_may_hide_sbr(config) and ends_like_sbr(frame)):
            self.flush()

    def interrupt(self) -> None:
        """Frames are missing. Those still held become part of the gap, since their duration is unknown."""
        self._held.clear()

    def flush(self) -> None:
        if not self._held:
            return
        config, rate, channels, samples = _detect_format(self._config, self._sampled)
        self._duration = samples / rate
        self._timeline.start(Header(self._container, "aac", rate, channels, config=(config,)))
        for frame in self._held:
            self._timeline.play(frame, self._duration)
        self._held.clear()
