"""Where files by the clock begin."""

import math
import time

from streamtag.events import Packet
from streamtag.recording.cuts import PeriodStart
from streamtag.recording.options import DAY

_DELAY_WINDOW = 60.0
_LONGEST_BURST = 120.0


class PeriodClock:
    """Finds the first packet of each period in one connection.

    A live stream is cut at the local clock's round times, and anything else by its own length.
    """

    def __init__(self, every: float, *, live: bool) -> None:
        self._every = every
        self._air_time = AirTime() if live else None
        self._started = time.time()
        self._played = 0.0
        self._period_end: float | None = None
        self._most_played = math.inf
        """Ends a period of a stream that comes faster than it plays, or after the clock was set back."""

    def see(self, packet: Packet) -> PeriodStart | None:
        self._played += packet.silence + packet.duration
        end = self._air_time.of(self._played) if self._air_time else self._started + self._played
        middle, due = end - packet.duration / 2, self._period_end
        is_padding = packet.trim_end and not packet.duration  # which would make an empty file
        if due is not None and (is_padding or (middle < due and self._played < self._most_played)):
            return None
        if not self._air_time:
            start = middle - (middle - self._started) % self._every
            self._period_end = start + self._every
            return PeriodStart(start)
        start = due if due is not None and due <= middle < next_round_time(due, self._every) else middle
        self._period_end = next_round_time(start, self._every)
        self._most_played = self._played + max(self._every, self._period_end - start) + _LONGEST_BURST
        return PeriodStart(start, joined_late=due is None)


class AirTime:
    """When live audio was on the air.

    Bursts, HLS segments and stalls make audio arrive late, never early. So the least delay of the last minute
    or two is the true one. Older delays are forgotten, since the station's clock drifts from ours.
    """

    def __init__(self) -> None:
        self._least = self._least_before = math.inf
        self._window_start = time.time()

    def of(self, played: float) -> float:
        """For the audio that has just arrived, and that ends `played` seconds into the connection."""
        now = time.time()
        if abs(now - self._window_start) >= _DELAY_WINDOW:
            self._least_before, self._least, self._window_start = self._least, math.inf, now
        self._least = min(self._least, now - played)
        return played + min(self._least, self._least_before)


def next_round_time(after: float, every: float) -> float:
    """When the local clock next reads midnight, or a multiple of `every` seconds past it."""

    def following(moment: float, utc_offset: int) -> float:
        of_day = (moment + utc_offset) % DAY
        periods = (of_day + 1e-3) // every + 1  # a round time may be a rounding error short of itself
        return round(moment - of_day + min(periods * every, DAY), 3)

    found = following(after, time.localtime(after).tm_gmtoff)
    utc_offset = time.localtime(found).tm_gmtoff  # another, if summer time begins or ends before then
    latest, found = found, following(after, utc_offset)
    while found < latest and time.localtime(found).tm_gmtoff != utc_offset:
        found = following(found, utc_offset)
    return found
