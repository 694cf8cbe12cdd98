"""What a source's earlier titles have shown about its charset."""

from collections.abc import Set

_MOST_LEAD = 4
_RECENT_TEXTS = 8
_LONGEST_RECALLED = 4096


class CharsetHistory:
    """A bounded score for each charset, so that a few titles outweigh one odd title, or any long past."""

    __slots__ = ("_recent", "_scores", "languages", "wraps")

    def __init__(self) -> None:
        self.languages: Set[str] = frozenset()
        """Those that best fit the last title that was learnt from."""
        self.wraps: bool | None = None
        """Whether the source's UTF-8 was last seen to be a code page that had been read as Latin-1."""
        self._scores: dict[str, int] = {}
        self._recent: dict[bytes, tuple[str, str]] = {}

    @property
    def leader(self) -> str | None:
        return max(self._scores, key=self._scores.__getitem__, default=None)

    def lead(self, charset: str, other: str) -> int:
        """By how many titles, up to four, `charset` is ahead of `other`. Negative if it is behind."""
        return self._scores.get(charset, 0) - self._scores.get(other, 0)

    def learn(self, plausible: Set[str], languages: Set[str] = frozenset()) -> None:
        """Count a title that can be in these charsets, and in no other."""
        scores = self._scores
        for charset in sorted(plausible):
            scores[charset] = scores.get(charset, 0) + 1
        is_contradicted = self.leader not in plausible
        if is_contradicted or max(scores.values()) > _MOST_LEAD:
            self._scores = {name: score - 1 for name, score in scores.items() if score > 1}
        self.languages = languages

    def recall(self, data: bytes) -> tuple[str, str] | None:
        """A title that is repeated must read as it did before, and is no new evidence."""
        return self._recent.get(data) if len(data) <= _LONGEST_RECALLED else None

    def remember(self, data: bytes, reading: tuple[str, str]) -> None:
        if len(data) <= _LONGEST_RECALLED:
            self._recent[data] = reading
            if len(self._recent) > _RECENT_TEXTS:
                del self._recent[next(iter(self._recent))]
