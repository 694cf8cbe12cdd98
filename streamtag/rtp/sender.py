"""The stream of the sender that is being followed: its datagrams in order, its fragments joined."""

from typing import NamedTuple

from streamtag.events import ProblemKind
from streamtag.parsers.context import Context
from streamtag.rtp import draft, rfc5215
from streamtag.rtp.datagram import Address
from streamtag.rtp.headers import DraftHeaders, Given, Rfc5215Headers
from streamtag.rtp.jitter import JitterBuffer
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payload import MOST_SAMPLES_A_PAYLOAD, PADDING, Dialect, Kind, Payload, Piece
from streamtag.rtp.playout import Playout
from streamtag.rtp.statistics import ReceptionStatistics
from streamtag.rtp.vorb import Vorb
from streamtag.rtp.wrapping import sequence_delta, timestamp_delta

_FURTHEST_JUMP = 256
_LONGEST_DROPOUT = 3000  # RFC 3550, appendix A.1


class Identity(NamedTuple):
    ssrc: int
    payload_type: int
    address: Address
    destination: Address


class Sender:
    def __init__(
        self, identity: Identity, dialect: Dialect, context: Context, given: Given, latency: float
    ) -> None:
        self.identity = identity
        self.dialect = dialect
        self.statistics = ReceptionStatistics(identity.ssrc)
        self.last_heard = 0.0
        self.has_played = False
        self.has_headers = False
        self._context = context
        self._read = rfc5215.read_payload if dialect == "rfc5215" else draft.read_payload
        self._playout = Playout(context)
        headers = Rfc5215Headers if dialect == "rfc5215" else DraftHeaders
        self._headers = headers(context, self._playout, given)
        self._buffer = JitterBuffer[tuple[int, Payload]](latency, context.limits.rtp_packets)
        self._newest: RtpPacket | None = None
        self._previous = PADDING
        self._fragments: bytearray | None = None

    @property
    def deadline(self) -> float | None:
        return self._buffer.deadline

    def is_in_sequence(self, packet: RtpPacket) -> bool:
        """Whether the packet is of this stream, early or late, rather than of a restart."""
        if self._newest is None:
            return True
        step = sequence_delta(packet.sequence, self._newest.sequence)
        if step > 0:
            return step <= _FURTHEST_JUMP
        elapsed = timestamp_delta(self._newest.timestamp, packet.timestamp)
        return -step <= _LONGEST_DROPOUT and abs(elapsed) <= (2 - step) * MOST_SAMPLES_A_PAYLOAD

    def resumes_at(self, packet: RtpPacket) -> bool:
        """Whether a jump to this packet is a long loss."""
        return (
            self._newest is not None
            and 0 < sequence_delta(packet.sequence, self._newest.sequence) <= _LONGEST_DROPOUT
        )

    def add(self, packet: RtpPacket, now: float) -> bool:
        """False if the payload is malformed."""
        payload = self._read(packet.payload) if packet.payload else PADDING
        if payload is None:
            return False
        self.statistics.add(packet, now)
        if self._buffer.push(packet.sequence, (packet.timestamp, payload), now):
            self.last_heard = now
            if self._newest is None or sequence_delta(packet.sequence, self._newest.sequence) > 0:
                self._newest = packet
        return True

    def add_vorb(self, vorb: Vorb) -> None:
        if isinstance(self._headers, DraftHeaders):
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
        self.has_played |= self._playout.can_play
        self.has_headers |= self.has_played
        self.statistics.clock_rate = self._playout.sample_rate

    def _whole_packets(self, payload: Payload) -> list[bytes]:
        fragments, self._fragments = self._fragments, None
        goes_on = payload.piece > Piece.FIRST and (payload.kind, payload.ident) == (
            self._previous.kind,
            self._previous.ident,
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
        self._context.problem(kind, message)
        self._playout.pass_over()
