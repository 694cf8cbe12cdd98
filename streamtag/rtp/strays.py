"""Datagrams that are not played: counting them, and saying what they are."""

from typing import NamedTuple

from streamtag.parsers.output import Output
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payloads.table import PayloadTypes
from streamtag.rtp.probation import are_near

_MAX_UNFOLLOWED = 16
_DETECTION_SECONDS = 2.0
_DETECTION_DATAGRAMS = 16


class DropReason(NamedTuple):
    text: str
    code: str


OTHER_SENDER = DropReason("it is from another sender, or of an unknown codec", code="rtp.other_sender")
BAD_PAYLOAD = DropReason("its payload is malformed", code="rtp.bad_payload")
BAD_SEQUENCE = DropReason("its sequence number is far from the stream's", code="rtp.bad_sequence_number")


class DropCounter:
    """Reports the first dropped datagram, and then each time the count has grown tenfold."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self._dropped = self._reported = 0

    def add(self, reason: DropReason, count: int) -> None:
        self._dropped += count
        if self._dropped >= 10 * self._reported:
            so_far = f" ({self._dropped} so far)" if self._dropped > 1 else ""
            message = f"a stray datagram was dropped: {reason.text}{so_far}"
            self._out.problem("damaged", message, code=reason.code)
            self._reported = self._dropped

    def finish(self) -> None:
        if self._dropped > self._reported:
            message = f"{self._dropped} stray datagrams were dropped in all"
            self._out.problem("damaged", message, code="rtp.dropped_total")


class _Run(NamedTuple):
    """Packets in sequence from one SSRC."""

    last: RtpPacket
    start: float
    end: float
    length: int


class UnfollowedStreams:
    """Remembers the latest stream that is not played, so that a message can name it."""

    def __init__(self, types: PayloadTypes) -> None:
        self._types = types
        self._runs: dict[int, _Run] = {}
        self._latest: _Run | None = None
        self._explained: set[int] = set()

    def add(self, packet: RtpPacket, now: float) -> None:
        old, run = self._runs.pop(packet.ssrc, None), _Run(packet, now, now, 1)
        if old and are_near(packet.sequence, old.last.sequence):
            self._latest = run = _Run(packet, old.start, now, old.length + 1)
        self._runs[packet.ssrc] = run
        if len(self._runs) > _MAX_UNFOLLOWED:
            del self._runs[next(iter(self._runs))]

    def forget(self, ssrc: int) -> None:
        self._runs.pop(ssrc, None)
        if self._latest and self._latest.last.ssrc == ssrc:
            self._latest = None

    def explain(self, since: float) -> str | None:
        run = self._latest
        return self._types.explain(run.last.payload_type) if run and run.end > since else None

    def explain_once(self) -> str | None:
        """Once for each payload type, when its stream has gone on for too long to be detected yet."""
        run = self._latest
        if not run or run.end - run.start < _DETECTION_SECONDS or run.length < _DETECTION_DATAGRAMS:
            return None
        if run.last.payload_type in self._explained:
            return None
        self._explained.add(run.last.payload_type)
        return self._types.explain(run.last.payload_type)
