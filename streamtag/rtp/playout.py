"""From one sender's Vorbis packets to events, keeping time across losses."""

from itertools import accumulate
from statistics import median_low

from streamtag.errors import FormatError, LimitError
from streamtag.events import Header, Packet
from streamtag.parsers.output import Output
from streamtag.rtp.packet import timestamp_delta
from streamtag.rtp.payload import MAX_SAMPLES_PER_PAYLOAD, Configuration
from streamtag.tags.vorbis_comment import read_vorbis_comment
from streamtag.vorbis.headers import SampleCounter, read_identification

# With nothing lost, FFmpeg's and GStreamer's timestamps stray this far from the count of samples.
_TIMESTAMP_TOLERANCE = 640
_BASE_ESTIMATES = 5


class Playout:
    """Emits the headers, tags and packets of one sender, with their positions.

    Loss is detected from sequence numbers. Timestamps only measure how long a detected loss was.
    """

    def __init__(self, out: Output) -> None:
        self._out = out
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
        self._lost = 0
        self._unplayed = 0
        self._may_be_headers = False
        self._silence = 0.0

    @property
    def can_play(self) -> bool:
        return self._counter is not None

    def add_loss(self, datagrams: int, *, beside_headers: bool) -> None:
        self._lost += datagrams
        self._may_be_headers |= beside_headers

    def add_unplayable(self) -> None:
        """A payload of audio has come, but cannot be played."""
        self._unplayed += 1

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
        if self._base_timestamp is not None and (self._lost or self._unplayed):
            # The first packet overlaps another block here than it did for the sender.
            self._account_for_loss(timestamp + self._counter.overlap_correction(packets[0]))
        else:
            self._estimate_base(timestamp)
        clock, wants_packets = out.clock, out.mode.packets
        for packet, count in zip(packets, self._counter.count(packets), strict=True):
            if wants_packets:
                out.emit(
                    Packet(packet, clock.position, count / rate, silence=self._silence, source=out.source)
                )
            self._silence = 0.0
            self._played += count
            clock.position = self._origin + self._played / rate

    def finish(self) -> None:
        self._report_loss(0)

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
        missing, self._base_estimates = 0, None
        if self._base_timestamp is not None and (payloads := self._lost + self._unplayed):
            out = self._out
            missing = timestamp_delta(timestamp, self._base_timestamp + self._played)
            longest = min(payloads * MAX_SAMPLES_PER_PAYLOAD, out.limits.rtp_gap_seconds * self.sample_rate)
            if not (_TIMESTAMP_TOLERANCE if self._may_be_headers else 0) < missing <= longest:
                missing = 0
            self._played += missing
            self._silence += missing / self.sample_rate
            out.clock.position = self._origin + self._played / self.sample_rate
        self._report_loss(missing)

    def _report_loss(self, samples: int) -> None:
        if self._lost:
            length = f": {samples / self.sample_rate:.3f} s of audio" if samples else ""
            self._out.problem(
                "lost",
                f"{self._lost} RTP datagram{' was' if self._lost == 1 else 's were'} lost{length}",
                code="rtp.datagrams_lost",
            )
        self._lost, self._unplayed, self._may_be_headers = 0, 0, False
