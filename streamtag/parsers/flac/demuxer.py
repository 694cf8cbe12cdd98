"""A native FLAC file: its metadata, then its frames."""

from streamtag.events import Problem
from streamtag.parsers.context import Context
from streamtag.parsers.flac.frames import FrameWalker, has_last_frame, largest_frame, last_sample
from streamtag.parsers.flac.metadata import parse_metadata
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.reader import Parse, Reader

_SIGNATURE_SIZE = 4
_LONGEST_TAIL = 64 * 1024  # to tell whether the file is whole is not worth another request


def parse_flac(reader: Reader, context: Context, at: int) -> Parse[None]:
    reader.drop(at + _SIGNATURE_SIZE)
    info = yield from parse_metadata(reader, context)
    if info and (context.verifying or not context.probing):
        walker = FrameWalker(reader, context, info)
        yield from walker.walk()
        context.duration, context.audio_size = walker.samples / info.sample_rate, walker.size
        return
    start = reader.offset
    frame_size = min(largest_frame(info), _LONGEST_TAIL) if info else 0
    end = yield from parse_trailers(reader, context, frame_size)
    context.audio_size = end - start
    if not info or any(isinstance(event, Problem) and event.kind == "truncated" for event in context.events):
        return
    rate, total, trailers = info.sample_rate, info.total_samples, reader.offset - end

    def tail(size: int) -> "Parse[bytes]":  # quoted, or it would be built anew for each file
        data = yield from reader.tail(trailers + size, context.limits.tail_bytes)
        return data[: max(0, len(data) - trailers)]

    if not total:  # the encoder wrote to a pipe
        if samples := last_sample((yield from tail(2 * largest_frame(info))), info):
            context.duration = samples / rate
    elif end == start:
        context.cut_short(0, total / rate, end)
    elif not has_last_frame((yield from tail(frame_size)), info):
        samples = last_sample((yield from tail(min(3 * frame_size, _LONGEST_TAIL))), info)
        if samples and samples < total:
            context.cut_short(samples / rate, total / rate, end)
