"""Which segments of a playlist that keeps changing are new."""

from typing import NamedTuple

from streamtag.transports.hls.listing import Listing
from streamtag.transports.hls.playlist import MediaPlaylist, Segment

_TARGETS_FROM_THE_END = 3  # RFC 8216, section 6.3.3


class News(NamedTuple):
    segments: list[Segment]
    missed: int = 0
    """Segments that left the playlist before they could be fetched."""
    restarted: bool = False
    stale: bool = False
    """Whether a newer copy of the playlist has been seen."""


class Cursor:
    def __init__(self) -> None:
        self._next: int | None = None
        self._first = 0
        """The lowest sequence number of the newest copy of the playlist."""
        self._listing = Listing()
        self._before_restart = Listing()

    def news(self, playlist: MediaPlaylist, *, is_overdue: bool = False) -> News:
        """`is_overdue`: nothing has been new for so long that a cache cannot be the cause."""
        segments = playlist.segments
        if not segments:
            return News([])
        first = segments[0].sequence
        if self._next is None:
            news = News(segments if playlist.finished else _live_edge(playlist))
        else:
            is_behind = segments[-1].sequence + 1 < self._next
            if not is_overdue and self._is_from_before_restart(playlist):
                return News([], stale=True)
            if (is_behind and is_overdue) or self._has_restarted(playlist, is_behind):
                self._before_restart, self._listing = self._listing, Listing()
                news = News(
                    segments if playlist.finished or first <= 1 else _live_edge(playlist), restarted=True
                )
            elif is_behind:
                return News([], stale=True)
            else:
                news = News(segments[max(0, self._next - first) :], max(0, first - self._next))
        self._first = first
        self._listing.add(playlist)
        if news.segments:
            self._next = news.segments[0].sequence
        return news

    def done(self, segment: Segment) -> None:
        self._next = segment.sequence + 1

    def _has_restarted(self, playlist: MediaPlaylist, is_behind: bool) -> bool:
        """A cache may serve an older copy, which agrees with what is known. A restarted encoder does not."""
        first, last = playlist.segments[0].sequence, playlist.segments[-1].sequence
        is_dated_alike = self._listing.has_dates_of(playlist)
        if first >= self._first and not is_behind:
            return first <= 1 and is_dated_alike is False
        if first <= 1 and last < self._first and not is_dated_alike:
            return True  # an encoder that counts afresh may list just what it did before
        is_known = self._listing.has_segments_of(playlist)
        return last < self._first if is_known is None else not is_known

    def _is_from_before_restart(self, playlist: MediaPlaylist) -> bool:
        """The new run may come to list the same as the old, so this one must also not fit the new."""
        if not self._before_restart.has_segments_of(playlist):
            return False
        is_known = self._listing.has_segments_of(playlist)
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
