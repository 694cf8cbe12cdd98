"""What one run of an encoder has listed, by which a copy of its playlist is told from another run's."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from streamtag.transports.hls.playlist import MediaPlaylist, Segment

_REMEMBERED = 256
_DATE_DRIFT = 1.5  # in target durations: some servers work the dates out anew for each request
_DURATION_ROUNDING = 0.002


class _Entry(NamedTuple):
    name: str
    duration: float
    span: range | None
    discontinuity: bool | None
    """None while it has only been listed first, where servers add or drop the mark."""
    date: datetime | None

    @classmethod
    def of(cls, segment: Segment, playlist: MediaPlaylist) -> "_Entry":
        uri, span = segment.resource
        name = uri.partition("?")[0].rpartition("/")[2]  # servers put tokens in the folders and the query
        mark = None if segment is playlist.segments[0] else segment.discontinuity
        return cls(name, segment.duration, span, mark, segment.date)

    def is_cut_like(self, other: "_Entry") -> bool:
        return (
            abs(self.duration - other.duration) < _DURATION_ROUNDING
            and self.span == other.span
            and {self.discontinuity, other.discontinuity} != {True, False}
        )


class Listing:
    def __init__(self) -> None:
        self._entries: dict[int, _Entry] = {}

    def add(self, playlist: MediaPlaylist) -> None:
        for segment in playlist.segments[-_REMEMBERED:]:
            entry = _Entry.of(segment, playlist)
            known = self._entries.get(segment.sequence, entry)
            mark = known.discontinuity if entry.discontinuity is None else entry.discontinuity
            self._entries[segment.sequence] = entry._replace(
                discontinuity=mark, date=entry.date or known.date
            )
        for sequence in list(self._entries)[:-_REMEMBERED]:
            del self._entries[sequence]

    def has_dates_of(self, playlist: MediaPlaylist) -> bool | None:
        """None if the dates do not tell. Two runs do not overlap in time; one whose clock was set does."""
        drifts = [abs(old.date - new.date) for old, new in self._pairs(playlist) if old.date and new.date]
        if not drifts:
            return None
        if min(drifts).total_seconds() <= _DATE_DRIFT * playlist.target_duration:
            return True
        known = [entry.date for entry in self._entries.values() if entry.date]
        listed = [segment.date for segment in playlist.segments if segment.date]
        return False if min(listed) > max(known) or max(listed) < min(known) else None

    def has_segments_of(self, playlist: MediaPlaylist) -> bool | None:
        """None if they have no sequence number in common."""
        if not (pairs := list(self._pairs(playlist))):
            return None
        if not any(old.name == new.name for old, new in pairs):
            return False
        is_dated_alike = self.has_dates_of(playlist)
        return all(old.is_cut_like(new) for old, new in pairs) if is_dated_alike is None else is_dated_alike

    def _pairs(self, playlist: MediaPlaylist) -> Iterator[tuple[_Entry, _Entry]]:
        for segment in playlist.segments:
            if known := self._entries.get(segment.sequence):
                yield known, _Entry.of(segment, playlist)
