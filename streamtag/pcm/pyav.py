"""Every codec but Vorbis, by handing our packets to FFmpeg's decoders."""

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from typing import cast

import av
import numpy as np
from av.audio.plane import AudioPlane
from numpy.typing import NDArray

from streamtag.errors import FormatError, UnsupportedError
from streamtag.events import Event, Header, Packet, PcmBlock, Problem
from streamtag.parsers.containers import container_of
from streamtag.parsers.musepack.packets import FRAME_SAMPLES, MusepackHeader
from streamtag.pcm.free_format import Reservoir, free_format_frame
from streamtag.pcm.layout import Layout

_OTHER_NAMES = {
    "mp1": "mp1float",
    "mp2": "mp2float",
    "mp3": "mp3float",
    "musepack7": "mpc7",
    "musepack8": "mpc8",
    # FFmpeg's own Opus decoder delays speech frames, which would shift the trimming.
    "opus": "libopus" if "libopus" in av.codecs_available else "opus",
}
_SAMPLE_KINDS = {"s": "i", "u": "u"}  # NumPy's letters for FFmpeg's
_MPEG_AUDIO = ("mp1", "mp2", "mp3")
_SELF_DESCRIBED = (*_MPEG_AUDIO, "ac3", "alac", "eac3", "flac", "speex")
_HAS_CHECKSUMS = ("tak", "tta", "wavpack")  # which FFmpeg ignores unless asked, and plays noise
_AC3_BURST = b"\x72\xf8\x1f\x4e\x01"  # for S/PDIF (IEC 61937)
_OPUS_PRE_SKIP = slice(10, 12)
_FLAC_LONGEST_BLOCK = slice(2, 4)
_ALAC_FRAME_LENGTH = slice(12, 16)
# Frames in one packet, or as many as cost the same to decode. Those of Monkey's Audio take up to a second.
_LONG_PACKETS = {"ape": 1 << 20, "dst": 1 << 20, "tta": 1 << 16, "wavpack": 1 << 16, "tak": 1 << 14}
_STEP_SAMPLES = 1 << 18  # a few milliseconds of decoding


