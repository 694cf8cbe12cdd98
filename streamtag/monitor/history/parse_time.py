"""Times as people give them."""

import re
from datetime import UTC, datetime, timedelta, tzinfo

_AGO = re.compile(r"([0-9]{1,6})\s*([smhdw])")
# In a URL, the plus of an offset arrives as a space.
_LOST_PLUS = re.compile(r"(:\d\d(?:[.,]\d+)?) (?=\d\d(?::?\d\d)?$)")
_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


def parse_time(text: str, zone: tzinfo | None) -> datetime:
    """ISO 8601, in `zone` (None for the local one) unless it says otherwise; or `90m`, `2h` or `7d` ago."""
    try:
        if ago := _AGO.fullmatch(text.strip()):
            return datetime.now(UTC) - timedelta(**{_UNITS[ago[2]]: int(ago[1])})
        time = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+", text.strip()))
        return (time if time.tzinfo else time.replace(tzinfo=zone)).astimezone(UTC)
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"{text!r} is not a time like 2026-01-31, 2026-01-31T18:00Z or 2h") from None
