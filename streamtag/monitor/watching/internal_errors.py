"""Logging the traceback of a bug without the station's secrets, whichever handler gets the record."""

import logging
import re
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import unquote

from streamtag.errors import TransportError
from streamtag.monitor.models import StationConfig
from streamtag.transports.http.url import Url, loggable
from streamtag.transports.rtp.rtsp_url import RtspUrl, is_rtsp

_log = logging.getLogger(__name__)
_URL_DELIMITERS = re.compile("[/?#&;=@:]")


def log_internal_error(station: StationConfig, error: Exception, header_values: Iterable[str]) -> None:
    secrets = {*_secrets_in(station.url), *(word for value in header_values for word in value.split())}
    redacted = _redacted_copy(error, sorted(filter(None, secrets), key=len, reverse=True), {})
    _log.error("%s: internal error (%s)", loggable(station.name), type(error).__name__, exc_info=redacted)


def _secrets_in(url: str) -> set[str]:
    """The parts that a log hides. An exception may quote one without the rest of the URL."""
    hidden = set(_URL_DELIMITERS.split(url)) - set(_URL_DELIMITERS.split(loggable(url)))
    hidden |= set(map(unquote, hidden))
    with suppress(TransportError):  # an RTP address
        hidden.add(((RtspUrl if is_rtsp(url) else Url).parse(url).authorization or "").removeprefix("Basic "))
    return hidden


def _redacted_copy(
    error: BaseException, secrets: list[str], copies: dict[int, BaseException]
) -> BaseException:
    """An exception with the same type name, traceback and chain, but only redacted text.

    The original cannot be edited, since a class may build its message from any of its attributes.
    """

    def redact(value: object) -> str:
        try:
            text = str(value)
        except Exception:
            return "<unprintable>"
        for secret in secrets:
            text = text.replace(secret, "***")
        return loggable(text)

    def copy_of(other: BaseException) -> BaseException:
        return copies.get(id(other)) or _redacted_copy(other, secrets, copies)  # a chain may loop

    name, namespace = type(error).__name__, {"__module__": type(error).__module__}
    if isinstance(error, BaseExceptionGroup):
        # Marked first, since a member may have its own group as its context.
        copies[id(error)] = Exception(redact(error))
        members = list(map(copy_of, error.exceptions))
        group: type[BaseException] = type(name, (BaseExceptionGroup,), namespace)
        copy = group(redact(error.message), members)
    else:
        copy = type(name, (Exception,), namespace)(redact(error))
    copies[id(error)] = copy
    for note in getattr(error, "__notes__", ()):
        copy.add_note(redact(note))
    copy.__cause__ = None if error.__cause__ is None else copy_of(error.__cause__)
    copy.__context__ = None if error.__context__ is None else copy_of(error.__context__)
    copy.__suppress_context__ = error.__suppress_context__
    copy.__traceback__ = error.__traceback__
    return copy
