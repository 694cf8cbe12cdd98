"""A stream of MPEG audio or ADTS frames, with tags anywhere between them."""

from streamtag.parsers.inline_tags.apev2 import APE_HEADER, parse_ape
from streamtag.parsers.inline_tags.id3v2 import ID3_HEADER, parse_id3
from streamtag.parsers.inline_tags.trailing import parse_gap
from streamtag.parsers.mpeg_audio import adts_header as adts
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.mpeg_audio.mpeg_header import Frame, FrameFormat
from streamtag.parsers.mpeg_audio.probe import FrameProbe
from streamtag.parsers.mpeg_audio.timeline import FrameTimeline
from streamtag.parsers.mpeg_audio.xing import (
    InfoFrame,
    average_bitrate,
    continues_encode,
    played_samples,
    read_info_frame,
)
from streamtag.parsers.ogg.pages import LINK_START, is_page
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags import id3v1

# While skimming, a few frames are walked now and then, to notice a new format and to keep the pace.
_SAMPLED_FRAMES = 24
_SKIMMED_BYTES = 256 * 1024
_PART_OF_A_FRAME = 2048
_A_FEW_FRAMES = 4096


def parse_frames(reader: Reader, out: Output) -> Parse[None]:
    """Read to the end of the stream. A frame or an ID3v2 tag is known to start at `reader.match_at`."""
    return _FrameDemuxer(reader, out).run(reader.match_at)


def parse_bare_frames(reader: Reader, out: Output) -> Parse[None]:
    """Frames in no container. They end where an Ogg stream starts, as when a station leaves its fallback."""
    return _FrameDemuxer(reader, out, ends_at_ogg=not out.mode.probing).run(reader.match_at)


def _count_seconds(data: bytes, out: Output) -> float:
    """How long the frames among these bytes play. Their tags and problems are not reported."""
    inner = Output(out.settings, out.mode)

    def parse(reader: Reader) -> Parse[None]:
        if (yield from sync.advance_to_start(reader, None)):
            yield from _FrameDemuxer(reader, inner, counts_all=True).run(0)

    Reader(parse, len(data)).push(data)
    return inner.position


def skip_lead(reader: Reader, out: Output, size: int) -> None:
    """Pass over what comes before the first frame or tag. Joining in mid-frame is no damage."""
    if size and (reader.offset or size > _PART_OF_A_FRAME):
        out.skipped(reader.offset, reader.offset + size)
    reader.drop(size)


