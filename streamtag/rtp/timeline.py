"""Keeping time across losses and pauses, for every payload format."""

from typing import NamedTuple

from streamtag.events import Header, changed
from streamtag.parsers.output import Output
from streamtag.parsers.packets import make_packet
from streamtag.rtp.packet import timestamp_delta

_LONGEST_PAYLOAD = 3.0
_ARRIVAL_SHARE = 0.75  # of a pause, which the arrival times must show too
_ARRIVAL_JITTER = 0.2
_LEAST_TOLERANCE = 0.009  # under the 10 ms frame that a sender may leave out in silence
_FIRST_TOLERANCE = 0.1
_MOST_TOLERANCE = 1.0
_STEADY_RUN = 3
_ROUNDING = 0.0015  # some timestamps come from whole milliseconds


class Arrival(NamedTuple):
    """When a datagram came, and how many before it were lost or could not be played."""

    time: float
    lost: int
    unplayed: int


class GapMeter:
    """Decides how much of a jump in one sender's timestamps is missing audio, and reports losses.

    A jump counts only if datagrams were lost there, or if the arrival times show a pause too.
    """

    def __init__(self, out: Output) -> None:
        self._out = out
        self._lost = self._unplayed = 0
        self.arrival = 0.0
        """When the datagram that is being played arrived."""
        self._last_played = 0.0

    @property
    def has_loss(self) -> bool:
        return bool(self._lost or self._unplayed)

    def add_loss(self, datagrams: int) -> None:
        self._lost += datagrams

    def add_unplayable(self) -> None:
        self._unplayed += 1

    def take_arrival(self) -> Arrival:
        """For a datagram that is held back. Call `restore_arrival` before playing it."""
        arrival = Arrival(self.arrival, self._lost, self._unplayed)
        self._lost = self._unplayed = 0
        return arrival

    def restore_arrival(self, arrival: Arrival) -> None:
        self.arrival = arrival.time
        self._lost += arrival.lost
        self._unplayed += arrival.unplayed

    def is_pause(self, jump: float, jitter: float = 0.0) -> bool:
        return self.arrival - self._last_played + jitter >= _ARRIVAL_SHARE * jump

    def measure(self, jump: float, *, is_pause: bool, longest_payload: float = _LONGEST_PAYLOAD) -> float:
        """The seconds of silence before audio whose timestamp is `jump` seconds later than expected."""
        limit = self._out.limits.rtp_gap_seconds
        if is_pause:
            silence = min(jump, limit)
        else:
            silence = jump if 0 < jump <= min((self._lost + self._unplayed) * longest_payload, limit) else 0.0
        self.report_loss(silence)
        return silence

    def note_played(self) -> None:
        self._last_played = self.arrival

    def report_loss(self, seconds: float = 0.0) -> None:
        if self._lost:
            count = f"{self._lost} RTP datagram{' was' if self._lost == 1 else 's were'}"
            length = f": {seconds:.3f} s of audio" if seconds else ""
            self._out.problem("lost", f"{count} lost{length}", code="rtp.datagrams_lost")
        self._lost = self._unplayed = 0


class Timeline:
    """Where a depayloader puts its audio. It gives each `Packet` a position, and the silence before it."""

    def __init__(self, out: Output, gaps: GapMeter, clock_rate: int) -> None:
        self.out = out
        """For problems, tags and limits."""
        self._gaps = gaps
        self._clock_rate = clock_rate
        self._header: Header | None = None
        self._sample_rate = clock_rate
        self._timestamp: int | None = None
        self._played = 0.0
        """Seconds from `_timestamp` to where the next audio is expected."""
        self._tolerance = _FIRST_TOLERANCE
        """A smaller jump is no pause. It shrinks while the timestamps are exact."""
        self._exact_run = 0
        self._silence = 0.0

    def start(self, header: Header) -> None:
        """Set the format. The `Header` is emitted before the next packet, with its position and source."""
        self._header, self._sample_rate = header, header.sample_rate or self._clock_rate

    def sync(self, timestamp: int, tolerance: float = _LEAST_TOLERANCE, *, frame: float = 0.0) -> None:
        """The next audio starts at this RTP timestamp. A jump under `tolerance` seconds is never a pause.

        Where every frame lasts `frame` seconds, a gap is a whole number of them.
        """
        gaps, previous, played = self._gaps, self._timestamp, self._played
        self._timestamp, self._played = timestamp, 0.0
        jump = 0.0 if previous is None else timestamp_delta(timestamp, previous) / self._clock_rate - played
        self._exact_run = self._exact_run + 1 if abs(jump) < _ROUNDING else 0
        is_jump = jump > tolerance and jump > self._tolerance
        if is_jump or gaps.has_loss:
            silence = gaps.measure(jump, is_pause=is_jump and gaps.is_pause(jump, _ARRIVAL_JITTER))
            silence = round(silence / frame) * frame if frame else silence
            silence = round(silence * self._sample_rate) / self._sample_rate
            self._silence += silence
            self.out.clock.advance(silence)
        elif self._exact_run:
            if self._exact_run >= _STEADY_RUN:
                self._tolerance *= 0.7
        elif jump > -_MOST_TOLERANCE:
            # Cameras take timestamps from a wall clock. Follow their mean, and learn how far they stray.
            self._tolerance = min(max(self._tolerance, -3 * jump), _MOST_TOLERANCE)
            self._played = -jump * 15 / 16
        gaps.note_played()

    def play(self, data: bytes, duration: float, *, trim_start: int = 0, trim_end: int = 0) -> None:
        """Emit a packet that plays for `duration` seconds."""
        out = self.out
        if header := self._header:
            self._header = None
            out.clock.restart(header.sample_rate)
            out.emit(changed(header, position=out.position, source=out.source))
        if out.mode.packets:
            packet = make_packet(data, out.clock.position, duration, trim_start, trim_end, out.source)
            out.emit(changed(packet, silence=self._silence) if self._silence else packet)
        self._silence = 0.0
        self._played += duration
        out.clock.advance(duration)

    def skip(self) -> None:
        """A payload of audio has come, but cannot be played. The next `sync` puts silence in its place."""
        self._gaps.add_unplayable()

    def continue_from(self, other: "Timeline") -> None:
        """At a change of payload type, timestamps go on if the clock rate is the same."""
        if other._clock_rate == self._clock_rate:
            self._timestamp, self._played, self._tolerance = other._timestamp, other._played, other._tolerance
