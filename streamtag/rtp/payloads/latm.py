"""AAC in LATM (RFC 6416, and RFC 3016 before it), with its config in the SDP or in band."""

from contextlib import suppress
from copy import copy
from typing import NamedTuple, TypeAlias

from streamtag.errors import FormatError
from streamtag.parsers.mp4.audio_config import BitFields, take_audio_config
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payloads.aac import MOST_FRAMES, AacPlayer, aac_format, plain_config, read_hex, strip_adts
from streamtag.rtp.payloads.base import PayloadFormat
from streamtag.rtp.payloads.frames import FrameDepayloader
from streamtag.rtp.timeline import Timeline

_MOST_FRAGMENTED_BYTES = 1 << 16
_MOST_FRAGMENTS = 256
_LOAS_SYNC = 0x2B7
_Frames: TypeAlias = list[tuple[bytes, bytes]]
"""Each behind its AudioSpecificConfig, which is empty if none is known."""


class StreamMuxConfig(NamedTuple):
    """How LATM frames its audio (ISO/IEC 14496-3, 1.7.3)."""

    audio_config: bytes
    subframes: int = 1
    other_bits: int = 0
    """Of data that follows the audio in each element."""


def read_mux_config(bits: BitFields, *, may_be_cut: bool = False) -> StreamMuxConfig:
    """GStreamer's SDP ends it after the AudioSpecificConfig, which `may_be_cut` allows."""
    version = bits.read(1)
    if version:
        if bits.read(1):
            raise FormatError("its version of LATM is not supported")
        _read_value(bits)  # the buffer's fullness
    same_framing, subframes = bits.read(1), bits.read(6) + 1
    if bits.read(7) or not same_framing:
        raise FormatError("LATM with several programs or layers is not supported")
    if version:
        size = _read_value(bits)
    else:
        take_audio_config(ahead := copy(bits))
        size = bits.left - ahead.left
    audio_config = (bits.read(size) << -size % 8).to_bytes((size + 7) // 8)
    aac_format(audio_config)
    if may_be_cut and bits.left < 13:
        return StreamMuxConfig(audio_config, subframes)
    if bits.read(3):
        raise FormatError("LATM with a fixed frame length is not supported")
    bits.read(8)  # the buffer's fullness
    other_bits = 0
    if bits.read(1):
        other_bits = _read_value(bits) if version else _read_escaped(bits)
    bits.read(8 * bits.read(1))  # a checksum
    return StreamMuxConfig(audio_config, subframes, other_bits)


def _read_value(bits: BitFields) -> int:
    return bits.read(8 * (bits.read(2) + 1))


def _read_escaped(bits: BitFields) -> int:
    value = 0
    for _ in range(4):
        goes_on, value = bits.read(1), value << 8 | bits.read(8)
        if not goes_on:
            break
    return value


def read_elements(data: bytes, mux: StreamMuxConfig, *, in_band: bool) -> tuple[StreamMuxConfig, _Frames]:
    """The config in force after these AudioMuxElements, and each frame behind its AudioSpecificConfig.

    Raises `FormatError` unless the elements fill `data` exactly.
    """
    bits = BitFields(data, "LATM element")
    frames: _Frames = []
    while bits.left:
        if in_band and not bits.read(1):
            mux = read_mux_config(bits)
        for _ in range(mux.subframes):
            size = 0
            while (part := bits.read(8)) == 255 and size < bits.left // 8:
                size += part
            size += part
            if not size or len(frames) == MOST_FRAMES:
                raise FormatError("its LATM frames are empty or too many")
            frames.append((mux.audio_config, bits.read(8 * size).to_bytes(size)))
        bits.read(mux.other_bits)
        bits.align()
    return mux, frames


def _without_loas_header(data: bytes) -> bytes:
    """Some encoders leave in the sync word and the size that LATM has in a file."""
    return data[3:] if int.from_bytes(data[:3]) == _LOAS_SYNC << 13 | len(data) - 3 else data


class LatmDepayloader(FrameDepayloader):
    """Cameras omit `cpresent` or misstate it, so unless it is 0, the payloads show where the config is."""

    def __init__(self, format: PayloadFormat, timeline: Timeline) -> None:
        super().__init__(format, timeline)
        stated = read_hex(format.parameters.get("config", ""))
        self._mux = (
            read_mux_config(BitFields(stated, "LATM config"), may_be_cut=True)
            if stated
            else StreamMuxConfig(b"")
        )
        self._assumed_config = plain_config(format.clock_rate, format.channels)
        self._in_band = False if format.parameters.get("cpresent") == "0" else None
        if self._in_band is False and not (stated or self._assumed_config):
            raise FormatError("it has no config")
        self._player = AacPlayer(timeline)
        self._fragments: list[bytes] = []
        self._timestamp: int | None = None
        self._is_broken = False
        """Whether the element at `_timestamp` lacks a fragment."""
        self._may_lack_start = True
        self._is_fragmented = False
        self._openings: set[int] = set()
        """The first element's type and tag, of the frames so far."""

    def add(self, packet: RtpPacket, lost: int) -> None:
        if lost:
            self._player.interrupt()
        if packet.timestamp != self._timestamp:
            if self._fragments and not lost:
                self._discard("it ends early")
            self._fragments, self._timestamp, self._is_broken = [], packet.timestamp, False
        elif lost and self._fragments:
            self._fragments, self._is_broken = [], True
        self._may_lack_start |= bool(lost)
        if self._is_broken:
            self.timeline.skip()
            return
        self._fragments.append(packet.payload)
        data = b"".join(self._fragments)
        try:
            # Not every sender sets the marker, so an element is whole as soon as its sizes fit.
            frames = self._read(data)
        except FormatError as error:
            if packet.marker or len(data) > _MOST_FRAGMENTED_BYTES or len(self._fragments) > _MOST_FRAGMENTS:
                self._discard(str(error))
            return
        self._is_fragmented |= len(self._fragments) > 1
        self._play(frames, packet.timestamp)
        self._fragments, self._may_lack_start = [], False

    def finish(self) -> None:
        self._player.flush()

    def _read(self, data: bytes) -> _Frames:
        if self._in_band is None:
            with suppress(FormatError):
                return self._read_as(data, in_band=True)
        return self._read_as(data, in_band=bool(self._in_band))

    def _read_as(self, data: bytes, *, in_band: bool) -> _Frames:
        mux = self._mux
        if in_band:
            data = _without_loas_header(data)
        elif not mux.audio_config:
            mux = StreamMuxConfig(self._assumed_config)
        new_mux, frames = read_elements(data, mux, in_band=in_band)
        frames = [strip_adts(*each) for each in frames]
        if not frames:
            raise FormatError("it holds no audio")
        if self._may_lack_start:
            # Nothing marks a first fragment, and the size in a later one fits by chance once in 256 times.
            if self._is_fragmented and frames[0][1][0] >> 1 not in self._openings:
                raise FormatError("its start is missing")
        elif not in_band:
            self._in_band = False
        if new_mux is not mux:
            self._mux, self._in_band = new_mux, True
        return frames

    def _play(self, frames: _Frames, timestamp: int) -> None:
        for index, (config, frame) in enumerate(frames):
            self._openings.add(frame[0] >> 1)
            if config:
                self._player.play(config, frame, None if index else timestamp)
            else:
                self.timeline.skip()
                self.report_once(
                    "unsupported", "AAC is dropped until its LATM config comes", code="rtp.aac_config_missing"
                )

    def _discard(self, reason: str) -> None:
        self._player.interrupt()
        if self._may_lack_start:
            self.timeline.skip()
        else:
            self.drop(reason)
        self._fragments, self._may_lack_start = [], False
