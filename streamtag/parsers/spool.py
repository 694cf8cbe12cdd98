"""Audio that comes before its description, in input that cannot seek.

Parsers have no I/O. So a `Spool` pauses its parser with a `SpoolJob`, and whoever drives the parser writes or
reads the temporary file. A bare `StreamParser` has no such driver, and keeps the audio in memory.
"""

from collections.abc import Callable
from dataclasses import dataclass

from streamtag.errors import TransportError
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_KEPT_IN_MEMORY = 2 << 20  # more than this goes to the file
_STEP = 256 * 1024


@dataclass(slots=True, eq=False)
class SpoolJob:
    """One write to a spool's temporary file, or one read from it."""

    spool: object
    """Stands for the file. The first job of another spool ends the use of this one's."""
    offset: int
    data: bytes | bytearray = b""
    """What to write, or what has been read."""
    wanted: int = 0
    """How many bytes to read; 0 for a write."""
    error: TransportError | None = None


class Spool:
    """Bytes that are added in order, and then read at any offset."""

    def __init__(self, out: Output) -> None:
        self._out, self._key = out, object()
        self._uses_file = out.can_pause
        self._written = 0
        self._unwritten = bytearray()

    @property
    def size(self) -> int:
        return self._written + len(self._unwritten)

    @property
    def limit_name(self) -> str:
        """The field of `Limits` that bounds the size."""
        limits = self._out.limits
        return (
            "spool_bytes" if self._out.can_pause and limits.spool_bytes > limits.tail_bytes else "tail_bytes"
        )

    def has_room(self, size: int) -> bool:
        return bool(self.size + size <= getattr(self._out.limits, self.limit_name))

    def add(self, reader: Reader, size: int) -> Parse[None]:
        """Take the reader's next `size` bytes, or as many as there are."""
        limits = self._out.limits
        self._uses_file &= self.size + size <= limits.spool_bytes
        while size and (piece := (yield from reader.read(min(size, _STEP)))):
            size -= len(piece)
            self._unwritten += piece
            if len(self._unwritten) > min(_KEPT_IN_MEMORY, limits.tail_bytes) and (
                self._uses_file or self.size > limits.tail_bytes
            ):
                yield from self._write()

    def _write(self) -> Parse[None]:
        """Where no file can be written, what fits in `Limits.tail_bytes` is still kept."""
        job = SpoolJob(self._key, self._written, self._unwritten)
        yield from self._out.run(job)
        if job.error is None:
            self._written, self._unwritten = self.size, bytearray()
        elif self.size <= self._out.limits.tail_bytes:
            self._uses_file = False
        else:
            raise job.error

    def read(self, at: int, size: int) -> Parse[bytes]:
        """Fewer bytes only at the end."""
        job = SpoolJob(self._key, at, wanted=min(size, self._written - at))
        if job.wanted > 0:
            yield from self._out.run(job)
            if job.error:
                raise job.error
        start, end = (max(0, offset - self._written) for offset in (at, at + size))
        return bytes(job.data) + self._unwritten[start:end]

    def replay(self, parse: Callable[[Reader], Parse[None]], at: int, start: int, end: int) -> Parse[None]:
        """Run `parse` on what was added from `at`, as on a file in which that lies from `start` to `end`."""
        out, reader = self._out, Reader(parse, end)
        reader.offset, reader.ended = start, start == end
        reader.resume()
        while not reader.finished:
            if out.job:  # the driver resumes only the outer parser
                yield from out.run(out.job)
                reader.resume()
            else:
                offset = reader.wanted_offset
                reader.push((yield from self.read(at + offset - start, min(_STEP, end - offset))))
                if not out.job:
                    yield from out.pause()
