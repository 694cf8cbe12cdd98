"""The failures after which a live stream is tried again."""

from streamtag.errors import HttpError, TransportError


class InterruptionError(TransportError):
    """A live stream has stopped."""

    def __init__(self, failure: TransportError | None, played: bool) -> None:
        super().__init__(failure.reason if failure else "the server closed the stream")
        self.failure = failure
        self.played = played


class ExpiredError(InterruptionError):
    """An address inside the stream has expired. The stream itself goes on, from its first URL."""


def is_transient(error: BaseException | None) -> bool:
    """Whether the station is there, so that another attempt is worthwhile even if none has worked yet."""
    if isinstance(error, HttpError):
        return error.status >= 500 or error.status == 429
    return isinstance(error, InterruptionError)
