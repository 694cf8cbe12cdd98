"""Running a user's parser so that its mistakes end its own source, with an error that names the format."""

import logging
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

from streamtag.errors import FormatError, LimitError, ParserError, check_type
from streamtag.events import Chapter, NativeHeader, NativeTag, Picture, ProblemKind
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.format import Format
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.mpeg_audio.demuxer import skip_lead
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader, marker_for
from streamtag.parsers.search import Confirm

T = TypeVar("T")

_log = logging.getLogger(__name__)
_MOST_IDLE_CALLS = 50_000
_LARGEST_CREDIT = 1 << 20  # a parser may rightly make a call for each byte that it has just read
_MOST_SEEKS_BACK = 10_000


class _Stuck(BaseException):
    """Not an `Exception`, which the looping parser might catch."""


def guarded(format: Format) -> Format:
    confirm = format.confirm and partial(_confirm, format.name, format.confirm)
    return replace(format, parse=partial(_parse, format), confirm=confirm)


def unwatched(reader: Reader, out: Output, confirm: Confirm) -> tuple[Reader, Output, Confirm]:
    """For built-in code that a user's parser calls. Only the user's own `confirm` is still watched."""
    watched: object = reader
    if isinstance(watched, _WatchedReader):
        return watched.target, cast(_WatchedOutput, out).target, watched.watch(confirm)
    return reader, out, confirm


def _confirm(name: str, confirm: Confirm, reader: Reader, at: int) -> Parse[bool]:
    watched = cast(Reader, _WatchedReader(reader, _Progress(reader), DEFAULT_LIMITS))
    start = reader.offset
    is_real = yield from _run(name, reader, partial(confirm, watched, at))
    if reader.offset != start:
        raise ParserError(f"`confirm` of the format {name!r} must peek, not read")
    return bool(is_real)


def _parse(format: Format, reader: Reader, out: Output) -> Parse[None]:
    skip_lead(reader, out, reader.match_at)
    start, progress = out.position, _Progress(reader)
    watched_reader = cast(Reader, _WatchedReader(reader, progress, out.limits))
    watched_out = cast(Output, _WatchedOutput(out, progress, format.name))
    opening, last_start = marker_for(format.pattern), -1
    # Again for each file that is joined to the first, as the segments of an HLS stream are.
    while last_start < reader.offset:
        last_start = reader.offset
        yield from _run(format.name, reader, partial(format.parse, watched_reader, watched_out))
        if not (following := (yield from reader.peek(opening.width))) or not opening.pattern.match(following):
            break
    if out.position > start and out.totals.duration is None:
        out.totals.duration = out.position - start
    out.totals.audio_size = out.totals.audio_size or out.packet_bytes or None
    yield from parse_trailers(reader, out)
    if not out.recognised:
        raise FormatError(f"the format {format.name!r} found no header and no tag")


def _run(name: str, reader: Reader, call: Callable[[], Parse[T]]) -> Parse[T]:
    try:
        steps = call()
        if not isinstance(steps, Generator):
            getattr(steps, "close", bool)()  # a coroutine would warn that it was never awaited
            raise TypeError("it must be a generator function, which reads with `yield from`")
        while True:
            try:
                needed = next(steps)
            except StopIteration as end:
                return cast(T, end.value)
            if type(needed) is not int or needed < 0 or reader.ended:
                raise TypeError("it must not `yield` anything itself: read with `yield from reader.read(n)`")
            yield needed
    except (FormatError, LimitError) as error:
        error.args = (f"the format {name!r}: {error.reason}",)
        raise
    except (_Stuck, Exception, SystemExit) as error:
        _log.info("the traceback of the format %r:", name, exc_info=error)
        is_stuck = isinstance(error, _Stuck)
        fault = "loops without reading on" if is_stuck else f"failed: {type(error).__name__}: {error}"
        raise ParserError(f"the parser of the format {name!r} {fault}") from error


