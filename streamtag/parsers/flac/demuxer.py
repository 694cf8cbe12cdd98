"""A native FLAC file: its metadata, then its frames."""

from streamtag.parsers.flac.frames import FrameSplitter, has_last_frame, largest_frame, last_sample
from streamtag.parsers.flac.metadata import parse_metadata
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_SIGNATURE_SIZE = 4
_LONGEST_TAIL = 64 * 1024  # to tell whether the file is whole is not worth another request


def parse_flac(reader: Reader, out: Output) -> Parse[None]:
    reader.drop(_SIGNATURE_SIZE)
    info, is_whole = yield from parse_metadata(reader, out)
    if info and (out.mode.verifying or not out.mode.probing):
        walker = FrameSplitter(reader, out, info)
        yield from walker.walk()
        out.totals.duration, out.totals.audio_size = walker.samples / info.sample_rate, walker.size
        return
    start = reader.offset
    frame_size = min(largest_frame(info), _LONGEST_TAIL) if info else 0
    end = yield from parse_trailers(reader, out, frame_size)
    out.totals.audio_size = end - start
    if not (info and is_whole):
        return
    rate, total, trailers = info.sample_rate, info.total_samples, reader.offset - end

    def tail(size: int) -> "Parse[bytes]":  # quoted, or it would be built anew for each file
        data = yield from reader.tail(trailers + size, out.limits.tail_bytes)
        return data[: max(0, len(data) - trailers)]

    if not total:  # the encoder wrote to a pipe
        if samples := last_sample((yield from tail(2 * largest_frame(info))), info):
            out.totals.duration = samples / rate
    elif end == start:
        out.cut_short(0, total / rate, end)
    elif not has_last_frame((yield from tail(frame_size)), info):
        samples = last_sample((yield from tail(min(3 * frame_size, _LONGEST_TAIL))), info)
        if samples and samples < total:
            out.cut_short(samples / rate, total / rate, end)
