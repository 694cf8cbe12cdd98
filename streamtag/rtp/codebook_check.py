"""Deciding whether a sender's audio belongs to the Vorbis headers that we have for it."""

from collections.abc import Sequence

from streamtag.errors import FormatError, LimitError
from streamtag.limits import Limits
from streamtag.rtp.payload import Configuration
from streamtag.vorbis.fit import Fit, FitChecker

# By whether the block is long. An encoder's settings often share their codebooks for short blocks, so those
# prove nothing by fitting. A good packet may be cut short, but has no bits left over.
_POINTS = {
    (Fit.EXACT, True): 2.0,
    (Fit.SHORT, True): -1.0,
    (Fit.LEFT_OVER, True): -2.0,
    (Fit.SHORT, False): -0.4,
    (Fit.LEFT_OVER, False): -1.0,
}
_ACCEPT = 6.0
_ACCEPT_AFTER_REFUSAL = 24.0  # it is tried again and again, so chance must not be enough
_REFUSE = -8.0


class CodebookCheck:
    """Adds up the evidence of packets for and against one configuration."""

    def __init__(self, configuration: Configuration, limits: Limits, *, was_refused: bool = False) -> None:
        self.configuration = configuration
        self.score = 0.0
        self._needed = _ACCEPT_AFTER_REFUSAL if was_refused else _ACCEPT
        self.checker: FitChecker | None = None
        try:
            self.checker = FitChecker(configuration.identification, configuration.setup, limits)
        except (FormatError, LimitError):  # starting the track will report it
            self.score = self._needed

    @property
    def fits(self) -> bool | None:
        """None while it is undecided."""
        return True if self.score >= self._needed else False if self.score <= _REFUSE else None

    def add(self, packets: Sequence[bytes]) -> None:
        for packet in packets:
            if self.fits is None:
                self.score += self.points(packet)

    def points(self, packet: bytes) -> float:
        """Positive if the packet speaks for the codebooks, and negative if against."""
        checker = self.checker
        return _POINTS.get((checker.check(packet), checker.is_long(packet)), 0.0) if checker else 0.0
