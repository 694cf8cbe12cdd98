"""A row of a station list."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Station:
    name: str
    """Unique in its list. It is the `source` of the station's events, and its key in the history."""
    url: str = field(repr=False)
    encoding: str | None = None
    pattern: str | None = None
    ignore: tuple[str, ...] = ()
    dead_air: float | None = None
    """Seconds of silence that count as an outage; None for no check, which spares decoding."""