class _Progress:
    """Counts what a parser does while its reader stays in one place."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._offset = self._farthest = reader.offset
        self._calls_left = _MOST_IDLE_CALLS
        self._seeks_left = _MOST_SEEKS_BACK

    def count_call(self) -> None:
        if moved := self.reader.offset - self._offset:
            self._offset += moved
            self._calls_left = _MOST_IDLE_CALLS + min(abs(moved), _LARGEST_CREDIT)
            self._seeks_left -= moved < 0
            if self._offset > self._farthest:
                self._farthest, self._seeks_left = self._offset, _MOST_SEEKS_BACK
        self._calls_left -= 1
        if self._calls_left < 0 or self._seeks_left < 0:
            raise _Stuck


class _Watched:
    """Stands in for an object, and counts each use of it."""

    def __init__(self, target: object, progress: _Progress) -> None:
        self.target, self._progress = target, progress

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.target, name)
        if callable(value):  # a parser may keep a method in a variable
            return partial(self._call, value)
        self._progress.count_call()
        return value

    def _call(self, method: Callable[..., T], /, *arguments: Any, **keywords: Any) -> T:
        self._progress.count_call()
        return method(*arguments, **keywords)


class _WatchedReader(_Watched):
    """Sizes come from the input, so each is checked here for every user's parser."""

    target: Reader

    def __init__(self, reader: Reader, progress: _Progress, limits: Limits) -> None:
        super().__init__(reader, progress)
        self._limits = limits
        self._most = max(limits.tag_bytes, limits.packet_bytes)
        self._last: Any = None

    def watch(self, confirm: Confirm) -> Confirm:
        """Each call has an allowance of its own, since a search makes many without reading on."""
        return lambda reader, at: confirm(
            cast(Reader, _WatchedReader(reader, _Progress(reader), self._limits)), at
        )

    def read(self, size: int) -> Parse[bytes]:
        return self._must_run(self.target.read(self._buffered(size)))

    def peek(self, size: int, at: int = 0) -> Parse[bytes]:
        self._buffered(self._checked(at) + size)
        return self._must_run(self.target.peek(self._checked(size), at))

    def skip(self, size: int) -> Parse[bool]:
        return self._must_run(self.target.skip(self._checked(size)))

    def skip_to(self, pattern: bytes, confirm: Confirm | None = None, **options: int | None) -> Parse[bool]:
        confirm = confirm and self.watch(confirm)
        return self._must_run(self._call(self.target.skip_to, pattern, confirm, **options))

    def seek(self, offset: int) -> None:
        self.target.seek(self._checked(offset))

    def _must_run(self, steps: Parse[T]) -> Parse[T]:
        """Without `yield from`, a call does nothing, and the parser would go on from the wrong byte."""
        last, self._last = self._last, steps
        if last is not None and last.gi_frame is not None:
            raise TypeError("an earlier call of `reader` lacks `yield from`")
        return steps

    def _buffered(self, size: int) -> int:
        if size > self._most:
            raise LimitError(f"{size} bytes at once are over Limits.tag_bytes and Limits.packet_bytes")
        return self._checked(size)

    def _checked(self, size: int) -> int:
        self._progress.count_call()
        if size < 0:
            raise ValueError(f"a size or an offset is negative: {size}")
        return size


class _WatchedOutput(_Watched):
    """Refuses values that would fail later in a stage, and gives problems their default offset and code."""

    target: Output

    def __init__(self, out: Output, progress: _Progress, name: str) -> None:
        super().__init__(out, progress)
        self._name = name

    def header(self, container: str, codec: str, *arguments: Any, **keywords: Any) -> None:
        _check_each("the container and the codec", (container, codec), str)
        _check_each("each of config", config := tuple(keywords.pop("config", ())), bytes)
        for name in "bitrate", "block_align", "bits_per_sample":
            check_type(name, keywords.get(name), int | None, "a whole number")
        check_type("duration", keywords.get("duration"), int | float | None, "a number")
        check_type("native", keywords.get("native"), NativeHeader | None, "a NativeHeader")
        self._call(self.target.header, container, codec, *arguments, config=config, **keywords)

    def tag(self, format: str, fields: Mapping[str, Any], **keywords: Any) -> None:
        _check_each("the names of a tag and its fields", (format, *fields), str)
        for name, value in fields.items():
            check_type(f"the field {name!r}", value, Iterable, "text")
        for name, kind in ("pictures", Picture), ("chapters", Chapter):
            keywords[name] = tuple(keywords.get(name, ()))
            _check_each(f"each of {name}", keywords[name], kind)
        check_type("native", keywords.get("native"), NativeTag | None, "a NativeTag")
        self._call(self.target.tag, format, fields, **keywords)

    def problem(self, kind: ProblemKind, message: str, offset: int | None = None, *, code: str = "") -> None:
        self._progress.count_call()
        _check_each("a problem's message and code", (message, code), str)
        offset = self._progress.reader.offset if offset is None else offset
        self.target.problem(kind, message, offset, code=code or f"{self._name}.{kind}")


def _check_each(name: str, values: Iterable[object], kind: type) -> None:
    for value in values:
        check_type(name, value, kind, kind.__name__)
