"""A native FLAC file: its metadata, then its frames."""

from streamtag.parsers.context import Context
from streamtag.parsers.flac.frames import FrameWalker, largest_frame, last_sample
from streamtag.parsers.flac.metadata import parse_metadata
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.trailers import parse_trailers

_SIGNATURE_SIZE = 4


def parse_flac(reader: Reader, context: Context, at: int) -> Parse[None]:
    reader.drop(at + _SIGNATURE_SIZE)
    info = yield from parse_metadata(reader, context)
    if info and (context.verifying or not context.probing):
        walker = FrameWalker(reader, context, info)
        yield from walker.walk()
        context.duration, context.audio_size = walker.samples / info.sample_rate, walker.size
        return
    start = reader.offset
    end = yield from parse_trailers(reader, context)
    context.audio_size = end - start
    if info and not info.total_samples:  # the encoder wrote to a pipe
        trailers = reader.offset - end
        tail = yield from reader.tail(trailers + 2 * largest_frame(info), context.limits.tail_bytes)
        if samples := last_sample(tail[: max(0, len(tail) - trailers)], info):
            context.duration = samples / info.sample_rate
