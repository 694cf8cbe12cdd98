"""Deciding whether a sender's audio belongs to the Vorbis headers that we have for it.

FFmpeg and VLC keep one Ident for all codebooks, and the wrong codebooks decode to loud noise.
"""

from collections.abc import Callable
from typing import NamedTuple

from streamtag.errors import FormatError, LimitError
from streamtag.parsers.output import Output
from streamtag.rtp.packet import timestamp_delta
from streamtag.rtp.payload import Configuration
from streamtag.rtp.playout import Playout
from streamtag.rtp.timeline import Arrival
from streamtag.vorbis.fit import Fit, FitChecker

# By whether the block is long. An encoder's settings often share their codebooks for short blocks, so those
# prove nothing by fitting. With similar codebooks half of the long ones may fit too, so failures weigh more.
_POINTS = {
    (Fit.EXACT, True): 1.0,
    (Fit.UNLIKELY, True): -1.0,
    (Fit.SHORT, True): -12.0,
    (Fit.LEFT_OVER, True): -12.0,
    (Fit.SHORT, False): -0.4,
    (Fit.LEFT_OVER, False): -4.0,
}
_FIRST_SHORT = -0.5  # a good stream has the odd one, such as the last packet of a file that was cut
_ACCEPT = 8.0
_ACCEPT_AFTER_REFUSAL = 32.0  # it is tried again and again, so chance must not be enough
_REFUSE = -8.0
_REFUSE_UNDECIDED = -1.0
_MAX_HELD_SECONDS = 1.0
_MAX_HELD_PACKETS = 512
_FOLLOW_UP_PACKETS = 32  # similar codebooks may agree on a quiet opening
_SAMPLE_INTERVAL = 8  # payloads of refused audio
_DRAFT_SAMPLE_SECONDS = 0.1  # and after each short block, which is how libvorbis starts a track
_WAIT_FOR_VORB = 0.25  # it comes by another port, and its audio may overtake it
_WRONG_CODEBOOKS = (
    "the audio does not fit the Vorbis codebooks that we have, and is not played until the right headers "
    "come: they were lost, or the SDP is of another track"
)


class HeldPayload(NamedTuple):
    """The packets of one payload, waiting for a decision."""

    timestamp: int
    packets: list[bytes]
    arrival: Arrival


