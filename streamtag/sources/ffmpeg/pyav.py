"""One job, from opening FFmpeg's demuxer to its last packet. This blocks, and runs in the job's thread."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NoReturn

import av
from av.container import InputContainer

from streamtag.errors import FormatError, StreamtagError
from streamtag.parsers.ffmpeg.frames import mlp_size, whole_frames
from streamtag.parsers.ffmpeg.job import Job
from streamtag.sources.ffmpeg.files import InputFile, open_input
from streamtag.sources.ffmpeg.streams import (
    METADATA_ENCODING,
    AvPacket,
    SampleCounter,
    add_header,
    add_tag,
    is_described,
)

# FFmpeg reads this far ahead before it gives a packet. A longer time is tried only if no audio was found.
_ANALYSED_SECONDS = (0.1, 2, 120)
_PIPE_BUFFER, _FILE_BUFFER = 512, 32 * 1024
_OPENING_SIZE = 16 * 1024
_MOST_STREAMS = 100
_BATCH_PACKETS, _BATCH_BYTES = 512, 256 * 1024
_MOST_IDLE_ERRORS = 16
_MOST_HELD_PACKETS = 4  # FFmpeg gives those that it still holds after the one that was cut
_LONGEST_MLP_FRAME = 1024  # of those that are common
_SEARCH_STEP = 4096
_SHORTEST_GAP = 0.015
_CLOCK_RESET = 1.0


def demux(job: Job, pause: Callable[[], bool], is_stopping: Callable[[], bool]) -> None:
    """`pause` hands the job to its parser, and returns False if that has gone."""
    try:
        with open_input(job, pause, is_stopping) as file:
            _Demuxing(job, file, pause).run()
    except StreamtagError as error:
        job.error = job.error or error


def open_container(file: object, name: str, seconds: float, buffer_size: int) -> InputContainer:
    """Open with the demuxer `name`, which may use no other demuxer, protocol, file or video decoder."""
    options = {
        "format_whitelist": name,
        "protocol_whitelist": "none",
        "codec_whitelist": _audio_decoders(),
        "analyzeduration": str(round(seconds * av.time_base)),
        "max_streams": str(_MOST_STREAMS),
        "fpsprobesize": "0",
        "fflags": "-genpts",
    }
    if seconds == _ANALYSED_SECONDS[-1]:
        options["probesize"] = str(32 << 20)
    return av.open(
        file,
        "r",
        name,
        container_options=options,
        metadata_encoding=METADATA_ENCODING,
        buffer_size=buffer_size,
        io_open=_refuse_to_open,
    )


def _refuse_to_open(url: str, flags: int, options: dict[str, str]) -> NoReturn:
    raise FormatError("the input refers to another file, which is not opened")


@cache
def _audio_decoders() -> str:
    def is_audio_decoder(name: str) -> bool:
        try:
            return av.Codec(name, "r").type == "audio"
        except ValueError:
            return False

    return ",".join(filter(is_audio_decoder, av.codecs_available))


class _View:
    """The input from some offset on, as the file that FFmpeg opens."""

    def __init__(self, file: InputFile, origin: int) -> None:
        self._file, self._origin = file, origin
        self.read, self.seekable = file.read, file.seekable
        file.seek(origin)

    def seek(self, offset: int, whence: int) -> int:
        return max(-1, self._file.seek(offset if whence else offset + self._origin, whence) - self._origin)

    def tell(self) -> int:
        return self._file.offset - self._origin


class _Demuxing:
    """Follows the first audio stream that PyAV has a decoder for."""

    def __init__(self, job: Job, file: InputFile, pause: Callable[[], bool]) -> None:
        self._job, self._file, self._pause = job, file, pause
        self._out, self._demuxer = job.out, job.demuxer
        self._start_position = job.out.position
        self._origin = 0
        """Where the container was opened."""
        self._opening = b""
        self._has_header = False
        self._damage: tuple[str, int] | None = None
        """What went wrong after the last good packet, and where. At the end, it means a cut."""
        self._packets_since_damage = 0
        self._drift: float | None = None
        """How far the timestamps have been ahead of the position, at most."""
        self._reached = 0.0
        """The latest time in any stream."""
        self._packets = self._bytes = 0
        """Since the last pause."""

    def run(self) -> None:
        job, file = self._job, self._file
        if self._demuxer.name == "avi":
            self._opening = file.read(_OPENING_SIZE)
        self._read_container()
        while self._damage and self._demuxer.block_start and self._find_block():
            try:
                self._read_container()
            except FormatError:
                job.consumed = self._origin + 1
        if self._demuxer.frame_size is mlp_size and (dropped := file.offset - job.consumed) > 0:
            # FFmpeg drops the rest of a damaged or unfinished access unit, and does not say where.
            self._damage = f"{dropped} bytes hold no whole frame", job.consumed
            file.has_ended = dropped < _LONGEST_MLP_FRAME
        if (self._damage and file.has_ended) or (job.duration and not self._out.packet_bytes):
            job.ends_inside_packet = True
        else:
            self._report_damage()
        if job.duration and self._demuxer.states_duration:
            job.missing = job.duration - max(self._reached, self._out.position - self._start_position)

    def _read_container(self) -> None:
        container, stream = self._open()
        with container:
            if not self._has_header:
                self._job.duration = self._duration(container, stream)
            if self._damage:  # it was no cut, if even one packet follows
                self._packets_since_damage = _MOST_HELD_PACKETS
            self._job.consumed = self._origin
            counter, ticks = SampleCounter(stream), 0
            last_dts: dict[int, int] = {}
            for packet in self._packets_of(container):
                if packet.stream.index == stream.index:
                    self._begin(container, stream, packet.size)
                    self._add(packet, counter)
                    ticks = (packet.dts or 0) + 2 * (packet.duration or 1)  # with one packet to spare
                elif packet.dts is not None and packet.time_base:
                    # FLV's video frames state no duration, so the gap since the last frame stands for it.
                    gap = packet.dts - last_dts.get(packet.stream.index, packet.dts)
                    last_dts[packet.stream.index] = packet.dts
                    end = packet.dts + max(packet.duration or 0, gap) - (packet.stream.start_time or 0)
                    self._reached = max(self._reached, float(end * packet.time_base))
            if not self._job.error:
                self._begin(container, stream, 0)
            self._out.advance(counter.flush())
            if self._demuxer.name == "avi" and stream.frames > ticks:
                self._job.lost = float((stream.frames - ticks) * (stream.time_base or 0))

    def _open(self) -> tuple[InputContainer, av.AudioStream]:
        file, label = self._file, self._demuxer.label
        buffer_size = _FILE_BUFFER if file.size else _PIPE_BUFFER
        for seconds in _ANALYSED_SECONDS:
            file.unused = 0
            try:
                container = open_container(
                    _View(file, self._origin), self._demuxer.name, seconds, buffer_size
                )
            except (av.FFmpegError, MemoryError, ValueError) as error:
                reason = getattr(error, "strerror", None) or "FFmpeg has no demuxer for it"
                raise FormatError(f"the {label} stream cannot be read: {reason}") from None
            streams = container.streams.audio
            if stream := next(filter(is_described, streams), None):
                file.is_opening = False
                return container, stream
            has_decoder = any(stream.codec_context for stream in streams)
            container.close()
            if not file.is_opening:
                break
        if streams and not has_decoder:
            raise FormatError(f"there is no decoder for the audio in this {label} stream")
        raise FormatError(f"no audio was found in the {label} stream")

    def _duration(self, container: InputContainer, stream: av.AudioStream) -> float | None:
        if self._demuxer.frame_size:
            return None
        if stream.duration and stream.duration > 0 and stream.time_base:
            return float(stream.duration * stream.time_base)
        return container.duration / av.time_base if container.duration and container.duration > 0 else None

    def _begin(self, container: InputContainer, stream: av.AudioStream, packet_size: int) -> None:
        if not self._has_header:
            self._has_header = True
            add_header(self._job, stream, self._opening, packet_size)
            if not self._demuxer.own_parser and self._demuxer.name != "mpegts":
                add_tag(self._job, container, stream)

    def _packets_of(self, container: InputContainer) -> Iterator[AvPacket]:
        """Of all streams. After an error FFmpeg is asked again, for as long as it moves on."""
        job, file = self._job, self._file
        idle_errors, farthest = 0, file.offset
        while idle_errors < _MOST_IDLE_ERRORS and not file.is_over:
            try:
                for packet in container.demux():
                    if file.is_over:
                        return
                    file.unused = 0
                    if packet.size:
                        idle_errors = 0
                        yield from self._checked(packet)
                return
            except IndexError:  # PyAV's, at the end, for a stream that started after the container was opened
                return
            except (av.FFmpegError, MemoryError) as error:
                if file.has_ended and file.offset <= job.consumed:  # some demuxers say so at a clean end
                    return
                self._damage = self._damage or (getattr(error, "strerror", "it is too large"), job.consumed)
            if self._demuxer.block_start:
                return
            idle_errors = 0 if file.offset > farthest else idle_errors + 1
            farthest = max(farthest, file.offset)

    def _checked(self, packet: AvPacket) -> Iterator[AvPacket]:
        job = self._job
        if packet.size > self._out.limits.packet_bytes and packet.stream.type == "audio":
            message = f"a packet of {packet.size} bytes is over Limits.packet_bytes"
            self._out.problem("limit", message, job.consumed, code="ffmpeg.packet_too_large")
            return
        if packet.is_corrupt and self._demuxer.name != "mpegts":  # where our own parser reports it
            self._damage = self._damage or ("a packet is incomplete", job.consumed)
        elif self._damage and not self._demuxer.frame_size:
            self._packets_since_damage += 1
            if self._packets_since_damage > _MOST_HELD_PACKETS:
                self._report_damage()
        if packet.pos is not None and not self._demuxer.frame_size:
            job.consumed = self._origin + packet.pos
        job.consumed += packet.size
        yield packet
        self._packets, self._bytes = self._packets + 1, self._bytes + packet.size
        if self._packets >= _BATCH_PACKETS or self._bytes >= _BATCH_BYTES:
            self._packets = self._bytes = 0
            self._pause()

    def _add(self, packet: AvPacket, counter: SampleCounter) -> None:
        data = bytes(packet)
        if self._demuxer.frame_size and not (data := self._whole_frames(data)):
            return
        seconds = counter.seconds(packet)
        timestamp = (
            float(packet.pts * packet.time_base) if packet.pts is not None and packet.time_base else None
        )
        if self._demuxer.has_timestamps and timestamp is not None:
            self._skip_gap(timestamp, seconds)
        if self._out.mode.packets:
            self._job.timestamps.append(timestamp)
        self._out.packet(data, seconds)

    def _whole_frames(self, packet: bytes) -> bytes:
        """FFmpeg leaves junk, and a frame that is cut short, in the packets."""
        assert self._demuxer.frame_size
        size, is_cut = whole_frames(self._demuxer.frame_size, packet)
        if size:
            self._report_damage()
        if any(packet[size:]):
            offset = self._job.consumed - len(packet) + size
            if is_cut:
                self._damage = self._damage or ("a frame is incomplete", offset)
            else:
                self._out.skipped(offset, self._job.consumed)
        return packet[:size]

    def _skip_gap(self, timestamp: float, seconds: float) -> None:
        """Timestamps jitter and drift, so only a jump of about a packet or more counts."""
        drift = timestamp - self._out.position
        gap = 0.0 if self._drift is None else drift - self._drift
        if gap > max(_SHORTEST_GAP, 0.8 * seconds) and seconds:
            message = f"{gap:.2f} s of audio are missing (at {self._out.position:.3f} s)"
            self._out.problem("lost", message, self._job.consumed, code="ffmpeg.audio_missing")
            self._out.advance(gap)
        elif self._drift is None or gap > 0 or gap < -_CLOCK_RESET:
            self._drift = drift

    def _report_damage(self) -> None:
        if self._damage:
            (reason, offset), self._damage = self._damage, None
            self._packets_since_damage = 0
            message = f"part of the {self._demuxer.label} stream cannot be read: {reason}"
            self._out.problem("damaged", message, offset, code="ffmpeg.bad_block")

    def _find_block(self) -> bool:
        """Move the origin to the next block after the last good packet."""
        file, start = self._file, self._demuxer.block_start
        file.seek(max(self._job.consumed, self._origin + 1))  # if that is too far back, from here
        while len(data := file.read(_SEARCH_STEP)) >= len(start):
            if (at := data.find(start)) >= 0:
                self._origin = file.offset - len(data) + at
                return True
            file.seek(file.offset - len(start) + 1)
        return False
