"""How an attempt to play a target can end, and whether to try again. Nothing here does I/O."""

from dataclasses import dataclass
from enum import Enum, auto

from streamtag.errors import HttpError, ParserError, StreamtagError, TransportError
from streamtag.sources.sniff import DashError
from streamtag.transports.backoff import Backoff
from streamtag.transports.http.connection import BrokenConnectionError


class Ending(Enum):
    """Why an attempt ended."""

    FINISHED = auto()
    """A file, a download or a playlist played to its end."""
    EXPIRED = auto()
    """A URL inside an HLS stream expired. The target will lead to a new one."""
    CLOSED = auto()
    """The server closed a live stream, or the connection broke."""
    INTERRUPTED = auto()
    """A live stream stopped in another way, such as a timeout."""
    BUSY = auto()
    """The server answered 5xx or 429."""
    FAILED = auto()
    """Any other error: an unreachable host, a 404, an unknown format."""
    UNSUPPORTED = auto()
    """streamtag can never play this stream, as with DASH or DRM, or must not start it again."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """The result of one attempt, or of one playlist entry within it."""

    ending: Ending
    error: StreamtagError | None = None
    """None for `FINISHED` and `EXPIRED`."""
    played: bool = False
    """Whether a live stream played before it stopped."""
    had_hls_audio: bool = False
    """Whether HLS has given audio, in this attempt or an earlier one."""
    connected: bool = False
    """Whether a `Connected` event still lacks its `Disconnected`."""

    @classmethod
    def of_error(cls, error: StreamtagError) -> "Outcome":
        if isinstance(error, ParserError | DashError):
            return cls(Ending.UNSUPPORTED, error)
        return cls(Ending.BUSY if is_busy(error) else Ending.FAILED, error)

    @classmethod
    def of_live_stream(cls, cause: TransportError | None, *, played: bool) -> "Outcome":
        """A live stream has stopped. There is no `cause` if the server closed it."""
        error = TransportError(cause.reason if cause else "the server closed the stream")
        error.__cause__ = cause
        is_closed = isinstance(cause, BrokenConnectionError | None)
        return cls(Ending.CLOSED if is_closed else Ending.INTERRUPTED, error, played)

    @property
    def is_transient(self) -> bool:
        """Whether the station exists, so that a retry is worthwhile even if nothing has played yet."""
        return self.ending in (Ending.CLOSED, Ending.INTERRUPTED, Ending.BUSY)


class PlaybackEndedError(Exception):
    """Carries an `Outcome` out of nested generators to `Attempt.run`, which always catches it."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def is_busy(error: StreamtagError) -> bool:
    return isinstance(error, HttpError) and (error.status >= 500 or error.status == 429)


@dataclass(frozen=True, slots=True)
class RetryHistory:
    """What the decision needs to know about earlier attempts."""

    has_worked: bool = False
    """Whether the stream has ever played."""
    retries: int = 0
    """How many there have been since it last played."""


@dataclass(frozen=True, slots=True)
class Stop:
    """End the source, and raise `error` if there is one."""

    error: StreamtagError | None = None


@dataclass(frozen=True, slots=True)
class Renew:
    """Open the target again at once, with no `Disconnected`."""


@dataclass(frozen=True, slots=True)
class Retry:
    """Emit a `Disconnected`, wait `delay` seconds, and open the target again."""

    reason: str
    delay: float
    history: RetryHistory


def decide(
    outcome: Outcome, history: RetryHistory, backoff: Backoff | None, jitter: float
) -> Stop | Renew | Retry:
    """What follows an attempt. `backoff` is None if reconnection is off; `jitter` is from 0 to 1."""
    error = outcome.error
    if error is None:
        return Renew() if outcome.ending is Ending.EXPIRED else Stop()
    # Once a stream has worked, no response is final: for "no source", SHOUTcast sends 401 and Icecast 404.
    has_worked = history.has_worked or outcome.played or outcome.had_hls_audio
    if backoff is None or outcome.ending is Ending.UNSUPPORTED or not (has_worked or outcome.is_transient):
        is_normal_end = outcome.ending is Ending.CLOSED and outcome.played
        return Stop(None if is_normal_end else error)
    retries = 0 if outcome.played else history.retries
    delay = backoff._delay(retries, error.retry_after if isinstance(error, HttpError) else None, jitter)
    return Retry(error.reason, delay, RetryHistory(has_worked, retries + 1))
