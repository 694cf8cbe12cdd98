"""Native FLAC: metadata and then frames, for one file or for several that were joined."""

from streamtag.events import Header
from streamtag.parsers.flac.blocks import StreamInfo
from streamtag.parsers.flac.frame_header import LONGEST_HEADER, NO_STREAM_INFO, read_frame_header
from streamtag.parsers.flac.frames import FrameSplitter, announce, has_last_frame, largest_frame, last_sample
from streamtag.parsers.flac.metadata import parse_metadata
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_SIGNATURE_SIZE = 4
_LONGEST_TAIL = 64 * 1024  # to tell whether the file is whole is not worth another request
_SMALL_FILE = 256 * 1024
_MOST_COUNTED = 4 << 20  # each frame's checksum must be worked out


def parse_flac(reader: Reader, out: Output) -> Parse[None]:
    reader.drop(_SIGNATURE_SIZE)
    info, is_whole, first_sample = yield from parse_metadata(reader, out)
    if info and (out.mode.verifying or not out.mode.probing):
        return (yield from _walk(reader, out, info))
    start = reader.offset
    end = yield from parse_trailers(reader, out, min(largest_frame(info), _LONGEST_TAIL) if info else 0)
    out.totals.audio_size = end - start
    if info and is_whole:
        yield from _check_duration(reader, out, info, first_sample, range(start, end))


def parse_bare_flac(reader: Reader, out: Output) -> Parse[None]:
    """Frames with no metadata, the first at `reader.match_at`."""
    if at := reader.match_at:
        out.skipped(reader.offset, reader.offset + at)
        reader.drop(at)
    if out.mode.is_expensive(reader.size, reader.offset):
        if first := read_frame_header((yield from reader.peek(LONGEST_HEADER)), NO_STREAM_INFO):
            announce(first.info, out)
        out.length_is_unknown("FLAC", reader.offset)
    else:
        yield from _walk(reader, out, NO_STREAM_INFO)


def _walk(reader: Reader, out: Output, info: StreamInfo) -> Parse[None]:
    origin, size, has_more = out.position, 0, True
    while has_more:
        splitter = FrameSplitter(reader, out, info)
        has_more = yield from splitter.walk()
        size += splitter.size
        if has_more:
            reader.drop(_SIGNATURE_SIZE)
            info = (yield from parse_metadata(reader, out)).info or NO_STREAM_INFO
    out.totals.duration, out.totals.audio_size = out.position - origin, size


def _check_duration(reader: Reader, out: Output, info: StreamInfo, first: int, audio: range) -> Parse[None]:
    """By the last frame. Where that cannot tell, the frames are counted if there are few enough."""
    rate, total, trailers = info.sample_rate, info.total_samples, reader.offset - audio.stop

    def tail(size: int) -> "Parse[bytes]":  # quoted, or it would be built anew for each file
        data = yield from reader.tail(trailers + size, out.limits.tail_bytes)
        return data[: max(0, len(data) - trailers)]

    def can_hold(samples: int) -> bool:
        """If not, files were joined."""
        return len(audio) <= (samples // max(1, info.min_block_size) + 1) * largest_frame(info)

    if not audio:
        if total:
            out.cut_short(0, total / rate, audio.stop)
        return
    frame_size = min(largest_frame(info), _LONGEST_TAIL)
    if total and has_last_frame((yield from tail(frame_size)), info) and can_hold(total):
        return
    can_count = len(audio) <= _MOST_COUNTED and out.can_measure(len(audio) + trailers)
    if total or len(audio) > _SMALL_FILE or not can_count:
        size = min(3 * frame_size, _LONGEST_TAIL) if total and out.mode.is_remote else 3 * largest_frame(info)
        samples = (last_sample((yield from tail(size)), info) or 0) - first
        if samples > 0 and can_hold(samples) and (not total or samples == total):
            out.totals.duration = samples / rate
            return
        # Too few samples mean a cut, unless another file was joined to it.
        if 0 < samples < total and not (can_count and b"fLaC" in (yield from tail(len(audio)))):
            return out.cut_short(samples / rate, total / rate, audio.stop)
    if can_count:
        seconds, is_joined = _count((yield from tail(len(audio))), out, info)
        if is_joined or seconds >= total / rate:
            out.totals.duration = seconds or None
        else:
            out.cut_short(seconds, total / rate, audio.stop)
    elif not total:
        out.length_is_unknown("FLAC", audio.stop)
    elif largest_frame(info) <= _LONGEST_TAIL or not out.mode.is_remote:
        message = "the file does not end where its stream info says; verify measures it"
        out.problem("unsupported", message, audio.stop, code="flac.duration_unconfirmed")


def _count(data: bytes, out: Output, info: StreamInfo) -> tuple[float, bool]:
    """How long these frames play, and whether another file or format begins among them."""
    inner = Output(out.settings, out.mode)
    Reader(lambda reader: _walk(reader, inner, info), len(data)).push(data)
    return inner.position, any(isinstance(event, Header) for event in inner.take())
