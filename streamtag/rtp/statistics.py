"""Loss and jitter as RFC 3550 defines them (appendices A.1, A.3 and A.8), and when to report them."""

import math
import random

from streamtag.events import RtpStatistics
from streamtag.parsers.output import Output
from streamtag.rtp.packet import RtpPacket, sequence_delta, timestamp_delta
from streamtag.rtp.rtcp import ReportBlock, SenderReport

_MAX_LOST = (1 << 23) - 1
_SHORTEST_INTERVAL = 5.0
_EVENT_INTERVAL = 2.0


class ReceptionStatistics:
    """Loss and jitter of one sender. Times are seconds on any clock; `clock_rate` may be set later."""

    def __init__(self, ssrc: int, clock_rate: int = 0) -> None:
        self.ssrc = ssrc
        self.clock_rate = clock_rate
        self.received = 0
        """Including duplicates and late packets."""
        self.jitter = 0.0
        """In timestamp units."""
        self._lowest = 0
        self._highest = -1
        self._last: tuple[int, float] | None = None
        self._reported = (0, 0)
        self._sender_report: tuple[int, float] | None = None

    @property
    def expected(self) -> int:
        return self._highest - self._lowest + 1

    @property
    def lost(self) -> int:
        """Negative if there were more duplicates than losses."""
        return self.expected - self.received

    def add(self, packet: RtpPacket, now: float, *, is_timed: bool = True) -> None:
        """A packet whose timestamp is not its sending time, as a telephone event's, is not `is_timed`."""
        if not self.received:
            self._lowest = self._highest = packet.sequence
        else:
            extended = self._highest + sequence_delta(packet.sequence, self._highest)
            self._lowest, self._highest = min(self._lowest, extended), max(self._highest, extended)
            if self.clock_rate and self._last and is_timed:
                timestamp, arrival = self._last
                difference = (now - arrival) * self.clock_rate - timestamp_delta(packet.timestamp, timestamp)
                self.jitter += (abs(difference) - self.jitter) / 16
        if is_timed:
            self._last = packet.timestamp, now
        self.received += 1

    def add_sender_report(self, report: SenderReport, now: float) -> None:
        self._sender_report = report.ntp_time >> 16 & 0xFFFFFFFF, now

    def report(self, now: float) -> ReportBlock:
        """The block for a report that is sent now. The next one's fraction counts from here."""
        expected, lost = self.expected - self._reported[0], self.lost - self._reported[1]
        self._reported = self.expected, self.lost
        last_report, arrival = self._sender_report or (0, now)
        return ReportBlock(
            self.ssrc,
            min(255, 256 * lost // expected) if lost > 0 else 0,
            max(-_MAX_LOST - 1, min(self.lost, _MAX_LOST)),
            self._highest & 0xFFFFFFFF,
            min(int(self.jitter), 0xFFFFFFFF),
            last_report,
            min(int((now - arrival) * 65536), 0xFFFFFFFF),
        )


class StatisticsEmitter:
    """Emits `RtpStatistics` at intervals, but only if datagrams have come since the last."""

    def __init__(self, out: Output) -> None:
        self.deadline: float | None = None
        self._out = out
        self._emitted: tuple[ReceptionStatistics, int] | None = None

    def advance(self, statistics: ReceptionStatistics, now: float) -> None:
        if self.deadline is None:
            if self._emitted != (statistics, statistics.received):
                self.deadline = now + _EVENT_INTERVAL
        elif now >= self.deadline:
            self.emit(statistics)

    def emit(self, statistics: ReceptionStatistics) -> None:
        self.deadline, self._emitted = None, (statistics, statistics.received)
        jitter = statistics.jitter / statistics.clock_rate if statistics.clock_rate else 0.0
        lost, out = max(0, statistics.lost), self._out
        out.emit(
            RtpStatistics(statistics.ssrc, statistics.received, lost, jitter, out.position, source=out.source)
        )


def report_interval(*, first: bool = False) -> float:
    """Seconds until the next RTCP report (section 6.3.1).

    The minimum interval always applies: two members' reports stay within 5% of any Vorbis stream.
    """
    factor = random.uniform(0.5, 1.5)
    # Timer reconsideration (section 6.3.6), which the divisor makes up for. Without it the mean is 4.1 s.
    while (again := random.uniform(0.5, 1.5)) > factor:
        factor = again
    return _SHORTEST_INTERVAL / (2 if first else 1) * factor / (math.e - 1.5)
