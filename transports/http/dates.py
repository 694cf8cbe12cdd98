"""Dates in response headers."""

import time
from datetime import UTC

from streamtag.parsers.http_head import ResponseHead


def seconds_until(date: bytes, head: ResponseHead) -> float | None:
    """How far ahead a date in the response `head` lies; None if it is no date.

    It is counted from the response's `Date`, if there is one, since the server's clock may be wrong.
    """
    if (then := _timestamp(date)) is None:
        return None
    now = _timestamp(head.get("date") or b"")
    return then - (time.time() if now is None else now)


def retry_after(head: ResponseHead) -> float | None:
    """The wait that the server asks for, whether in seconds or as a date."""
    if not (value := head.get("retry-after")):
        return None
    seconds = seconds_until(value, head)
    return head.number("retry-after") if seconds is None else max(0.0, seconds)


def _timestamp(text: bytes) -> float | None:
    """Reads the three forms of RFC 9110, and the one with dashes that cookies have."""
    from email.utils import parsedate_to_datetime  # slow to import

    try:
        date = parsedate_to_datetime(text.decode("latin-1"))
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError, IndexError):
        return None
