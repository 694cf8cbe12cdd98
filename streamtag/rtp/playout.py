"""From one sender's Vorbis packets to events, keeping time across losses."""

from itertools import accumulate
from statistics import median_low

from streamtag.errors import FormatError, LimitError
from streamtag.events import Header, Packet
from streamtag.parsers.output import Output
from streamtag.rtp.packet import timestamp_delta
from streamtag.rtp.payload import MAX_SAMPLES_PER_PAYLOAD, Configuration
from streamtag.rtp.timeline import GapMeter
from streamtag.tags.vorbis_comment import read_vorbis_comment
from streamtag.vorbis.headers import SampleCounter, read_identification

# With nothing lost, FFmpeg's and GStreamer's timestamps stray this far from the count of samples.
_TIMESTAMP_TOLERANCE = 640
_BASE_ESTIMATES = 5
_SHORTEST_PAUSE = 0.25


class Playout:
    """Emits the headers, tags and packets of one sender, with their positions.

    Loss is detected from sequence numbers. Timestamps only measure a loss, or a pause that arrival shows.
    """

    def __init__(self, out: Output, gaps: GapMeter) -> None:
        self._out = out
        self.gaps = gaps
        self._counter: SampleCounter | None = None
        self._comment = b""
        self.sample_rate = 0
        self._long_block = 0
        self._origin = out.position
        self._played = 0
        self._base_timestamp: int | None = None
        """The timestamp at `_origin`. Losses are measured from it, so that errors do not add up."""
        self._base_estimates: list[int] | None = None
        """Estimates of `_base_timestamp` from the first payloads; None after a loss."""
        self._may_be_headers = False
        self._silence = 0.0

    @property
    def can_play(self) -> bool:
        return self._counter is not None

    def note_loss_beside_headers(self) -> None:
        self._may_be_headers = True

    def add_unplayable(self) -> None:
        """A payload of audio has come, but cannot be played."""
        self.gaps.add_unplayable()

    def skip(self, timestamp: int, sample_rate: int) -> None:
        """As `add_unplayable`, but between tracks the position goes on, for however long it lasts."""
        if self._counter is None:
            self._account_for_loss(timestamp)
            self.sample_rate, self._origin, self._played = sample_rate, self._out.position, 0
            self._base_timestamp = timestamp
            self.gaps.note_played()
        self.add_unplayable()

    def continue_from(self, other: "Playout") -> None:
        """Take over from another sender, with the silence that it had not emitted yet."""
        self._origin = self._out.position - (self._played and self._played / self.sample_rate)
        silence, other._silence = other._silence, 0.0
        self._silence = silence

    def start(self, configuration: Configuration | None, timestamp: int) -> None:
        """Begin a track. `configuration` is None if its headers are unknown."""
        out = self._out
        self._counter = None
        if configuration is None:
            return
        try:
            identification = read_identification(configuration.identification)
            counter = SampleCounter(identification, configuration.setup, out.limits)
        except FormatError as error:
            out.problem("damaged", str(error), code="rtp.bad_vorbis_headers")
        except LimitError as error:
            out.problem("limit", str(error), code="rtp.vorbis_headers_too_large")
        else:
            self._account_for_loss(timestamp)
            self._counter, self._comment = counter, b""
            self.sample_rate, self._long_block = identification.sample_rate, identification.block_sizes[1]
            self._origin, self._played, self._base_timestamp = out.position, 0, None
            properties = self.sample_rate, identification.channels, identification.bitrate
            config = configuration.identification, configuration.setup
            out.emit(Header("rtp", "vorbis", *properties, config, out.position, source=out.source))
        self.comment(configuration.comment)

    def comment(self, comment: bytes) -> None:
        if comment and comment != self._comment:
            self._comment = comment
            self._out.emit(read_vorbis_comment(comment, self._out))

    def samples_before(self, packets: list[bytes]) -> list[int]:
        """For each of the next packets, the samples in those before it."""
        counts = self._counter.copy().count(packets) if self._counter else []
        return list(accumulate(counts, initial=0))[:-1]

    def play(self, timestamp: int, packets: list[bytes]) -> None:
        out, rate = self._out, self.sample_rate
        if self._counter is None:
            self.add_unplayable()
            return
        if not (packets := list(filter(None, packets))):
            return
        if self._base_timestamp is not None and (self.gaps.has_loss or self._is_pause(timestamp)):
            # The first packet overlaps another block here than it did for the sender.
            self._account_for_loss(timestamp + self._counter.overlap_correction(packets[0]))
        else:
            self._estimate_base(timestamp)
        self.gaps.note_played()
        clock, wants_packets = out.clock, out.mode.packets
        for packet, count in zip(packets, self._counter.count(packets), strict=True):
            if wants_packets:
                out.emit(
                    Packet(packet, clock.position, count / rate, silence=self._silence, source=out.source)
                )
            self._silence = 0.0
            self._played += count
            clock.position = self._origin + self._played / rate

    def _is_pause(self, timestamp: int) -> bool:
        jump = self._jump(timestamp)
        return jump > max(_SHORTEST_PAUSE, self._long_block / self.sample_rate) and self.gaps.is_pause(jump)

    def _jump(self, timestamp: int) -> float:
        """Seconds by which a timestamp is later than expected."""
        assert self._base_timestamp is not None
        return timestamp_delta(timestamp, self._base_timestamp + self._played) / self.sample_rate

    def _estimate_base(self, timestamp: int) -> None:
        """Uses a median, because the first packet has no samples here but may have had at the sender."""
        base = timestamp - self._played
        if (
            self._base_timestamp is None
            or abs(timestamp_delta(base, self._base_timestamp)) > self._long_block + _TIMESTAMP_TOLERANCE
        ):
            self._base_timestamp, self._base_estimates = base, []
        elif self._base_estimates is not None and len(self._base_estimates) < _BASE_ESTIMATES:
            self._base_estimates.append(self._base_timestamp + timestamp_delta(base, self._base_timestamp))
            self._base_timestamp = median_low(self._base_estimates)

    def _account_for_loss(self, timestamp: int) -> None:
        may_be_headers, self._may_be_headers, self._base_estimates = self._may_be_headers, False, None
        if self._base_timestamp is None:
            self.gaps.report_loss()
            return
        jump, rate = self._jump(timestamp), self.sample_rate
        if may_be_headers and jump <= _TIMESTAMP_TOLERANCE / rate:
            jump = 0.0
        silence = self.gaps.measure(
            jump, is_pause=self._is_pause(timestamp), longest_payload=MAX_SAMPLES_PER_PAYLOAD / rate
        )
        self._played += round(silence * rate)
        self._silence += silence
        self._out.clock.position = self._origin + self._played / rate
        if silence < jump:  # the rest of a pause that is over the limit must not be measured again
            self._base_timestamp = timestamp - self._played