class _FrameDemuxer:
    """Emits frame after frame, and finds the next one after a tag or damage."""

    def __init__(
        self, reader: Reader, out: Output, *, counts_all: bool = False, ends_at_ogg: bool = False
    ) -> None:
        self._ends_at_ogg = ends_at_ogg
        self._reader = reader
        self._out = out
        self._clock = FrameTimeline(out)
        self._probe = FrameProbe(reader, out, self._clock, counts_all) if out.mode.probing else None
        self._format: FrameFormat | None = None
        self._announced: FrameFormat | None = None
        self._info: InfoFrame | None = None
        self._free_size = 0
        self._at_file_start = True
        self._has_sbr = False

    def run(self, at: int) -> Parse[None]:
        reader, probe = self._reader, self._probe
        yield from self._start(at)
        while (yield from reader.fill(sync.HEADER_SIZE)) or reader.data:
            frame = sync.read_header(reader.data, 0, self._free_size)
            if frame is None or frame.format != self._format:
                if (
                    self._ends_at_ogg
                    and (yield from sync.is_at(reader, LINK_START))
                    and (yield from is_page(reader, 0))
                ):
                    reader.format_has_changed, self._out.clock.estimate = True, None
                    return
                yield from self._between_frames()
            elif probe and probe.has_seen_enough:
                return (yield from probe.skip_the_rest(_count_seconds))
            elif (
                probe
                and frame.format == self._announced
                and not self._at_file_start
                and probe.count_run(frame)
            ):
                continue
            elif self._clock.frames >= _SAMPLED_FRAMES and self._out.clock.may_estimate:
                yield from self._skim()
            elif (yield from self._is_whole(frame)):
                if frame.format != self._announced:
                    self._has_sbr = yield from sync.opens_with_sbr(reader, frame)
                self._take(frame)
        if probe:
            probe.conclude()

    def _start(self, at: int) -> Parse[None]:
        yield from self._lock(at)
        first = sync.read_header(self._reader.data, 0, self._free_size)
        # Damage in the first few frames hides those before it from detection.
        if first is None or first.format != self._format or at > _A_FEW_FRAMES:
            skip_lead(self._reader, self._out, at)

    def _lock(self, at: int = 0) -> Parse[bool]:
        """Take the format from the frame at `at`, if it is to be believed."""
        frame = yield from sync.confirmed_frame(self._reader, at, self._format)
        if frame is None:
            return False
        self._free_size = yield from sync.measure_free_format(self._reader, at)
        if frame.format != self._format:
            self._format = frame.format
            self._clock.change_format()
        return True

    def _between_frames(self) -> Parse[None]:
        reader, out = self._reader, self._out
        if (yield from sync.is_at(reader, ID3_HEADER)):
            yield from parse_id3(reader, out)
        elif (yield from sync.is_at(reader, APE_HEADER)):
            yield from parse_ape(reader, out)
        elif reader.ended and len(reader.data) < sync.HEADER_SIZE and reader.data[0] == 0xFF:
            self._end_inside_frame(len(reader.data))
        elif not (yield from self._lock()):
            # Some tags can be detected only by how they end, so all up to the next frame is kept.
            most = max(out.limits.junk_bytes, _A_FEW_FRAMES)
            following = yield from sync.find_start(reader, 1, most, self._format, or_ogg=self._ends_at_ogg)
            yield from parse_gap(reader, out, following or min(most, len(reader.data)))
        self._at_file_start = True

    def _is_whole(self, frame: Frame) -> Parse[bool]:
        """Whether the frame is all there; if not, what there is of it is reported and dropped."""
        reader = self._reader
        yield from reader.fill(frame.size + sync.HEADER_SIZE)
        if sync.read_header(reader.data, frame.size, self._free_size):
            return True
        # Either junk follows a whole frame, or the frame lost bytes and what comes next starts inside it.
        inside = yield from sync.find_start(reader, 1, frame.size, self._format, or_ogg=self._ends_at_ogg)
        if inside is not None:
            self._out.problem(
                "damaged",
                f"a frame of {frame.size} bytes is cut at {inside}",
                reader.offset,
                code="mpeg.frame_interrupted",
            )
            reader.drop(inside)
            return False
        end = yield from self._start_of_trailers(frame.size)
        if end < frame.size:
            self._end_inside_frame(end)
        return end >= frame.size

    def _start_of_trailers(self, size: int) -> Parse[int]:
        """Where the audio ends, if that is within `size` bytes: taggers append to files that were cut."""
        reader = self._reader
        if (ape := (yield from reader.find(APE_HEADER, 1, size))) is not None:
            return ape
        if (yield from reader.fill(size + id3v1.SIZE)):
            return size
        tag_at = len(reader.data) - id3v1.SIZE
        return tag_at if tag_at > 0 and reader.data.startswith(b"TAG", tag_at) else len(reader.data)

    def _end_inside_frame(self, size: int) -> None:
        self._out.problem(
            "truncated", "the audio ends inside a frame", self._reader.offset, code="mpeg.frame_cut"
        )
        self._reader.drop(size)

    def _take(self, frame: Frame) -> None:
        reader, probe = self._reader, self._probe
        self._at_file_start |= self._clock.file_is_over
        is_new = self._at_file_start or frame.format != self._announced
        data = bytes(reader.data[: frame.size]) if is_new or self._out.mode.packets or probe else b""
        info = read_info_frame(data, frame) if self._at_file_start else None
        self._at_file_start = False
        is_same = frame.format == self._announced
        continues = is_same and info is not None and continues_encode(self._info, info)
        if not is_same or (info and not continues):  # a decoder starts afresh at each Header
            self._announce(frame, data, info)
        if probe:
            probe.add(frame, data, info)
        if info:
            self._info = info
            self._clock.start_file(info, frame, continues=continues)
        else:
            self._clock.add(frame, data)
        reader.drop(frame.size)

    def _announce(self, frame: Frame, data: bytes, info: InfoFrame | None) -> None:
        out = self._out
        container, codec, rate, channels, config = self._announced = frame.format
        bitrate = frame.bitrate
        if info and info.kind != "Info":
            bitrate = average_bitrate(info, frame)
        elif frame.free_format:
            bitrate = round(8 * self._free_size * rate / frame.samples / 1000) * 1000
        elif info and (
            first := sync.read_header(self._reader.data, frame.size)
        ):  # its own frame may be larger
            bitrate = first.bitrate
        samples = played_samples(info, frame) if info else None
        if info and info.lame and not info.lame.tag_crc_ok:
            out.problem(
                "damaged",
                "the LAME tag fails its checksum",
                self._reader.offset,
                code="mpeg.bad_lame_checksum",
            )
        channels = channels or adts.program_channels(data)
        duration = None if samples is None else samples / rate
        if self._has_sbr:  # decoders make stereo of one channel too, since PS may come
            rate, channels = 2 * rate, 2
        out.header(
            container, codec, rate, channels, bitrate=bitrate, config=config, duration=duration, native=info
        )

    def _skim(self) -> Parse[None]:
        """Pass over audio unread, stopping only for an ID3v2 tag or an Ogg stream."""
        reader, out = self._reader, self._out
        start, position = reader.offset, out.position
        pace = self._clock.pace
        out.clock.estimate = lambda offset: position + (offset - start) * pace
        ogg = LINK_START if self._ends_at_ogg else None
        if not (yield from reader.advance_to(sync.ID3_START, start + _SKIMMED_BYTES, ogg)):
            most = (
                reader.offset + out.limits.junk_bytes
            )  # past this, the walk takes over and reports the junk
            yield from sync.advance_to_start(reader, self._format, most, or_ogg=self._ends_at_ogg)
        out.clock.position = out.clock.estimate(reader.offset)
        self._clock.restart()
