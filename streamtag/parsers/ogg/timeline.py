"""Where a logical stream's packets lie in time, and how much of each is played."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

from streamtag.events import Packet
from streamtag.parsers.ogg.mappings import CodecMapping
from streamtag.parsers.ogg.pages import LAST, Page
from streamtag.parsers.output import Output
from streamtag.parsers.packets import make_packets

_MOST_SAMPLES_A_PAGE = 255 * 65536
_LONGEST_GAP = 60  # seconds; a recording of RTP leaves a gap where audio was lost
_TOLERANCES_A_SECOND = 16  # muxers that work in milliseconds, or guess at block sizes, stay within this


class GranuleTimeline:
    """Works out each packet's position and trimming, by the granule positions unless they are wrong."""

    def __init__(self, out: Output, codec: CodecMapping) -> None:
        self._out = out
        self._codec = codec
        self._origin = out.clock.position
        self._played = 0
        self._to_skip = codec.pre_skip
        self._granule: int | None = None
        """The granule position after the packets so far."""
        self._pages_lost = 0
        self._drift = 0
        """How many more samples the packets have held than the granule positions say."""
        self._has_granule = False
        self._most_start_trim = codec.most_start_trim
        self._doubtful: tuple[Page, Sequence[bytes], Sequence[int]] | None = None
        """A first page that cuts much from the start, or whose granule position is wrong. The next tells."""
        self.is_confirmed = False
        """Whether the granule positions have agreed with enough packets to be believed alone."""
        self.is_wrong = False

    @property
    def _rate(self) -> int:
        return self._codec.sample_rate

    @property
    def started(self) -> bool:
        return self._granule is not None

    def needs_packets(self, page: Page) -> bool:
        """Whether the page's granule position alone cannot tell the time."""
        if self.is_wrong or not self.is_confirmed or self._to_skip > 0:
            return True
        return not self.can_follow(page, -1 if self._pages_lost else self._granule or 0)

    def can_follow(self, page: Page, before: int) -> bool:
        """Whether the page's granule position is possible after `before`, which is -1 if it is unknown."""
        if not (packets := page.packet_count):
            return True
        least = -self._codec.longest_packet if page.flags & LAST else 1
        if page.granule < max(0, (self._granule or 0) + least):
            return False
        most = packets * self._codec.longest_packet + _LONGEST_GAP * self._rate
        return before < 0 or least <= page.granule - before <= most

    def start_at_zero(self) -> None:
        if not self._doubtful:
            self._granule, self.is_confirmed, self._has_granule = 0, True, True

    def lose(self, pages: int) -> None:
        self._pages_lost += pages

    def add_packets(self, page: Page, packets: Sequence[bytes], counts: Sequence[int]) -> None:
        """Play the packets that end on `page`, which decode to `counts` samples."""
        if self._doubtful:
            excess = self._doubtful[0].granule + sum(counts) - page.granule
            self.flush(is_trimmed=excess == 0 or (excess > 0 and bool(page.flags & LAST)))
        elif (
            self._codec.may_trim_more
            and not self.started
            and 0 < page.granule < sum(counts) - self._most_start_trim
            and not page.flags & LAST
        ):
            self._doubtful = page, packets, counts
            return
        self._play(page, packets, counts)

    def flush(self, *, is_trimmed: bool = False) -> None:
        """Play the first page, if it is still held."""
        if doubtful := self._doubtful:
            self._doubtful = None
            self._most_start_trim = sum(doubtful[2]) if is_trimmed else 0
            self._play(*doubtful)

    def _play(self, page: Page, packets: Sequence[bytes], counts: Sequence[int]) -> None:
        out, rate = self._out, self._rate
        total = sum(counts)
        start = self._start_of(page, total)
        playable = total - self._check(page, start, counts)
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
            self._to_skip = self._drift = 0
            self._granule = page.granule
            self._out.clock.position = self._origin + self._played / self._rate

    def _check(self, page: Page, start: int, counts: Sequence[int]) -> int:
        """Compare the granule position with the packets. Returns how many samples it cuts from the end."""
        if page.granule < 0 or self.is_wrong:
            return 0
        if not (total := sum(counts)):
            self.is_confirmed |= len(counts) > 1  # the setup header is bad, so nothing else can tell the time
            return 0
        excess = start + total - page.granule
        tolerance = max(self._rate // _TOLERANCES_A_SECOND, self._codec.most_start_trim)
        most_padding = tolerance + (total if self.is_confirmed else counts[-1])
        if page.flags & LAST and self._codec.has_padding and 0 <= excess <= most_padding:
            return excess
        # FFmpeg starts below zero when it cuts a file without encoding it again.
        may_start_early = page.granule > 0 and not (self._has_granule or page.flags & LAST)
        is_gap = self.is_confirmed and 0 < -excess <= _LONGEST_GAP * self._rate
        if is_gap:
            self._drift = max(
                -tolerance // 2, self._drift + excess
            )  # a muxer may take a small step back later
        elif not may_start_early:
            self._drift += excess
        self._has_granule = True
        if abs(self._drift) > tolerance:
            self.is_wrong = True
            message = "the Ogg granule positions disagree with the audio, so its packets are counted instead"
            self._out.problem("damaged", message, code="ogg.bad_granule_positions")
        elif self._played >= self._rate or (not self.started and abs(page.granule - total) <= total // 50):
            self.is_confirmed = True
        return 0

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
        if page.granule < 0 or self.is_wrong:
            return self._granule or 0
        start = page.granule - total
        if self._granule is None:
            # A first page with fewer samples than its packets hold trims the start, unless it is the last.
            if 0 < -start <= self._most_start_trim and page.granule and not page.flags & LAST:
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