class PyAvDecoder:
    def __init__(self, header: Header) -> None:
        context = _context(_OTHER_NAMES.get(header.codec, header.codec))
        config = bytearray(b"".join(header.config))
        # Codecs with no configuration of their own take it from these.
        stated = {
            "ar": header.sample_rate,
            "ch_layout": header.channels and f"{header.channels}C",
            "b": header.bitrate,
            "block_align": header.block_align,
            "bits_per_coded_sample": header.bits_per_sample,
        }
        if header.codec not in _SELF_DESCRIBED or (header.codec == "speex" and not config):  # as in FLV
            context.options = {name: str(value) for name, value in stated.items() if value}
        if header.codec in _HAS_CHECKSUMS:
            context.options["err_detect"] = "crccheck+explode"
        if header.codec == "opus":
            # The packets carry the pre-skip, and FFmpeg would skip it again.
            config[_OPUS_PRE_SKIP] = bytes(2) if config else b""
            context.options["request_sample_fmt"] = "flt"
        if config and not (header.codec == "aac" and container_of(header).has_frame_headers):
            context.extradata = bytes(config)
        try:
            context.open()
        except av.FFmpegError as error:
            raise FormatError(f"the {header.codec} header cannot be decoded: {error.strerror}") from None
        self._context = context
        self._codec, self._rate = header.codec, header.sample_rate
        self._reservoir = Reservoir()
        self._finds_frames = header.codec in container_of(header).split_codecs
        self._is_late = self._finds_frames or header.codec.startswith("wma")
        """Whether a packet's samples may come with a later one, so that positions must be counted."""
        self._next_packet, self._next_block = -1.0, 0.0
        self._last: Packet | None = None
        self.step = min(64, _STEP_SAMPLES // _most_samples(header))

    def decode(self, packets: Sequence[Packet]) -> list[Event]:
        self._last = packets[-1]
        events = [event for packet in packets for event in self._decode_one(packet)]
        joined: list[Event] = []
        for layout, group in groupby(events, _layout):
            run = list(group)
            joined += [_joined([block for block in run if isinstance(block, PcmBlock)])] if layout else run
        return joined

    def finish(self) -> list[Event]:
        """What the decoder still holds. WMA and some others give each frame one packet late."""
        last, self._last = self._last, None
        if last is None or last.trim_end:
            return []
        return self._decode_one(Packet(b"", last.position + last.duration, source=last.source), is_end=True)

    def _decode_one(self, packet: Packet, *, is_end: bool = False) -> list[Event]:
        try:
            frames = self._last_frames() if is_end else self._frames(packet.data)
        except av.FFmpegError as error:
            message = (
                f"a packet of {self._codec} cannot be decoded: {error.strerror} (at {packet.position:.3f} s)"
            )
            return [Problem("damaged", message, source=packet.source, code="decode.bad_packet")]
        position = self._count(packet, frames) if self._is_late else packet.position
        if not frames:
            return []
        rate = frames[0].sample_rate
        scale = 2 if rate == 2 * self._rate else 1  # SBR that the header did not announce
        if len({(frame.sample_rate, frame.layout.nb_channels) for frame in frames}) > 1:
            frames = frames[:1]  # only damage changes the format inside a packet
        samples = np.concatenate(list(map(_samples, frames))) if frames[1:] else _samples(frames[0])
        start, end = scale * packet.trim_start, len(samples) - scale * packet.trim_end
        if self._codec == "ape" and len(samples) < round(packet.duration * rate):  # FFmpeg stops in silence
            message = f"the end of a packet of ape cannot be decoded (at {packet.position:.3f} s)"
            return [
                PcmBlock(samples, rate, packet.position, source=packet.source),
                Problem("damaged", message, source=packet.source, code="decode.bad_packet"),
            ]
        if self._codec == "musepack8":  # the last packet's padding may decode as more frames
            end = min(end + packet.trim_end, start + round(packet.duration * rate))
        return [PcmBlock(samples[start:end], rate, position, source=packet.source)] if start < end else []

    def _count(self, packet: Packet, frames: Sequence[av.AudioFrame]) -> float:
        """The position of `frames`. The count starts again after a packet that was lost or bad."""
        position = self._next_block if abs(packet.position - self._next_packet) < 1e-3 else packet.position
        self._next_packet = packet.position + packet.duration
        self._next_block = position + sum(frame.samples / frame.sample_rate for frame in frames)
        return position

    def _frames(self, data: bytes) -> list[av.AudioFrame]:
        if self._codec in _MPEG_AUDIO and not self._finds_frames and (frame := free_format_frame(data)):
            return self._free_format.decode(_padded(self._reservoir.complete(frame, data)))
        if self._codec == "ac3" and data.startswith(_AC3_BURST):
            data = _burst_payload(data)
        if self._finds_frames and data:
            found = self._context.parse(cast(bytes, _padded(data)))
            return [frame for packet in found for frame in self._context.decode(packet)]
        # An empty packet would tell FFmpeg that the stream has ended.
        return self._context.decode(_padded(data)) if data else []

    def _last_frames(self) -> list[av.AudioFrame]:
        context = self._context
        rest = []
        while self._finds_frames and (more := context.parse(None)):  # FLAC's parser holds many frames
            rest += more
        try:
            return [frame for found in (*rest, None) for frame in context.decode(found)]
        finally:
            context.flush_buffers()  # so that it takes packets again

    @cached_property
    def _free_format(self) -> av.AudioCodecContext:
        """FFmpeg's usual decoders need a bitrate to size a frame by. This one goes by the packet."""
        return _context("mp3adufloat")


def _context(name: str) -> av.AudioCodecContext:
    try:
        context = av.CodecContext.create(name, "r")
    except ValueError:
        context = None
    if not isinstance(context, av.AudioCodecContext):
        raise UnsupportedError(f"there is no decoder for {name}")
    context.thread_count = 1
    return context


def _most_samples(header: Header) -> int:
    """In one packet, which can be a few bytes that decode to megabytes."""
    if header.codec == "flac":
        frames = int.from_bytes(b"".join(header.config)[_FLAC_LONGEST_BLOCK]) or 65535
    elif header.codec == "alac":
        frames = int.from_bytes(b"".join(header.config)[_ALAC_FRAME_LENGTH]) or 4096
    elif isinstance(header.native, MusepackHeader):
        frames = header.native.stream.frames_per_packet * FRAME_SAMPLES
    elif header.codec in _LONG_PACKETS:
        frames = _LONG_PACKETS[header.codec]
    else:
        frames = 5760 if header.codec == "opus" else 2048
    return frames * max(1, header.channels)


def _burst_payload(burst: bytes) -> bytes:
    """Its length in bits comes before it, and it is stored as little-endian samples."""
    payload = burst[8 : 8 + (int.from_bytes(burst[6:8], "little") + 7) // 8]
    return np.frombuffer(payload, np.uint16, len(payload) // 2).byteswap().tobytes()


def _padded(data: bytes) -> "av.Packet[av.stream.Stream]":
    """FFmpeg reads past a packet's end, and needs zeros there. From bytes, PyAV makes one without them."""
    packet = av.Packet(len(data))
    packet.update(data)
    return packet


def _samples(frame: av.AudioFrame) -> NDArray[np.float32]:
    """Not by `to_ndarray`: up to PyAV 18.1.0, that crashes the process on eight planar channels."""
    form, channels = frame.format, frame.layout.nb_channels
    kind = np.dtype(f"{_SAMPLE_KINDS.get(form.name[0], 'f')}{form.bytes}")
    planes = [memoryview(AudioPlane(frame, index)) for index in range(channels if form.is_planar else 1)]
    raw = np.array([np.frombuffer(plane, kind, frame.samples * channels // len(planes)) for plane in planes])
    samples = raw.T if form.is_planar else raw.reshape(frame.samples, channels)
    if samples.dtype.kind == "u":
        samples = samples.view(np.int8) ^ np.int8(-128)
    if samples.dtype.kind == "i":
        return samples.astype(np.float32) * np.float32(2.0 ** (1 - 8 * samples.itemsize))
    return samples.astype(np.float32, copy=False)


def _layout(event: Event) -> Layout | None:
    return Layout.of(event) if isinstance(event, PcmBlock) else None


def _joined(blocks: Sequence[PcmBlock]) -> PcmBlock:
    first = blocks[0]
    samples = np.empty((sum(len(block.samples) for block in blocks), first.channels), np.float32)
    np.concatenate([block.samples for block in blocks], out=samples)
    return PcmBlock(samples, first.sample_rate, first.position, source=first.source)
