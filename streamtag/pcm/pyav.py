"""Every codec but Vorbis, by handing our packets to FFmpeg's decoders."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import groupby
from typing import TypeAlias, cast

import av
import numpy as np

from streamtag.errors import FormatError, UnsupportedError
from streamtag.events import Event, Header, Packet, PcmBlock, Problem
from streamtag.parsers.containers import container_of
from streamtag.parsers.mpeg_audio import mpeg_header
from streamtag.parsers.musepack.packets import FRAME_SAMPLES, MusepackHeader
from streamtag.pcm.free_format import Reservoir, free_format_frame
from streamtag.pcm.layout import Layout
from streamtag.pcm.pyav_frames import gathered, interleaved

_Decoded: TypeAlias = list[av.AudioFrame] | str
"""The frames of one packet, or why it cannot be decoded."""

_OTHER_NAMES = {
    "mp1": "mp1float",
    "mp2": "mp2float",
    "mp3": "mp3float",
    "musepack7": "mpc7",
    "musepack8": "mpc8",
    # FFmpeg's own Opus decoder delays speech frames, which would shift the trimming.
    "opus": "libopus" if "libopus" in av.codecs_available else "opus",
}
_MPEG_AUDIO = ("mp1", "mp2", "mp3")
_SELF_DESCRIBED = (*_MPEG_AUDIO, "ac3", "alac", "eac3", "flac", "speex")
_HAS_CHECKSUMS = ("tak", "tta", "wavpack")  # which FFmpeg ignores unless asked, and plays noise
_AC3_BURST = b"\x72\xf8\x1f\x4e\x01"  # for S/PDIF (IEC 61937)
_OPUS_PRE_SKIP = slice(10, 12)
_FLAC_LONGEST_BLOCK = slice(2, 4)
_ALAC_FRAME_LENGTH = slice(12, 16)
# Frames in one packet, or as many as cost the same to decode. Those of Monkey's Audio take up to a second.
_LONG_PACKETS = {"ape": 1 << 20, "dst": 1 << 20, "tta": 1 << 16, "wavpack": 1 << 16, "tak": 1 << 14}
_STEP_SAMPLES = 1 << 19  # a few milliseconds of decoding
_STEP_PACKETS = 256
_PACKETS_AT_ONCE = 32  # few enough for the processor's cache, and for the allocator to reuse their frames
_PADDING = bytes(64)  # FFmpeg's AV_INPUT_BUFFER_PADDING_SIZE


class PyAvDecoder:
    """PyAV trades the GIL several times in each call, so the calls are as few as is safe."""

    is_cheap = False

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
        self._needs_each_packet = self._is_late or header.codec in ("ape", "musepack8")
        self.step = min(_STEP_PACKETS, _STEP_SAMPLES // _most_samples(header))

    def decode(self, packets: Sequence[Packet]) -> list[Event]:
        self._last = packets[-1]
        events: list[Event] = []
        for at in range(0, len(packets), _PACKETS_AT_ONCE):
            events += self._decode_some(packets[at : at + _PACKETS_AT_ONCE])
        joined: list[Event] = []
        for layout, alike in groupby(events, _layout):
            run = list(alike)
            joined += [_joined(cast(list[PcmBlock], run))] if layout and run[1:] else run
        return joined

    def finish(self) -> list[Event]:
        """What the decoder still holds. WMA and some others give each frame one packet late."""
        last, self._last = self._last, None
        if last is None or last.trim_end:
            return []
        end = Packet(b"", last.position + last.duration, source=last.source)
        try:
            return self._events(end, self._last_frames())
        except av.FFmpegError as error:
            return self._events(end, str(error.strerror))

    def _decode_some(self, packets: Sequence[Packet]) -> list[Event]:
        results = zip(packets, self._decode_all([packet.data for packet in packets]), strict=True)
        events: list[Event] = []
        for is_plain, group in groupby(results, self._is_plain):
            if is_plain:
                events += _plain_blocks(list(group))
            else:
                events += [event for packet, decoded in group for event in self._events(packet, decoded)]
        return events

    def _decode_all(self, packets: list[bytes]) -> list[_Decoded]:
        """Only MPEG audio is joined. In other codecs a damaged frame would read on into the next."""
        if self._codec not in _MPEG_AUDIO or self._finds_frames or len(packets) == 1:
            return [self._decode_one(data) for data in packets]
        results: list[_Decoded] = []
        for is_whole, group in groupby(packets, lambda data: _mpeg_frame_size(bytes(data[:3])) == len(data)):
            run = list(group)
            results += self._decode_joined(run) if is_whole else map(self._decode_one, run)
        return results

    def _decode_one(self, data: bytes) -> _Decoded:
        try:
            return self._frames(data)
        except av.FFmpegError as error:
            return str(error.strerror)

    def _decode_joined(self, packets: list[bytes]) -> list[_Decoded]:
        """Whole MPEG audio frames, in one call. FFmpeg skips the zeros between them, which each needs."""
        frames: list[av.AudioFrame] = []
        with suppress(av.FFmpegError):
            frames = self._context.decode(_padded(_PADDING.join(packets)))
        if len(frames) == len(packets):
            return [[frame] for frame in frames]
        # FFmpeg does not say which frames it left out. That depends on no state, so another decoder can tell.
        spare = PyAvDecoder(Header("mpeg", self._codec, self._rate, 0))
        results = [spare._decode_one(data) for data in packets]
        good = [decoded for decoded in results if isinstance(decoded, list) and decoded]
        if len(good) == len(frames):
            for decoded, frame in zip(good, frames, strict=True):
                decoded[:] = [frame]
        return results

    def _is_plain(self, result: tuple[Packet, _Decoded]) -> bool:
        """Whether the packet gave one frame, which is played as it is."""
        packet, decoded = result
        if self._needs_each_packet or packet.trim_start or packet.trim_end:
            return False
        return isinstance(decoded, list) and len(decoded) == 1 and decoded[0].samples > 0

    def _events(self, packet: Packet, frames: _Decoded) -> list[Event]:
        if isinstance(frames, str):
            message = f"a packet of {self._codec} cannot be decoded: {frames} (at {packet.position:.3f} s)"
            return [Problem("damaged", message, source=packet.source, code="decode.bad_packet")]
        position = self._count(packet, frames) if self._is_late else packet.position
        if not frames:
            return []
        rate = frames[0].sample_rate
        scale = 2 if rate == 2 * self._rate else 1  # SBR that the header did not announce
        if len({(frame.sample_rate, frame.layout.nb_channels) for frame in frames}) > 1:
            frames = frames[:1]  # only damage changes the format inside a packet
        samples = np.concatenate(list(map(interleaved, frames))) if frames[1:] else interleaved(frames[0])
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
    elif header.codec in _MPEG_AUDIO and header.codec not in container_of(header).split_codecs:
        frames = 1152
    elif header.codec in _LONG_PACKETS:
        frames = _LONG_PACKETS[header.codec]
    else:
        frames = 5760 if header.codec == "opus" else 2048
    return frames * max(1, header.channels)


@lru_cache(maxsize=1024)
def _mpeg_frame_size(start: bytes) -> int | None:
    """From the first three bytes of a header. None in free format, where they do not say."""
    frame = mpeg_header.read_header(bytearray(start + b"\0"), 0)
    return frame.size if frame and not frame.free_format else None


def _burst_payload(burst: bytes) -> bytes:
    """Its length in bits comes before it, and it is stored as little-endian samples."""
    payload = burst[8 : 8 + (int.from_bytes(burst[6:8], "little") + 7) // 8]
    return np.frombuffer(payload, np.uint16, len(payload) // 2).byteswap().tobytes()


def _padded(data: bytes) -> "av.Packet[av.stream.Stream]":
    """FFmpeg reads past a packet's end, and needs zeros there. From bytes, PyAV makes one without them."""
    packet = av.Packet(len(data))
    packet.update(data)
    return packet


def _plain_blocks(results: list[tuple[Packet, _Decoded]]) -> list[Event]:
    blocks: list[Event] = []
    for index, frame in gathered([cast(av.AudioFrame, decoded[0]) for _, decoded in results]):
        first = results[index][0]
        blocks.append(PcmBlock(interleaved(frame), frame.sample_rate, first.position, source=first.source))
    return blocks


def _layout(event: Event) -> Layout | None:
    return Layout.of(event) if isinstance(event, PcmBlock) else None


def _joined(blocks: Sequence[PcmBlock]) -> PcmBlock:
    first = blocks[0]
    samples = np.empty((sum(len(block.samples) for block in blocks), first.channels), np.float32)
    np.concatenate([block.samples for block in blocks], out=samples)
    return PcmBlock(samples, first.sample_rate, first.position, source=first.source)
