"""Which segments of a playlist that keeps changing are new."""

from typing import NamedTuple

from streamtag.transports.hls.playlist import MediaPlaylist, Segment

_TARGETS_FROM_THE_END = 3  # RFC 8216, section 6.3.3
_REMEMBERED = 256


class News(NamedTuple):
    segments: list[Segment]
    missed: int = 0
    """Segments that left the playlist before they could be fetched."""
    restarted: bool = False


class Cursor:
    def __init__(self) -> None:
        self._next: int | None = None
        self._first = 0
        """The lowest sequence number of the newest copy of the playlist."""
        self._names: dict[int, str] = {}

    def is_behind(self, playlist: MediaPlaylist) -> bool:
        return bool(playlist.segments) and playlist.segments[-1].sequence + 1 < (self._next or 0)

    def news(self, playlist: MediaPlaylist, *, is_restart: bool = False) -> News:
        """`is_restart`: the playlist has been behind for too long to be only a stale copy."""
        segments = playlist.segments
        if not segments:
            return News([])
        first = segments[0].sequence
        if self._next is None:
            news = News(segments if playlist.finished else _live_edge(playlist))
        elif not self.is_behind(playlist) and (first >= self._first or self._is_stale(segments)):
            news = News(segments[max(0, self._next - first) :], max(0, first - self._next))
        elif is_restart or not self._is_stale(segments):
            self._names.clear()
            news = News(segments if playlist.finished or first <= 1 else _live_edge(playlist), restarted=True)
        else:
            return News([])
        self._first = first
        if news.segments:
            self._next = news.segments[0].sequence
        return news

    def done(self, segment: Segment) -> None:
        self._next = segment.sequence + 1
        self._names[segment.sequence] = _name(segment)
        if len(self._names) > _REMEMBERED:
            del self._names[next(iter(self._names))]

    def _is_stale(self, segments: list[Segment]) -> bool:
        """A cache may serve an older copy, which overlaps what is known. A restarted encoder does not."""
        if segments[0].sequence <= 1 and segments[-1].sequence < self._first:
            return False  # an encoder that counts afresh may use its old names again
        known = [segment for segment in segments if segment.sequence in self._names]
        if known:
            return any(self._names[segment.sequence] == _name(segment) for segment in known)
        return segments[-1].sequence >= self._first


def _live_edge(playlist: MediaPlaylist) -> list[Segment]:
    start, left = len(playlist.segments), _TARGETS_FROM_THE_END * playlist.target_duration
    while start and (left > 0.001 or start == len(playlist.segments)):
        start -= 1
        left -= playlist.segments[start].duration or playlist.target_duration
    return playlist.segments[start:]


def _name(segment: Segment) -> str:
    """Without the folders and the query, where servers put tokens."""
    return segment.resource.uri.partition("?")[0].rpartition("/")[2]
