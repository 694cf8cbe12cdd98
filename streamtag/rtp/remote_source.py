"""The stream of the sender that is being followed: its datagrams in order, its fragments joined."""

from collections import deque
from typing import NamedTuple

from streamtag.events import ProblemKind
from streamtag.parsers.output import Output
from streamtag.rtp import draft, rfc5215
from streamtag.rtp.headers import DraftHeaderTracker, KnownHeaders, Rfc5215HeaderTracker
from streamtag.rtp.jitter import JitterBuffer
from streamtag.rtp.packet import Address, RtpPacket, sequence_delta, timestamp_delta
from streamtag.rtp.payload import (
    MAX_SAMPLES_PER_PAYLOAD,
    PADDING,
    DataType,
    Dialect,
    FragmentType,
    VorbisPayload,
)
from streamtag.rtp.playout import Playout
from streamtag.rtp.rtcp_state import RtcpKey
from streamtag.rtp.statistics import ReceptionStatistics
from streamtag.rtp.vorb import Vorb

_MAX_STEP = 16  # accepting one stray number far ahead would make the true packets before it late
_MAX_DROPOUT = 3000  # RFC 3550, appendix A.1
_WAIT_FOR_VORB = 0.25  # it comes by another port, and its audio may overtake it


class SourceIdentity(NamedTuple):
    """Packets belong to the same sender only if all of these match."""

    ssrc: int
    payload_type: int
    address: Address
    destination: Address

    @property
    def rtcp_key(self) -> RtcpKey:
        return self.ssrc, self.address[0]


class RemoteSource:
    """The sender being followed. It reorders packets, joins fragments, and passes them on to be played."""

    def __init__(
        self, identity: SourceIdentity, dialect: Dialect, out: Output, known: KnownHeaders, latency: float
    ) -> None:
        self.identity = identity
        self.dialect = dialect
        self.statistics = ReceptionStatistics(identity.ssrc)
        self.last_heard = 0.0
        self.newest: RtpPacket | None = None
        self.has_played = False
        self.has_headers = False
        self._out = out
        self._read = rfc5215.read_payload if dialect == "rfc5215" else draft.read_payload
        self._playout = Playout(out)
        headers = Rfc5215HeaderTracker if dialect == "rfc5215" else DraftHeaderTracker
        self._headers = headers(out, self._playout, known)
        delay = min(latency, _WAIT_FOR_VORB) if dialect == "draft-02" else 0.0
        self._buffer = JitterBuffer[tuple[int, VorbisPayload]](latency, out.limits.rtp_packets, delay=delay)
        self._played_at: int | None = None
        self._late_vorbs = deque[Vorb](maxlen=out.limits.rtp_configurations)
        self._reported: set[str] = set()
        self._previous = PADDING
        self._fragments: bytearray | None = None

    @property
    def deadline(self) -> float | None:
        return self._buffer.deadline

    def step(self, packet: RtpPacket) -> int:
        """How far the packet's number is ahead of the newest."""
        return sequence_delta(packet.sequence, self.newest.sequence) if self.newest else 1

    def is_near(self, packet: RtpPacket) -> bool:
        return abs(self.step(packet)) <= _MAX_STEP

    def has_plausible_timestamp(self, packet: RtpPacket) -> bool:
        """Whether its timestamp fits its sequence number. It does after a loss, but not after a restart."""
        step = self.step(packet)
        elapsed = timestamp_delta(packet.timestamp, self.newest.timestamp) if self.newest else 0
        return 0 < abs(step) <= _MAX_DROPOUT and 0 <= elapsed / step <= MAX_SAMPLES_PER_PAYLOAD

    def carry_over(self, successor: SourceIdentity, known: KnownHeaders) -> KnownHeaders:
        """`known`, plus the headers that `successor` may use if it is a restart of this sender."""
        is_same_host = successor.address[0] == self.identity.address[0]
        return (
            self._headers.carry_over(known, same_ssrc=successor.ssrc == self.identity.ssrc)
            if is_same_host
            else known
        )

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
                while self._late_vorbs:
                    self._headers.add_vorb(self._late_vorbs.popleft())
        return True

    def add_vorb(self, vorb: Vorb) -> None:
        """A VORB for a past timestamp waits for the next new packet, because it may belong to a restart."""
        if self._played_at is not None and timestamp_delta(vorb.timestamp, self._played_at) <= 0:
            self._late_vorbs.append(vorb)
        else:
            self._headers.add_vorb(vorb)

    def advance(self, now: float) -> None:
        if due := self._buffer.pop(now):
            self._take(due)

    def finish(self) -> None:
        self._take(self._buffer.flush())
        self._playout.finish()

    def _take(self, due: list[tuple[int, tuple[int, VorbisPayload]]]) -> None:
        for lost, (timestamp, payload) in due:
            if lost:
                self._fragments = None  # a packet with a piece missing is dropped whole
                self._playout.add_loss(
                    lost,
                    beside_headers=DataType.CONFIGURATION in (self._previous.data_type, payload.data_type),
                )
            if payload.data_type != DataType.IGNORED:
                if packets := self._whole_packets(payload):
                    self._headers.add(payload.data_type, payload.ident, timestamp, packets)
                self._previous = payload
            if self._playout.can_play:
                self._played_at = timestamp
        self.has_played |= self._playout.can_play
        self.has_headers |= self.has_played
        self.statistics.clock_rate = self._playout.sample_rate

    def _whole_packets(self, payload: VorbisPayload) -> list[bytes]:
        fragments, self._fragments = self._fragments, None
        previous = self._previous
        continues = (
            payload.fragment_type > FragmentType.FIRST
            and payload.data_type == previous.data_type
            and payload.ident == previous.ident
        )
        if fragments is not None and not continues:
            self._drop_fragments(
                "damaged", "a fragmented Vorbis packet is not finished", code="rtp.fragment_missing"
            )
            fragments = None
        if payload.fragment_type == FragmentType.WHOLE:
            return payload.packets
        if payload.fragment_type == FragmentType.FIRST:
            fragments = bytearray()
        if fragments is None:
            return []
        fragments += payload.packets[0]
        if len(fragments) > self._out.limits.packet_bytes:
            self._drop_fragments(
                "limit", "a fragmented Vorbis packet is over Limits.packet_bytes", code="rtp.packet_too_large"
            )
        elif payload.fragment_type == FragmentType.LAST:
            return [bytes(fragments)]
        else:
            self._fragments = fragments
        return []

    def _drop_fragments(self, kind: ProblemKind, message: str, *, code: str) -> None:
        if code not in self._reported:
            self._reported.add(code)
            self._out.problem(kind, message, code=code)
        self._playout.add_unplayable()
