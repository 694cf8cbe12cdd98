"""Probation (RFC 3550, appendix A.1): detecting whether a new sender is a Vorbis stream, and its dialect."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

from streamtag.rtp import draft, rfc5215
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.packet import RtpPacket, sequence_delta
from streamtag.rtp.payload import DataType, Dialect

_MAX_SEQUENCE_DISTANCE = 256
_MAX_BYTES = 4 << 20
_MIN_TYPICAL_PAYLOADS = 8
_MAX_RESTART_OVERLAP = 3
_RESTART_PAUSE_SECONDS = 5.0


class ProbationSource:
    """A sender that is not being followed. Its packets are kept, so that none is lost if it takes over."""

    def __init__(self, known: KnownHeaders, capacity: int) -> None:
        self.packets: deque[tuple[RtpPacket, float]] = deque()
        self.has_vorb = False
        self.overlap = 0
        """How many datagrams the followed sender has sent since this one appeared."""
        self._known = known
        self._capacity = capacity
        self._first_sequence: int | None = None
        """The first sequence number that was near one just before it."""
        self._last_heard = 0.0
        self._rfc5215 = self._draft = self._typical = 0
        self._has_rfc5215_headers = self._is_distinctive = False

    @property
    def is_concurrent(self) -> bool:
        """Whether it has been sending at the same time as the followed sender, rather than after it."""
        return self.overlap > _MAX_RESTART_OVERLAP

    @property
    def has_headers(self) -> bool:
        if self.dialect() == "draft-02":
            return self.has_vorb or self._known.draft_configuration is not None
        return self._has_rfc5215_headers

    def add(self, packet: RtpPacket, now: float) -> int:
        """Returns how many datagrams were dropped to make room."""
        if now > self._last_heard + _RESTART_PAUSE_SECONDS:
            self.overlap = 0
        if self._first_sequence is None and any(
            _are_near(packet.sequence, old.sequence) for old in self._latest()
        ):
            self._first_sequence = packet.sequence
        self.packets.append((packet, now))
        self._last_heard = now
        self._examine(packet)
        self._capacity = min(self._capacity, _MAX_BYTES // (len(packet.payload) + 1))
        return self._forget(len(self.packets) - max(1, self._capacity))

    def _examine(self, packet: RtpPacket) -> None:
        if (payload := rfc5215.read_payload(packet.payload)) and payload.data_type != DataType.IGNORED:
            self._rfc5215 += 1
            self._has_rfc5215_headers |= (
                payload.data_type == DataType.CONFIGURATION
                or payload.ident in self._known.configurations
                or payload.ident in self._known.carried_over
            )
        self._draft += draft.read_payload(packet.payload) is not None
        if packet.payload:
            self._typical = self._typical + 1 if draft.is_typical(packet.payload) else 0
            self._is_distinctive = self._typical > 0 and (
                self._is_distinctive or draft.is_distinctive(packet.payload)
            )

    def dialect(self, *, at_the_end: bool = False) -> Dialect | None:
        """The detected dialect, or None until two datagrams agree. At the end, a lone one is enough."""
        enough = 1 if at_the_end and len(self.packets) == 1 else 2
        if enough > 1 and self._first_sequence is None:
            return None
        stated = self._known.dialect or ("draft-02" if self.has_vorb else None)
        if stated != "draft-02" and self._rfc5215 >= enough:
            return "rfc5215"
        looks_like_draft = self._typical >= _MIN_TYPICAL_PAYLOADS and self._is_distinctive
        if stated != "rfc5215" and (self._draft >= enough if stated else looks_like_draft):
            return "draft-02"
        return None

    def trim(self) -> int:
        """Drop the stray packets that came before the stream, and return their number."""
        first_sequence = self._first_sequence
        in_stream = (
            index
            for index, (packet, _) in enumerate(self.packets)
            if first_sequence is None
            or abs(sequence_delta(packet.sequence, first_sequence)) <= _MAX_SEQUENCE_DISTANCE
        )
        return self._forget(next(in_stream, 0))

    def forget_before(self, time: float) -> int:
        """Returns how many datagrams were dropped."""
        return self._forget(sum(arrival <= time for _, arrival in self.packets))

    def _forget(self, count: int) -> int:
        for _ in range(count):
            self.packets.popleft()
        if not self.packets:
            self._first_sequence = None
        return max(0, count)

    def _latest(self) -> Iterator[RtpPacket]:
        return (packet for packet, _ in islice(reversed(self.packets), 4))


def _are_near(one: int, other: int) -> bool:
    return 0 < abs(sequence_delta(one, other)) <= _MAX_SEQUENCE_DISTANCE
