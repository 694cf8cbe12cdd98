"""Running a user's parser so that its mistakes end its own source, with an error that names the format."""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

from streamtag.errors import FormatError, LimitError, ParserError
from streamtag.events import ProblemKind
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.format import Format
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.mpeg_audio.demuxer import skip_lead
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.search import Confirm

T = TypeVar("T")

_MOST_IDLE_CALLS = 50_000
_LARGEST_CREDIT = 1 << 20  # a parser may rightly make a call for each byte that it has just read
_MOST_SEEKS_BACK = 10_000


class _Stuck(BaseException):
    """Not an `Exception`, which the looping parser might catch."""


def guarded(format: Format) -> Format:
    confirm = format.confirm and partial(_confirm, format.name, format.confirm)
    return replace(format, parse=partial(_parse, format), confirm=confirm)


def _confirm(name: str, confirm: Confirm, reader: Reader, at: int) -> Parse[bool]:
    watched = cast(Reader, _WatchedReader(reader, _Progress(reader), DEFAULT_LIMITS))
    return bool((yield from _run(name, reader, partial(confirm, watched, at))))


def _parse(format: Format, reader: Reader, out: Output) -> Parse[None]:
    skip_lead(reader, out, reader.match_at)
    start, progress = out.position, _Progress(reader)
    watched_reader = cast(Reader, _WatchedReader(reader, progress, out.limits))
    watched_out = cast(Output, _WatchedOutput(out, progress, format.name))
    yield from _run(format.name, reader, partial(format.parse, watched_reader, watched_out))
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
    except _Stuck as error:
        raise ParserError(f"the parser of the format {name!r} loops without reading on") from error
    except Exception as error:
        raise ParserError(
            f"the parser of the format {name!r} failed: {type(error).__name__}: {error}"
        ) from error


class _Progress:
    """Counts what a parser does while its reader stays in one place."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._offset = reader.offset
        self._calls_left = _MOST_IDLE_CALLS
        self._seeks_left = _MOST_SEEKS_BACK

    def count_call(self) -> None:
        if moved := self.reader.offset - self._offset:
            self._offset += moved
            self._calls_left = _MOST_IDLE_CALLS + min(abs(moved), _LARGEST_CREDIT)
            self._seeks_left -= moved < 0
        self._calls_left -= 1
        if self._calls_left < 0 or self._seeks_left < 0:
            raise _Stuck


class _Watched:
    """Stands in for an object, and counts each use of it."""

    def __init__(self, target: object, progress: _Progress) -> None:
        self._target, self._progress = target, progress

    def __getattr__(self, name: str) -> Any:
        self._progress.count_call()
        return getattr(self._target, name)


class _WatchedReader(_Watched):
    """Sizes come from the input, so each is checked here for every user's parser."""

    _target: Reader

    def __init__(self, reader: Reader, progress: _Progress, limits: Limits) -> None:
        super().__init__(reader, progress)
        self._most = max(limits.tag_bytes, limits.packet_bytes)

    def read(self, size: int) -> Parse[bytes]:
        return self._target.read(self._buffered(size))

    def peek(self, size: int, at: int = 0) -> Parse[bytes]:
        self._buffered(self._checked(at) + size)
        return self._target.peek(self._checked(size), at)

    def skip(self, size: int) -> Parse[bool]:
        return self._target.skip(self._checked(size))

    def seek(self, offset: int) -> None:
        self._target.seek(self._checked(offset))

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
    """Gives a user's problems their default offset and code."""

    _target: Output

    def __init__(self, out: Output, progress: _Progress, name: str) -> None:
        super().__init__(out, progress)
        self._name = name

    def problem(self, kind: ProblemKind, message: str, offset: int | None = None, *, code: str = "") -> None:
        self._progress.count_call()
        offset = self._progress.reader.offset if offset is None else offset
        self._target.problem(kind, message, offset, code=code or f"{self._name}.{kind}")
