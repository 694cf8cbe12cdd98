"""Where a logical stream's packets lie in time, and how much of each is played."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

from streamtag.events import Packet, make_packets
from streamtag.parsers.ogg.pages import LAST, Page
from streamtag.parsers.output import Output

_MOST_SAMPLES_A_PAGE = 255 * 65536


class GranuleTimeline:
    """Works out each packet's position and trimming from the granule positions."""

    def __init__(self, out: Output, sample_rate: int, pre_skip: int) -> None:
        self._out = out
        self._rate = sample_rate
        self._origin = out.clock.position
        self._played = 0
        self._to_skip = pre_skip
        self._granule: int | None = None
        """The granule position after the packets so far."""
        self._pages_lost = 0

    @property
    def started(self) -> bool:
        return self._granule is not None

    @property
    def needs_packets(self) -> bool:
        """Whether granule positions alone cannot tell the time yet."""
        return self._granule is None or self._to_skip > 0

    def start_at_zero(self) -> None:
        self._granule = 0

    def lose(self, pages: int) -> None:
        self._pages_lost += pages

    def add_packets(self, page: Page, packets: Sequence[bytes], counts: Sequence[int]) -> None:
        """Play the packets that end on `page`, which decode to `counts` samples."""
        out, rate = self._out, self._rate
        total = sum(counts)
        start = self._start_of(page, total)
        playable = page.granule - start if page.flags & LAST and page.granule >= 0 else total
        kept = max(0, min(total, playable))
        skipped = min(kept, self._to_skip)
        if out.mode.packets and (self._to_skip or playable < total):
            out.extend(self._trimmed(packets, counts, playable))
        elif out.mode.packets:
            origin = self._origin
            positions = [origin + played / rate for played in accumulate(counts, initial=self._played)]
            durations = [count / rate for count in counts]
            out.extend(make_packets(packets, positions, durations, out.source))
        self._to_skip -= skipped
        self._played += kept - skipped
        self._granule = page.granule if page.granule >= 0 else start + total
        out.clock.position = self._origin + self._played / rate

    def add_page(self, page: Page) -> None:
        """Play a page without looking at its packets."""
        if page.granule >= 0:
            self._jump_to(page.granule - self._to_skip, self._pages_lost + 1)
            self._to_skip = 0
            self._granule = page.granule
            self._out.clock.position = self._origin + self._played / self._rate

    def _trimmed(self, packets: Sequence[bytes], counts: Sequence[int], playable: int) -> Iterator[Packet]:
        rate, played, to_skip = self._rate, self._played, self._to_skip
        for packet, count in zip(packets, counts, strict=True):
            kept = max(0, min(count, playable))
            skipped = min(kept, to_skip)
            position, duration = self._origin + played / rate, (kept - skipped) / rate
            yield Packet(packet, position, duration, skipped, count - kept, source=self._out.source)
            playable -= count
            to_skip -= skipped
            played += kept - skipped

    def _start_of(self, page: Page, total: int) -> int:
        """The granule position of the page's first sample."""
        if page.granule < 0:
            return self._granule or 0
        start = page.granule - total
        if self._granule is None:
            # A first page with fewer samples than its packets hold trims the start, unless it is the last.
            if start < 0 and not page.flags & LAST:
                self._to_skip -= start
                return start
            return max(0, start)
        if self._pages_lost:
            self._jump_to(start, self._pages_lost + 1)
            return start
        return self._granule

    def _jump_to(self, granule: int, pages: int) -> None:
        if self._granule is not None and 0 < granule - self._granule <= pages * _MOST_SAMPLES_A_PAGE:
            self._played += granule - self._granule
        self._pages_lost = 0
