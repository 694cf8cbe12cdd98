"""A sender that is not being followed, and whether it has shown itself to be a Vorbis stream."""

from collections import deque

from streamtag.rtp import draft, rfc5215
from streamtag.rtp.headers import Given
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payload import Dialect, Kind
from streamtag.rtp.wrapping import sequence_delta

_NEARBY = 256
_TYPICAL_IN_A_ROW = 8
_OVERLAP_OF_A_RESTART = 3


class Candidate:
    """Its datagrams are kept, so that nothing is lost if it turns out to be the one."""

    def __init__(self, given: Given, capacity: int) -> None:
        self.packets: deque[tuple[RtpPacket, float]] = deque(maxlen=capacity)
        self.has_vorb = False
        self.overlap = 0
        """How many datagrams the followed sender has sent since this one appeared."""
        self._given = given
        self._in_sequence = False
        self._rfc5215 = self._draft = self._typical = 0
        self._has_rfc5215_headers = False

    @property
    def is_rival(self) -> bool:
        """Whether it has been sending beside the followed sender, rather than after it."""
        return self.overlap > _OVERLAP_OF_A_RESTART

    @property
    def has_headers(self) -> bool:
        if self.dialect() == "draft-02":
            return self.has_vorb or self._given.draft_configuration is not None
        return self._has_rfc5215_headers

    def add(self, packet: RtpPacket, now: float) -> None:
        if self.packets:
            self._in_sequence |= (
                0 < abs(sequence_delta(packet.sequence, self.packets[-1][0].sequence)) <= _NEARBY
            )
        self.packets.append((packet, now))
        if (payload := rfc5215.read_payload(packet.payload)) and payload.kind != Kind.IGNORED:
            self._rfc5215 += 1
            self._has_rfc5215_headers |= (
                payload.kind == Kind.CONFIGURATION or payload.ident in self._given.configurations
            )
        self._draft += draft.read_payload(packet.payload) is not None
        if packet.payload:
            self._typical = self._typical + 1 if draft.is_typical(packet.payload) else 0

    def dialect(self, *, at_the_end: bool = False) -> Dialect | None:
        """None until two datagrams agree; one is enough if no more will come."""
        enough = 1 if at_the_end and len(self.packets) == 1 else 2
        if enough > 1 and not self._in_sequence:
            return None
        stated = self._given.dialect or ("draft-02" if self.has_vorb else None)
        if stated != "draft-02" and self._rfc5215 >= enough:
            return "rfc5215"
        if stated != "rfc5215" and (self._draft >= enough if stated else self._typical >= _TYPICAL_IN_A_ROW):
            return "draft-02"
        return None

    def forget_before(self, time: float) -> int:
        """Returns how many datagrams were dropped."""
        before = len(self.packets)
        while self.packets and self.packets[0][1] <= time:
            self.packets.popleft()
        return before - len(self.packets)
