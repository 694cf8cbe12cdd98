"""Which segments of a playlist that keeps changing are new."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from streamtag.transports.hls.playlist import MediaPlaylist, Segment

_TARGETS_FROM_THE_END = 3  # RFC 8216, section 6.3.3
_REMEMBERED = 256
_DATE_DRIFT = 1.5  # in target durations: some servers work the dates out anew for each request
_DURATION_ROUNDING = 0.002


class PlaylistUpdate(NamedTuple):
    """What a reloaded playlist adds: the segments to play, and what happened before them."""

    segments: list[Segment]
    missed: int = 0
    """Segments that left the playlist before they could be fetched."""
    restarted: bool = False
    stale: bool = False
    """Whether a newer copy of the playlist has been seen."""


class SegmentCursor:
    """The next segment to play, across reloads of a playlist.

    If the media sequence goes backwards, a cache has served an old playlist or the encoder has restarted.
    The cursor decides which by comparing the segments with those that it has seen.
    """

    def __init__(self) -> None:
        self._next: int | None = None
        self._first = 0
        """The lowest sequence number of the newest copy of the playlist."""
        self._history = _SegmentHistory()
        self._before_restart = _SegmentHistory()

    def update(self, playlist: MediaPlaylist, *, is_overdue: bool = False) -> PlaylistUpdate:
        """`is_overdue`: nothing has been new for so long that a cache cannot be the cause."""
        segments = playlist.segments
        if not segments:
            return PlaylistUpdate([])
        first = segments[0].sequence
        if self._next is None:
            update = PlaylistUpdate(segments if playlist.finished else _live_edge(playlist))
        else:
            is_behind = segments[-1].sequence + 1 < self._next
            if not is_overdue and self._is_from_before_restart(playlist):
                return PlaylistUpdate([], stale=True)
            if (is_behind and is_overdue) or self._has_restarted(playlist, is_behind):
                self._before_restart, self._history = self._history, _SegmentHistory()
                update = PlaylistUpdate(
                    segments if playlist.finished or first <= 1 else _live_edge(playlist), restarted=True
                )
            elif is_behind:
                return PlaylistUpdate([], stale=True)
            else:
                update = PlaylistUpdate(segments[max(0, self._next - first) :], max(0, first - self._next))
        self._first = first
        self._history.add(playlist)
        if update.segments:
            self._next = update.segments[0].sequence
        return update

    def done(self, segment: Segment) -> None:
        self._next = segment.sequence + 1

    def _has_restarted(self, playlist: MediaPlaylist, is_behind: bool) -> bool:
        """A cache may serve an older copy, which agrees with what is known. A restarted encoder does not."""
        first, last = playlist.segments[0].sequence, playlist.segments[-1].sequence
        is_dated_alike = self._history.has_dates_of(playlist)
        if first >= self._first and not is_behind:
            return first <= 1 and is_dated_alike is False
        if first <= 1 and last < self._first and not is_dated_alike:
            return True  # an encoder that counts afresh may list just what it did before
        is_known = self._history.has_segments_of(playlist)
        return last < self._first if is_known is None else not is_known

    def _is_from_before_restart(self, playlist: MediaPlaylist) -> bool:
        """Whether a cache has served a playlist that fits the history before the restart, but not after."""
        if not self._before_restart.has_segments_of(playlist):
            return False
        is_known = self._history.has_segments_of(playlist)
        if is_known is None:
            is_ahead = playlist.segments[0].sequence > (self._next or 0)
            return is_ahead or bool(self._before_restart.has_dates_of(playlist))
        return not is_known


def _live_edge(playlist: MediaPlaylist) -> list[Segment]:
    start, left = len(playlist.segments), _TARGETS_FROM_THE_END * playlist.target_duration
    while start and (left > 0.001 or start == len(playlist.segments)):
        start -= 1
        left -= playlist.segments[start].duration or playlist.target_duration
    return playlist.segments[start:]


class _SeenSegment(NamedTuple):
    name: str
    duration: float
    span: range | None
    discontinuity: bool | None
    """None while it has only been listed first, where servers add or drop the mark."""
    date: datetime | None

    @classmethod
    def of(cls, segment: Segment, playlist: MediaPlaylist) -> "_SeenSegment":
        uri, span, _ = segment.resource
        name = uri.partition("?")[0].rpartition("/")[2]  # servers put tokens in the folders and the query
        mark = None if segment is playlist.segments[0] else segment.discontinuity
        return cls(name, segment.duration, span, mark, segment.date)

    def has_same_bounds(self, other: "_SeenSegment") -> bool:
        return (
            abs(self.duration - other.duration) < _DURATION_ROUNDING
            and self.span == other.span
            and {self.discontinuity, other.discontinuity} != {True, False}
        )


class _SegmentHistory:
    """The segments that the encoder has listed since it last restarted, by sequence number."""

    def __init__(self) -> None:
        self._entries: dict[int, _SeenSegment] = {}

    def add(self, playlist: MediaPlaylist) -> None:
        for segment in playlist.segments[-_REMEMBERED:]:
            entry = _SeenSegment.of(segment, playlist)
            known = self._entries.get(segment.sequence, entry)
            mark = known.discontinuity if entry.discontinuity is None else entry.discontinuity
            self._entries[segment.sequence] = entry._replace(
                discontinuity=mark, date=entry.date or known.date
            )
        for sequence in list(self._entries)[:-_REMEMBERED]:
            del self._entries[sequence]

    def has_dates_of(self, playlist: MediaPlaylist) -> bool | None:
        """Whether the playlist's dates match the history, or None if they cannot decide.

        Dates that differ but overlap may only mean that the encoder's clock was set.
        """
        drifts = [abs(old.date - new.date) for old, new in self._pairs(playlist) if old.date and new.date]
        if not drifts:
            return None
        if min(drifts).total_seconds() <= _DATE_DRIFT * playlist.target_duration:
            return True
        known = [entry.date for entry in self._entries.values() if entry.date]
        listed = [segment.date for segment in playlist.segments if segment.date]
        return False if min(listed) > max(known) or max(listed) < min(known) else None

    def has_segments_of(self, playlist: MediaPlaylist) -> bool | None:
        """Whether the playlist's segments match the history, or None if no sequence number is shared."""
        if not (pairs := list(self._pairs(playlist))):
            return None
        if not any(old.name == new.name for old, new in pairs):
            return False
        is_dated_alike = self.has_dates_of(playlist)
        return (
            all(old.has_same_bounds(new) for old, new in pairs) if is_dated_alike is None else is_dated_alike
        )

    def _pairs(self, playlist: MediaPlaylist) -> Iterator[tuple[_SeenSegment, _SeenSegment]]:
        for segment in playlist.segments:
            if known := self._entries.get(segment.sequence):
                yield known, _SeenSegment.of(segment, playlist)
