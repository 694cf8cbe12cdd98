"""MPEG audio or ADTS frames that fill a chunk of another container, such as WAV."""

import math

from streamtag.events import Header, Problem
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.mpeg_audio.demuxer import parse_frames
from streamtag.parsers.output import Output, ParseMode
from streamtag.parsers.reader import Parse, Reader


def parse_embedded_frames(reader: Reader, out: Output, size: int | None) -> Parse[int]:
    """Emit the frames in the next `size` bytes, under the container's `Header`. Returns the bytes read."""
    inner = Output(out.settings, ParseMode(out.mode.packets), out.position)

    def parse(frames: Reader) -> Parse[None]:
        if (at := (yield from sync.find_start(frames, 0, out.limits.junk_bytes + 1))) is not None:
            frames.match_at = at
            yield from parse_frames(frames, inner)
        elif frames.data:
            inner.problem("damaged", "the audio holds no MPEG or ADTS frames", code="mpeg.no_frames")

    start, frames = reader.offset, Reader(parse)
    end = math.inf if size is None else start + size
    while not frames.ended:
        left = end - reader.offset
        yield from reader.fill(int(min(left, frames.needed)))
        if here := int(min(left, len(reader.data))):
            frames.push((yield from reader.read(here)))
        else:
            frames.end()
        for event in inner.take():
            if isinstance(event, Problem):
                out.problem(event.kind, event.message, start + (event.offset or 0), code=event.code)
            elif not isinstance(event, Header):
                out.emit(event)
        out.clock.position = inner.position
    return reader.offset - start
