"""The parsers in their probing mode, for any way of reading."""

from typing import NamedTuple

from streamtag.limits import Limits
from streamtag.parsers.context import Context
from streamtag.parsers.detect import parse_stream
from streamtag.parsers.reader import Reader
from streamtag.probing.summary import Summary, summarise


class Options(NamedTuple):
    name: str
    encoding: str | None
    verify: bool
    limits: Limits


class Prober:
    """With a `size`, feed it from `offset`; without, feed it everything in order. Either way until `done`."""

    def __init__(self, options: Options, size: int | None, *, is_remote: bool = False) -> None:
        name, encoding, verify, limits = options
        context = self._context = Context(
            name, False, encoding, limits, probing=True, is_remote=is_remote, verifying=verify
        )
        self._reader = Reader(lambda reader: parse_stream(reader, context, None), size)

    @property
    def done(self) -> bool:
        return self._reader.finished

    @property
    def has_found_something(self) -> bool:
        return self._context.recognised

    @property
    def offset(self) -> int:
        return self._reader.wanted_offset

    @property
    def needed(self) -> int:
        """How many bytes are sure to be read next."""
        reader = self._reader
        if self._context.verifying and reader.size is not None:
            return max(reader.needed, min(reader.size - self.offset, 1 << 22))
        return max(reader.needed, min(reader.expected_end - self.offset, self._context.limits.tag_bytes))

    def feed(self, chunk: bytes) -> None:
        """No bytes mean the end."""
        if chunk:
            self._reader.push(chunk)
        else:
            self._reader.end()

    def summary(self, cut_by: str | None = None) -> Summary:
        """`cut_by` says why the rest of the input could not be read."""
        context = self._context
        if cut_by:
            context.problem("truncated", cut_by, self.offset)
        return summarise(context.source, context.events, context.duration, context.audio_size)