class CodebookCheck:
    """Stands between one sender's audio and its playout. While the headers are trusted, it checks nothing.

    After `doubt`, audio is held until enough packets fit, or fail to. Once they fit, the next few are checked
    as they pass, and one that fails renews the doubt. Refused audio is sampled, in case it fits again.
    """

    def __init__(
        self,
        out: Output,
        playout: Playout,
        play: Callable[[Configuration, int, list[bytes]], None],
        stop: Callable[[int], None],
        *,
        is_draft: bool,
    ) -> None:
        """In the draft nothing shows that a VORB is lost or late, so trusted audio is sampled too."""
        self.refused: Configuration | None = None
        self._out = out
        self._playout = playout
        self._play, self._stop = play, stop
        self._is_draft = is_draft
        self._configuration: Configuration | None = None
        self._checker: FitChecker | None = None
        self._is_in_doubt = True
        self._held: list[HeldPayload] = []
        self._score = 0.0
        self._to_follow_up = 0
        self._payloads = self._sampled_at = 0
        self._last_judged = b""
        self._has_had_short = False
        self._may_pass_silence = False
        """Silence fits any codebooks, but must not be what starts a track, unless it goes on."""

    def trust(self) -> None:
        """The headers for the next audio have just come from the sender."""
        self.settle()
        self._is_in_doubt, self._to_follow_up, self.refused = False, 0, None
        self._may_pass_silence = True

    def doubt(self) -> None:
        """The next audio may have other headers."""
        self._decide(self._score >= 0)
        self._is_in_doubt, self._score, self._last_judged = True, 0.0, b""
        self._has_had_short = False

    def settle(self) -> None:
        """Decide on the held audio with the evidence so far, because what follows cannot add to it."""
        self._decide(self._score > _REFUSE_UNDECIDED)

    def take_held(self) -> list[HeldPayload]:
        """Take back the held audio, to match it with headers that have come late."""
        held, self._held, self._score, self._last_judged = self._held, [], 0.0, b""
        return held

    def add(self, configuration: Configuration, timestamp: int, packets: list[bytes]) -> None:
        if not (self._is_in_doubt or self._to_follow_up or self._is_draft):
            self._play(configuration, timestamp, packets)
            return
        self._payloads += 1
        checker = self._checker_for(configuration)
        if checker is None or self._may_pass(checker, timestamp, packets):
            self._play(configuration, timestamp, packets)
        elif self.refused and not self._held and self._payloads % _SAMPLE_INTERVAL:
            self._playout.skip(timestamp, checker.identification.sample_rate)
        else:
            self._held.append(HeldPayload(timestamp, packets, self._playout.gaps.take_arrival()))
            self._judge(checker, timestamp, packets)

    def _checker_for(self, configuration: Configuration) -> FitChecker | None:
        """None for malformed headers, which the playout reports."""
        old = self._configuration
        if not old or (old.identification, old.setup) != (configuration.identification, configuration.setup):
            if self._is_in_doubt:
                self.doubt()
                self._may_pass_silence &= old is None
            self.refused = None
            try:
                self._checker = FitChecker(
                    configuration.identification, configuration.setup, self._out.limits
                )
            except (FormatError, LimitError):
                self._checker = None
        self._configuration = configuration
        return self._checker

    def _may_pass(self, checker: FitChecker, timestamp: int, packets: list[bytes]) -> bool:
        if not self._is_in_doubt:
            return not self._finds_doubt(checker, timestamp, packets)
        return self._may_pass_silence and not (self.refused or self._held) and _is_silent(checker, packets)

    def _finds_doubt(self, checker: FitChecker, timestamp: int, packets: list[bytes]) -> bool:
        if self._is_draft:
            elapsed = timestamp_delta(timestamp, self._sampled_at) / checker.identification.sample_rate
            if not (0 <= elapsed < _DRAFT_SAMPLE_SECONDS and checker.follows_long(packets[0])):
                self._sampled_at, self._to_follow_up = timestamp, max(self._to_follow_up, 1)
        for packet in packets:
            points = self._points(checker, packet) if self._to_follow_up else 0.0
            if points < 0:
                self.doubt()
                return True
            self._to_follow_up -= points > 0
        return False

    def _judge(self, checker: FitChecker, timestamp: int, packets: list[bytes]) -> None:
        most, least = (_ACCEPT_AFTER_REFUSAL, _REFUSE_UNDECIDED) if self.refused else (_ACCEPT, _REFUSE)
        for packet in packets:
            if least < self._score < most:
                self._score += self._points(checker, packet)
        seconds = (
            abs(timestamp_delta(timestamp, self._held[0].timestamp)) / checker.identification.sample_rate
        )
        is_full = (
            seconds >= _MAX_HELD_SECONDS or sum(len(each.packets) for each in self._held) > _MAX_HELD_PACKETS
        )
        may_get_vorb = self._is_draft and not self.refused and seconds < _WAIT_FOR_VORB
        if self._score >= most or (is_full and not self.refused and self._score > _REFUSE_UNDECIDED):
            self.refused, self._to_follow_up = None, _FOLLOW_UP_PACKETS
            self._is_in_doubt = self._score < most and _is_silent(checker, packets)
            self._may_pass_silence = True
            self._decide(True)
        elif is_full and self.refused and self._score > 0:  # few packets a second: the evidence stands
            score = self._score
            self._decide(False)
            self._score = score
        elif is_full or (self._score <= least and not may_get_vorb):
            self._score = min(self._score, least)
            self._decide(False)

    def _points(self, checker: FitChecker, packet: bytes) -> float:
        """Positive if the packet speaks for the codebooks, and negative if against."""
        if packet == self._last_judged:  # a repeat is no new evidence
            return 0.0
        self._last_judged = packet
        result = checker.check(packet), checker.is_long(packet)
        if result == (Fit.SHORT, True) and not self._has_had_short:
            self._has_had_short = True
            return _FIRST_SHORT
        return _POINTS.get(result, 0.0)

    def _decide(self, fits: bool) -> None:
        """Play or drop what is held."""
        configuration, checker, score, gaps = (
            self._configuration,
            self._checker,
            self._score,
            self._playout.gaps,
        )
        if not (self._held and configuration and checker):
            return
        held, latest = self.take_held(), gaps.take_arrival()
        if not self.refused and score <= _REFUSE_UNDECIDED:
            self.refused = configuration
            self._stop(held[0].timestamp)
            self._out.problem("lost", _WRONG_CODEBOOKS, code="rtp.wrong_codebooks")
        for timestamp, packets, arrival in held:
            gaps.restore_arrival(arrival)
            if fits and not self.refused:
                self._play(configuration, timestamp, packets)
            else:
                self._playout.skip(timestamp, checker.identification.sample_rate)
        gaps.restore_arrival(latest)


def _is_silent(checker: FitChecker, packets: list[bytes]) -> bool:
    return all(checker.check(packet) == Fit.SILENT for packet in packets)
