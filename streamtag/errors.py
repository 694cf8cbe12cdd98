"""What cannot be survived. Damage that can be is a `Problem` event instead."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import UnionType

from streamtag.events import Problem


class StreamtagError(Exception):
    """The base of every error that input or the network can cause."""

    source: str = ""
    """The source that failed, without credentials; empty where there is none."""

    @property
    def reason(self) -> str:
        """The cause alone, without the source."""
        return str(self.args[0]) if self.args else ""

    def __str__(self) -> str:
        return f"{self.source}: {self.reason}" if self.source else self.reason


class TransportError(StreamtagError):
    """Bytes could not be read or written: a missing file, an unreachable host, a full disk."""


class HttpError(TransportError):
    """The server refused the request."""

    def __init__(self, reason: str, status: int = 0, retry_after: float | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.retry_after = retry_after


class FormatError(StreamtagError):
    """The input is not audio that streamtag reads, or is malformed beyond use."""


class UnsupportedError(FormatError):
    """Nothing is wrong with the audio, but it will not be decoded."""


class UndecodableError(FormatError):
    """The input has an audio track, but no sample of it could be decoded."""


class LiveStreamError(FormatError):
    """The input has no end, and the work needs one."""

    REASON = "this is a live stream, which has no end"


class ParserError(FormatError):
    """The parser of a user's format has a bug. Unlike bad input, this always ends the source."""


class MissingExtraError(StreamtagError):
    """The work needs a package that is not installed, which one of streamtag's extras brings."""


class LimitError(StreamtagError):
    """The input asks for more than `Limits` allows."""


class ProblemError(StreamtagError):
    """A `Problem` reached `strict()`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.problem = problem
        self.source = problem.source

    @property
    def reason(self) -> str:
        return f"{self.problem.message} ({self.problem.kind}: {self.problem.code})"


@contextmanager
def importing_extra(work: str, package: str, extra: str) -> Iterator[None]:
    """Around the import of a package that only an extra brings."""
    try:
        yield
    except ImportError as error:
        raise MissingExtraError(
            f"{work} needs {package}: `pip install {package}`, or install the extra streamtag[{extra}]"
        ) from error


def check_type(name: str, value: object, kind: type | UnionType, described: str) -> None:
    """For an argument that would otherwise fail far from the call, or not at all."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {described}, not {type(value).__name__}")
