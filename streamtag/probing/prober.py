"""The parsers in their probing mode, for any way of reading."""

from typing import NamedTuple

from streamtag.parsers.detect import detector_for
from streamtag.parsers.format import Format
from streamtag.parsers.output import Output, ParseMode, ParserJob, ParserSettings
from streamtag.parsers.reader import Reader
from streamtag.probing.summary import Summary, summarise


class ProbeOptions(NamedTuple):
    """The arguments of a probe that its parser needs."""

    settings: ParserSettings
    verify: bool
    formats: tuple[Format, ...]
    ffmpeg_demuxers: bool | None = None


class Prober:
    """With a `size`, feed it from `offset`; without, feed it everything in order. Either way until `done`."""

    def __init__(self, options: ProbeOptions, size: int | None, *, is_remote: bool = False) -> None:
        settings, verify, formats, ffmpeg_demuxers = options
        out = self._out = Output(settings, ParseMode(False, True, verify, is_remote, ffmpeg_demuxers))
        out.can_pause = ffmpeg_demuxers is not None
        self._reader = Reader(lambda reader: detector_for(formats).parse(reader, out), size)

    @property
    def done(self) -> bool:
        return self._reader.finished

    @property
    def has_found_something(self) -> bool:
        return self._out.recognised

    @property
    def offset(self) -> int:
        return self._reader.wanted_offset

    @property
    def needed(self) -> int:
        """How many bytes are sure to be read next."""
        reader = self._reader
        if self._out.mode.verifying and reader.size is not None:
            return max(reader.needed, min(reader.size - self.offset, 1 << 22))
        return max(reader.needed, min(reader.expected_end - self.offset, self._out.limits.tag_bytes))

    def feed(self, chunk: bytes | bytearray) -> None:
        """No bytes mean the end."""
        if chunk:
            self._reader.push(chunk)
        else:
            self._reader.end()

    @property
    def job(self) -> "ParserJob | None":
        """What must be run for a step, before `resume` and any more input."""
        return self._out.job

    def resume(self) -> None:
        self._out.job = None
        self._reader.resume()

    def summary(self, cut_by: str | None = None) -> Summary:
        """`cut_by` says why the rest of the input could not be read."""
        out = self._out
        if cut_by:
            out.problem("truncated", cut_by, self.offset, code="probe.input_cut")
        return summarise(out.source, out.take(), out.totals)
