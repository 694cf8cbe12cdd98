"""The stream of the sender that is being followed: its datagrams in order, its fragments joined."""

from collections import deque
from typing import NamedTuple

from streamtag.events import ProblemKind
from streamtag.parsers.output import Output
from streamtag.rtp import draft, rfc5215
from streamtag.rtp.datagram import Address
from streamtag.rtp.headers import DraftHeaders, Given, Rfc5215Headers
from streamtag.rtp.jitter import JitterBuffer
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payload import MOST_SAMPLES_A_PAYLOAD, PADDING, Dialect, Kind, Payload, Piece
from streamtag.rtp.playout import Playout
from streamtag.rtp.rtcp_state import Source
from streamtag.rtp.statistics import ReceptionStatistics
from streamtag.rtp.vorb import Vorb
from streamtag.rtp.wrapping import sequence_delta, timestamp_delta

_FURTHEST_STEP = 16  # believing one stray number far ahead would make the true packets before it late
_LONGEST_DROPOUT = 3000  # RFC 3550, appendix A.1
_WAIT_FOR_VORB = 0.25  # it comes by another port, and its audio may overtake it


class Identity(NamedTuple):
    ssrc: int
    payload_type: int
    address: Address
    destination: Address

    @property
    def source(self) -> Source:
        return self.ssrc, self.address[0]


class Sender:
    def __init__(
        self, identity: Identity, dialect: Dialect, context: Output, given: Given, latency: float
    ) -> None:
        self.identity = identity
        self.dialect = dialect
        self.statistics = ReceptionStatistics(identity.ssrc)
        self.last_heard = 0.0
        self.newest: RtpPacket | None = None
        self.has_played = False
        self.has_headers = False
        self._context = context
        self._read = rfc5215.read_payload if dialect == "rfc5215" else draft.read_payload
        self._playout = Playout(context)
        headers = Rfc5215Headers if dialect == "rfc5215" else DraftHeaders
        self._headers = headers(context, self._playout, given)
        delay = min(latency, _WAIT_FOR_VORB) if dialect == "draft-02" else 0.0
        self._buffer = JitterBuffer[tuple[int, Payload]](latency, context.limits.rtp_packets, delay=delay)
        self._played_at: int | None = None
        self._overdue = deque[Vorb](maxlen=context.limits.rtp_configurations)
        self._said: set[str] = set()
        self._previous = PADDING
        self._fragments: bytearray | None = None

    @property
    def deadline(self) -> float | None:
        return self._buffer.deadline

    def step(self, packet: RtpPacket) -> int:
        """How far the packet's number is ahead of the newest."""
        return sequence_delta(packet.sequence, self.newest.sequence) if self.newest else 1

    def is_near(self, packet: RtpPacket) -> bool:
        return abs(self.step(packet)) <= _FURTHEST_STEP

    def is_in_line(self, packet: RtpPacket) -> bool:
        """Whether its timestamp bears out its number, as after a long loss or delay but not a restart."""
        step = self.step(packet)
        elapsed = timestamp_delta(packet.timestamp, self.newest.timestamp) if self.newest else 0
        return 0 < abs(step) <= _LONGEST_DROPOUT and 0 <= elapsed / step <= MOST_SAMPLES_A_PAYLOAD

    def bequest(self, heir: Identity, given: Given) -> Given:
        """`given`, with the headers that a restart of this sender may go on using."""
        is_heir = heir.address[0] == self.identity.address[0]
        return self._headers.bequest(given, same_ssrc=heir.ssrc == self.identity.ssrc) if is_heir else given

    def add(self, packet: RtpPacket, now: float) -> bool:
        """False if the payload is malformed."""
        payload = self._read(packet.payload) if packet.payload else PADDING
        if payload is None:
            return False
        self.statistics.add(packet, now)
        if self._buffer.push(packet.sequence, (packet.timestamp, payload), now):
            self.last_heard = now
            if self.step(packet) > 0:
                self.newest = packet
                while self._overdue:
                    self._headers.add_vorb(self._overdue.popleft())
        return True

    def add_vorb(self, vorb: Vorb) -> None:
        """One for a time that has passed waits until the stream goes on: it may be of a restart."""
        if self._played_at is not None and timestamp_delta(vorb.timestamp, self._played_at) <= 0:
            self._overdue.append(vorb)
        else:
            self._headers.add_vorb(vorb)

    def advance(self, now: float) -> None:
        self._take(self._buffer.pop(now))

    def finish(self) -> None:
        self._take(self._buffer.flush())
        self._playout.finish()

    def _take(self, due: list[tuple[int, tuple[int, Payload]]]) -> None:
        for lost, (timestamp, payload) in due:
            if lost:
                self._fragments = None  # a packet with a piece missing is dropped whole
                self._playout.lose(
                    lost, beside_headers=Kind.CONFIGURATION in (self._previous.kind, payload.kind)
                )
            if payload.kind != Kind.IGNORED:
                if packets := self._whole_packets(payload):
                    self._headers.add(payload.kind, payload.ident, timestamp, packets)
                self._previous = payload
            if self._playout.can_play:
                self._played_at = timestamp
        self.has_played |= self._playout.can_play
        self.has_headers |= self.has_played
        self.statistics.clock_rate = self._playout.sample_rate

    def _whole_packets(self, payload: Payload) -> list[bytes]:
        fragments, self._fragments = self._fragments, None
        previous = self._previous
        goes_on = (
            payload.piece > Piece.FIRST and payload.kind == previous.kind and payload.ident == previous.ident
        )
        if fragments is not None and not goes_on:
            self._drop_fragments("damaged", "a fragmented Vorbis packet is not finished")
            fragments = None
        if payload.piece == Piece.WHOLE:
            return payload.packets
        if payload.piece == Piece.FIRST:
            fragments = bytearray()
        if fragments is None:
            return []
        fragments += payload.packets[0]
        if len(fragments) > self._context.limits.packet_bytes:
            self._drop_fragments("limit", "a fragmented Vorbis packet is over Limits.packet_bytes")
        elif payload.piece == Piece.LAST:
            return [bytes(fragments)]
        else:
            self._fragments = fragments
        return []

    def _drop_fragments(self, kind: ProblemKind, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._context.problem(kind, message)
        self._playout.pass_over()
