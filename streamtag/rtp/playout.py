"""From one sender's Vorbis packets to events, keeping time across losses."""

from itertools import accumulate
from statistics import median_low

from streamtag.errors import FormatError, LimitError
from streamtag.events import Header, Packet
from streamtag.parsers.output import Output
from streamtag.rtp.payload import MOST_SAMPLES_A_PAYLOAD, Configuration
from streamtag.rtp.wrapping import timestamp_delta
from streamtag.tags.vorbis_comment import read_vorbis_comment
from streamtag.vorbis.headers import SampleCounter, read_identification

# With nothing lost, FFmpeg's and GStreamer's timestamps stray this far from the count of samples.
_SLACK = 640
_READINGS_OF_ZERO = 5


class Playout:
    """Order and loss are known from sequence numbers. Timestamps only say how long a known loss was."""

    def __init__(self, context: Output) -> None:
        self._context = context
        self._counter: SampleCounter | None = None
        self._comment = b""
        self.sample_rate = 0
        self._long_block = 0
        self._origin = context.position
        self._played = 0
        self._zero: int | None = None
        """The timestamp at `_origin`. Losses are measured from it, so that errors do not add up."""
        self._readings: list[int] | None = None
        """Where the first payloads put `_zero`; None after a loss."""
        self._lost = 0
        self._unplayed = 0
        self._may_be_headers = False
        self._silence = 0.0

    @property
    def can_play(self) -> bool:
        return self._counter is not None

    def lose(self, datagrams: int, *, beside_headers: bool) -> None:
        self._lost += datagrams
        self._may_be_headers |= beside_headers

    def pass_over(self) -> None:
        """A payload of audio has come, but cannot be played."""
        self._unplayed += 1

    def start(self, configuration: Configuration | None, timestamp: int) -> None:
        """Begin a track; with None, one whose headers are unknown."""
        context = self._context
        self._counter = None
        if configuration is None:
            return
        try:
            identification = read_identification(configuration.identification)
            counter = SampleCounter(identification, configuration.setup, context.limits)
        except (FormatError, LimitError) as error:
            context.problem("limit" if isinstance(error, LimitError) else "damaged", str(error))
        else:
            self._account_for_loss(timestamp)
            self._counter, self._comment = counter, b""
            self.sample_rate, self._long_block = identification.sample_rate, identification.block_sizes[1]
            self._origin, self._played, self._zero = context.position, 0, None
            properties = self.sample_rate, identification.channels, identification.bitrate
            config = configuration.identification, configuration.setup
            context.emit(
                Header("rtp", "vorbis", *properties, config, context.position, source=context.source)
            )
        self.comment(configuration.comment)

    def comment(self, comment: bytes) -> None:
        if comment and comment != self._comment:
            self._comment = comment
            self._context.emit(read_vorbis_comment(comment, self._context))

    def samples_before(self, packets: list[bytes]) -> list[int]:
        """For each of the next packets, the samples in those before it."""
        counts = self._counter.copy().count(packets) if self._counter else []
        return list(accumulate(counts, initial=0))[:-1]

    def play(self, timestamp: int, packets: list[bytes]) -> None:
        context, rate = self._context, self.sample_rate
        if self._counter is None:
            self.pass_over()
            return
        if not (packets := list(filter(None, packets))):
            return
        if self._zero is not None and (self._lost or self._unplayed):
            # The first packet overlaps another block here than it did for the sender.
            self._account_for_loss(timestamp + self._counter.shortfall(packets[0]))
        else:
            self._keep_time(timestamp)
        for packet, count in zip(packets, self._counter.count(packets), strict=True):
            if context.mode.packets:
                event = Packet(
                    packet, context.position, count / rate, silence=self._silence, source=context.source
                )
                context.emit(event)
            self._silence = 0.0
            self._played += count
            context.clock.position = self._origin + self._played / rate

    def finish(self) -> None:
        self._report_loss(0)

    def _keep_time(self, timestamp: int) -> None:
        """The first timestamp is a poor guide: its packet plays nothing here, but may have at the sender."""
        zero = timestamp - self._played
        if self._zero is None or abs(timestamp_delta(zero, self._zero)) > self._long_block + _SLACK:
            self._zero, self._readings = zero, []
        elif self._readings is not None and len(self._readings) < _READINGS_OF_ZERO:
            self._readings.append(self._zero + timestamp_delta(zero, self._zero))
            self._zero = median_low(self._readings)

    def _account_for_loss(self, timestamp: int) -> None:
        missing, self._readings = 0, None
        if self._zero is not None and (payloads := self._lost + self._unplayed):
            context = self._context
            missing = timestamp_delta(timestamp, self._zero + self._played)
            longest = min(
                payloads * MOST_SAMPLES_A_PAYLOAD, context.limits.rtp_gap_seconds * self.sample_rate
            )
            if not (_SLACK if self._may_be_headers else 0) < missing <= longest:
                missing = 0
            self._played += missing
            self._silence += missing / self.sample_rate
            context.clock.position = self._origin + self._played / self.sample_rate
        self._report_loss(missing)

    def _report_loss(self, samples: int) -> None:
        if self._lost:
            length = f": {samples / self.sample_rate:.3f} s of audio" if samples else ""
            self._context.problem(
                "lost", f"{self._lost} RTP datagram{' was' if self._lost == 1 else 's were'} lost{length}"
            )
        self._lost, self._unplayed, self._may_be_headers = 0, 0, False
