"""`StreamParser`: every format's parser behind one `feed` method."""

from collections.abc import Callable, Iterable

from streamtag.errors import StreamtagError
from streamtag.events import Event
from streamtag.limits import DEFAULT_LIMITS, Limits, check_limits
from streamtag.parsers.detect import detector_for
from streamtag.parsers.format import Format, checked_formats
from streamtag.parsers.output import Output, ParseMode, ParserJob, ParserSettings
from streamtag.parsers.reader import Reader
from streamtag.tags.charset_history import CharsetHistory
from streamtag.tags.text import check_encoding


class StreamParser:
    """Push bytes, get events: the same ones however the bytes are split. The format is detected.

    Args:
        packets: Emit `Packet` events. Without them, audio is not copied.
        encoding: The charset of titles that declare none; by default it is worked out.
        icy_metaint: The response's `icy-metaint` header, if the bytes are the body of an ICY stream.
        limits: Bounds on what the input may ask for.
        name: The `source` of every event.
        position: The position of the first audio, in seconds.
        formats: Formats of your own, tried before the built-in ones.
    """

    def __init__(
        self,
        *,
        packets: bool = True,
        encoding: str | None = None,
        icy_metaint: int | None = None,
        limits: Limits = DEFAULT_LIMITS,
        name: str = "",
        position: float = 0.0,
        formats: Iterable[Format] = (),
    ) -> None:
        check_encoding(encoding)
        check_limits(limits)
        if icy_metaint is not None and icy_metaint < 0:
            raise ValueError("icy_metaint must not be negative")
        detector = detector_for(checked_formats(formats))
        settings = ParserSettings(name, encoding, limits, CharsetHistory())
        out = self._out = Output(settings, ParseMode(packets), position)
        self._reader = Reader(lambda reader: detector.parse(reader, out, icy_metaint))
        self._failure: StreamtagError | None = None

    @property
    def needed(self) -> int:
        """How many more bytes must come before `feed` has anything to do."""
        return self._reader.needed

    @property
    def position(self) -> float:
        """Seconds of audio so far."""
        return self._out.position

    def seek_within(self, size: int) -> None:
        """Promise, before the first `feed`, to feed a file of `size` bytes from each `wanted_offset`."""
        self._reader.size = size

    @property
    def wanted_offset(self) -> int | None:
        """After `seek_within`: where the next chunk must start, or None when it is time to `close`."""
        return None if self._reader.finished or self._reader.ended else self._reader.wanted_offset

    def feed(self, chunk: bytes | bytearray | memoryview) -> list[Event]:
        """The events that `chunk` completes.

        Raises `StreamtagError` for input that cannot be read. If the chunk held events before that point,
        they are returned, and the next call raises.
        """
        if self._reader.ended:
            raise ValueError("the parser is closed")
        self._run(lambda: self._reader.push(chunk))
        events = self._out.take()
        if self._failure and not events:
            raise self._failure
        return events

    def close(self) -> list[Event]:
        """The events that the end of the input completes. Raises `StreamtagError` if it was not audio."""
        self._run(self._reader.end)
        if self._failure:
            raise self._failure
        return self._out.take()

    def _run(self, step: Callable[[], None]) -> None:
        if self._failure is None:
            try:
                step()
            except StreamtagError as error:
                error.source = self._out.source
                self._failure = error


class BodyParser(StreamParser):
    """For a source, which can emit a parser's last events and then raise its error."""

    def share_charset_history(self, history: CharsetHistory) -> None:
        """Before the first `feed`: go on from what the source's earlier bodies have shown."""
        self._out.settings = self._out.settings._replace(charset_history=history)
        self._out.charset_history = history

    def allow_ffmpeg_demuxers(self, is_allowed: bool) -> None:
        """Promise, before the first `feed`, to run each `job`."""
        self._out.mode = self._out.mode._replace(ffmpeg_demuxers=is_allowed)
        self._out.can_pause = True

    @property
    def job(self) -> "ParserJob | None":
        """What must be run for a step, before `resume` and any more input."""
        return self._out.job

    def resume(self) -> list[Event]:
        self._out.job = None
        self._run(self._reader.resume)
        return self._out.take()

    def end(self) -> list[Event]:
        """Like `close`, but an error waits for `raise_if_failed`."""
        self._run(self._reader.end)
        return self._out.take()

    def raise_if_failed(self) -> None:
        """After `feed`, so that an error does not wait for bytes that may never come."""
        if self._failure:
            raise self._failure
