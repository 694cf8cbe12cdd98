"""A stream of MPEG audio or ADTS frames, with ID3v2 tags anywhere between them."""

from streamtag.events import Header, Packet
from streamtag.parsers import adts, mpeg, sync
from streamtag.parsers.context import Context
from streamtag.parsers.frame import Format, Frame
from streamtag.parsers.id3 import ID3_HEADER, parse_id3
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.trailers import skip_trailer

# While skimming, a few frames are walked now and then, to notice a new format and to keep the pace.
_SAMPLED_FRAMES = 24
_SKIMMED_BYTES = 256 * 1024
_PART_OF_A_FRAME = 2048
_A_FEW_FRAMES = 4096


def parse_frames(reader: Reader, context: Context, at: int) -> Parse[None]:
    """Read to the end of the stream. A frame or an ID3v2 tag is known to start at index `at`."""
    return _Walker(reader, context).run(at)


def skip_lead(reader: Reader, context: Context, size: int) -> None:
    """Pass over what comes before the first frame or tag. Joining in mid-frame is no damage."""
    if size and (reader.offset or size > _PART_OF_A_FRAME):
        context.skipped(reader.offset, reader.offset + size)
    reader.drop(size)


class _Walker:
    def __init__(self, reader: Reader, context: Context) -> None:
        self._reader = reader
        self._context = context
        self._format: Format | None = None
        self._announced: Format | None = None
        self._stated_bitrate: int | None = None
        self._free_size = 0
        self._at_file_start = True
        # The clock counts whole samples from an origin, so that rounding does not add up.
        self._origin = context.position
        self._samples = 0
        self._unskimmed_frames = 0
        self._walked_bytes = 0
        self._walked_seconds = 0.0

    def run(self, at: int) -> Parse[None]:
        reader = self._reader
        yield from self._start(at)
        while (yield from reader.fill(sync.HEADER_SIZE)) or reader.data:
            frame = sync.read_header(reader.data, 0, self._free_size)
            if frame is None or frame.format != self._format:
                yield from self._between_frames()
            elif self._unskimmed_frames >= _SAMPLED_FRAMES and self._context.may_skim:
                yield from self._skim()
            elif (yield from self._is_whole(frame)):
                self._take(frame)

    def _start(self, at: int) -> Parse[None]:
        yield from self._lock(at)
        first = sync.read_header(self._reader.data, 0, self._free_size)
        # Damage in the first few frames hides those before it from detection.
        if first is None or first.format != self._format or at > _A_FEW_FRAMES:
            skip_lead(self._reader, self._context, at)

    def _lock(self, at: int = 0) -> Parse[bool]:
        """Take the format from the frame at `at`, if it is to be believed."""
        frame = yield from sync.believed_frame(self._reader, at, self._format)
        if frame is None:
            return False
        self._free_size = yield from sync.measure_free_format(self._reader, at)
        if frame.format != self._format:
            self._format = frame.format
            self._restart_clock()
            self._walked_bytes, self._walked_seconds = 0, 0.0
        return True

    def _between_frames(self) -> Parse[None]:
        reader, context = self._reader, self._context
        start = reader.offset
        if (yield from sync.is_at(reader, ID3_HEADER)):
            yield from parse_id3(reader, context)
            self._at_file_start = True
        elif (yield from skip_trailer(reader)):
            self._at_file_start = True
        elif reader.ended and len(reader.data) < sync.HEADER_SIZE and reader.data[0] == 0xFF:
            self._end_inside_frame()
        elif not (yield from self._lock()):
            reader.drop(1)
            yield from sync.advance_to_start(reader, self._format)
            context.skipped(start, reader.offset)

    def _is_whole(self, frame: Frame) -> Parse[bool]:
        """Whether the frame is all there; if not, what there is of it is reported and dropped."""
        reader = self._reader
        yield from reader.fill(frame.size + sync.HEADER_SIZE)
        if sync.read_header(reader.data, frame.size, self._free_size) or len(reader.data) == frame.size:
            return True
        # Either junk follows a whole frame, or the frame lost bytes and the next one starts inside it.
        inside = yield from sync.find_start(reader, 1, frame.size, self._format)
        if inside is not None:
            self._context.problem(
                "damaged", f"a frame of {frame.size} bytes is cut at {inside}", reader.offset
            )
            reader.drop(inside)
            return False
        if len(reader.data) < frame.size:
            self._end_inside_frame()
            return False
        return True

    def _end_inside_frame(self) -> None:
        self._context.problem("truncated", "the stream ends inside a frame", self._reader.offset)
        self._reader.drop(len(self._reader.data))

    def _take(self, frame: Frame) -> None:
        context = self._context
        wanted = context.packets or self._at_file_start or frame.format != self._announced
        data = bytes(self._reader.data[: frame.size]) if wanted else b""
        self._reader.drop(frame.size)
        if self._at_file_start:
            self._at_file_start = False
            if mpeg.is_info_frame(data, frame):
                self._stated_bitrate = mpeg.average_bitrate(data, frame)
                return
        if frame.format != self._announced:
            self._announce(frame, data)
        duration = frame.samples / frame.format.sample_rate
        if context.packets:
            context.events.append(Packet(data, context.position, duration, source=context.source))
        self._samples += frame.samples
        context.position = self._origin + self._samples / frame.format.sample_rate
        self._unskimmed_frames += 1
        self._walked_bytes += frame.size
        self._walked_seconds += duration

    def _announce(self, frame: Frame, data: bytes) -> None:
        context = self._context
        container, codec, sample_rate, channels, config = self._announced = frame.format
        bitrate = self._stated_bitrate or frame.bitrate
        if frame.free_format and not bitrate:
            bitrate = round(8 * self._free_size * sample_rate / frame.samples / 1000) * 1000
        self._stated_bitrate = None
        channels = channels or adts.program_channels(data)
        context.found(
            Header(
                container,
                codec,
                sample_rate,
                channels,
                bitrate,
                config,
                context.position,
                source=context.source,
            )
        )

    def _skim(self) -> Parse[None]:
        """Pass over audio unread, stopping only for an ID3v2 tag."""
        reader, context = self._reader, self._context
        start, position = reader.offset, context.position
        pace = self._walked_seconds / self._walked_bytes
        context.estimate = lambda offset: position + (offset - start) * pace
        if not (yield from reader.advance_to(sync.ID3_START, start + _SKIMMED_BYTES)):
            yield from sync.advance_to_start(reader, self._format)
        context.position = context.estimate(reader.offset)
        self._restart_clock()

    def _restart_clock(self) -> None:
        self._origin, self._samples, self._unskimmed_frames = self._context.position, 0, 0
