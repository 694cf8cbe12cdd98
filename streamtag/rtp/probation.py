"""A sender that is not being followed, and whether it has shown itself to be a Vorbis stream."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

from streamtag.rtp import draft, rfc5215
from streamtag.rtp.headers import Given
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payload import Dialect, Kind
from streamtag.rtp.wrapping import sequence_delta

_NEARBY = 256
_MOST_BYTES = 4 << 20
_TYPICAL_IN_A_ROW = 8
_OVERLAP_OF_A_RESTART = 3
_PAUSE_OF_A_RESTART = 5.0


class Candidate:
    """Its datagrams are kept, so that nothing is lost if it turns out to be the one."""

    def __init__(self, given: Given, capacity: int) -> None:
        self.packets: deque[tuple[RtpPacket, float]] = deque()
        self.has_vorb = False
        self.overlap = 0
        """How many datagrams the followed sender has sent since this one appeared."""
        self._given = given
        self._capacity = capacity
        self._anchor: int | None = None
        """The first sequence number that was near one just before it."""
        self._last_heard = 0.0
        self._rfc5215 = self._draft = self._typical = 0
        self._has_rfc5215_headers = self._is_distinctive = False

    @property
    def is_rival(self) -> bool:
        """Whether it has been sending beside the followed sender, rather than after it."""
        return self.overlap > _OVERLAP_OF_A_RESTART

    @property
    def has_headers(self) -> bool:
        if self.dialect() == "draft-02":
            return self.has_vorb or self._given.draft_configuration is not None
        return self._has_rfc5215_headers

    def add(self, packet: RtpPacket, now: float) -> int:
        """Returns how many datagrams were dropped to make room."""
        if now > self._last_heard + _PAUSE_OF_A_RESTART:
            self.overlap = 0
        if self._anchor is None and any(_are_near(packet.sequence, old.sequence) for old in self._latest()):
            self._anchor = packet.sequence
        self.packets.append((packet, now))
        self._last_heard = now
        self._examine(packet)
        self._capacity = min(self._capacity, _MOST_BYTES // (len(packet.payload) + 1))
        return self._forget(len(self.packets) - max(1, self._capacity))

    def _examine(self, packet: RtpPacket) -> None:
        if (payload := rfc5215.read_payload(packet.payload)) and payload.kind != Kind.IGNORED:
            self._rfc5215 += 1
            self._has_rfc5215_headers |= (
                payload.kind == Kind.CONFIGURATION
                or payload.ident in self._given.configurations
                or payload.ident in self._given.inherited
            )
        self._draft += draft.read_payload(packet.payload) is not None
        if packet.payload:
            self._typical = self._typical + 1 if draft.is_typical(packet.payload) else 0
            self._is_distinctive = self._typical > 0 and (
                self._is_distinctive or draft.is_distinctive(packet.payload)
            )

    def dialect(self, *, at_the_end: bool = False) -> Dialect | None:
        """None until two datagrams agree; one is enough if no more will come."""
        enough = 1 if at_the_end and len(self.packets) == 1 else 2
        if enough > 1 and self._anchor is None:
            return None
        stated = self._given.dialect or ("draft-02" if self.has_vorb else None)
        if stated != "draft-02" and self._rfc5215 >= enough:
            return "rfc5215"
        looks_like_draft = self._typical >= _TYPICAL_IN_A_ROW and self._is_distinctive
        if stated != "rfc5215" and (self._draft >= enough if stated else looks_like_draft):
            return "draft-02"
        return None

    def trim(self) -> int:
        """Drop the strays that came before the stream, and count them."""
        anchor = self._anchor
        in_stream = (
            index
            for index, (packet, _) in enumerate(self.packets)
            if anchor is None or abs(sequence_delta(packet.sequence, anchor)) <= _NEARBY
        )
        return self._forget(next(in_stream, 0))

    def forget_before(self, time: float) -> int:
        """Returns how many datagrams were dropped."""
        return self._forget(sum(arrival <= time for _, arrival in self.packets))

    def _forget(self, count: int) -> int:
        for _ in range(count):
            self.packets.popleft()
        if not self.packets:
            self._anchor = None
        return max(0, count)

    def _latest(self) -> Iterator[RtpPacket]:
        return (packet for packet, _ in islice(reversed(self.packets), 4))


def _are_near(one: int, other: int) -> bool:
    return 0 < abs(sequence_delta(one, other)) <= _NEARBY
