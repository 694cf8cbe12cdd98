"""The stream of the sender that is being followed: its datagrams in order, each given to its depayloader."""

from collections import deque
from typing import NamedTuple

from streamtag.parsers.output import Output
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.jitter import JitterBuffer
from streamtag.rtp.packet import Address, RtpPacket, sequence_delta, timestamp_delta
from streamtag.rtp.payload import MAX_SAMPLES_PER_PAYLOAD, Dialect
from streamtag.rtp.payloads.base import Depayloader
from streamtag.rtp.payloads.table import PayloadTypes, make_depayloader
from streamtag.rtp.payloads.vorbis import VorbisDepayloader
from streamtag.rtp.rtcp_state import RtcpKey
from streamtag.rtp.statistics import ReceptionStatistics
from streamtag.rtp.timeline import GapMeter
from streamtag.rtp.vorb import Vorb

_MAX_STEP = 16  # accepting one stray number far ahead would make the true packets before it late
_MAX_DROPOUT = 3000  # RFC 3550, appendix A.1
_UNPLAYABLE_RUN = 25  # datagrams in a row, which are a change of codec and not strays


class Detection(NamedTuple):
    """What a sender's stream starts as."""

    payload_type: int
    dialect: Dialect | None = None
    """None unless it is Vorbis."""


class SourceIdentity(NamedTuple):
    """Packets belong to the same sender only if all of these match."""

    ssrc: int
    address: Address
    destination: Address

    @property
    def rtcp_key(self) -> RtcpKey:
        return self.ssrc, self.address[0]


class RemoteSource:
    """The sender being followed. It reorders packets, and passes them to the depayloader of their type."""

    def __init__(
        self,
        identity: SourceIdentity,
        detection: Detection,
        types: PayloadTypes,
        out: Output,
        known: KnownHeaders,
        latency: float,
    ) -> None:
        self.identity = identity
        self.dialect: Dialect = detection.dialect or known.dialect or "rfc5215"
        self.format = types.format(detection.payload_type)
        self.statistics = ReceptionStatistics(identity.ssrc, self.format.clock_rate)
        self.last_heard = 0.0
        self.newest: RtpPacket | None = None
        self.packet_ticks = 0
        """How far the timestamp went on at the newest packet."""
        self.has_played = False
        self.has_headers = False
        self._out = out
        self._known = known
        self._types = types
        self._audio_types = types.audio_types(detection.payload_type)
        self._payload_type = detection.payload_type
        self._gaps = GapMeter(out)
        self._vorbis = VorbisDepayloader(self.format, out, self._gaps, self.dialect, known)
        """The latest, which keeps the sender's Vorbis headers while another type plays."""
        self._depayloader: Depayloader = (
            self._vorbis if detection.dialect else make_depayloader(self.format, out, self._gaps)
        )
        self._buffer = JitterBuffer[tuple[RtpPacket, float]](latency, out.limits.rtp_packets)
        self._late_vorbs = deque[Vorb](maxlen=out.limits.rtp_configurations)
        self._other_types = deque[RtpPacket](maxlen=4 * _MAX_STEP)
        """The latest packets that are not audio. They only fill their places in the sequence."""
        self._lost = self._unplayable_run = 0

    @property
    def deadline(self) -> float | None:
        return self._buffer.deadline

    @property
    def lacks_headers(self) -> bool:
        return self._depayloader is self._vorbis and self._vorbis.headers.lacks_headers

    def update_headers(self, known: KnownHeaders) -> None:
        self._vorbis.headers.update(known)

    def continue_from(self, other: "RemoteSource") -> None:
        """Keep the time of Vorbis that the last sender could not play."""
        self._vorbis.playout.continue_from(other._vorbis.playout)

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

    def is_after_loss(self, packet: RtpPacket, arrival: float) -> bool:
        """Whether it continues the stream. After a very long loss, its arrival must fit its timestamp."""
        step, rate = self.step(packet), self.statistics.clock_rate
        if step <= _MAX_DROPOUT or not (self.newest and rate):
            return step > 0 and self.has_plausible_timestamp(packet)
        elapsed = timestamp_delta(packet.timestamp, self.newest.timestamp)
        waited = arrival - self.last_heard
        return elapsed >= step and abs(elapsed / rate - waited) < waited / 4

    def carry_over(self, successor: SourceIdentity, known: KnownHeaders) -> KnownHeaders:
        """`known`, plus the headers that `successor` may use if it is a restart of this sender."""
        is_same_host = successor.address[0] == self.identity.address[0]
        return (
            self._vorbis.headers.carry_over(known, same_ssrc=successor.ssrc == self.identity.ssrc)
            if is_same_host
            else known
        )

    def add(self, packet: RtpPacket, now: float) -> RtpPacket | None:
        """Returns a packet that is a stray, if there is one: malformed audio, or not audio at all."""
        is_audio = self.is_audio(packet)
        if is_audio and packet.payload:
            validator = self._types.validator(packet.payload_type) or self._vorbis
            if not validator.is_valid(packet.payload):
                return packet
        if self._buffer.push(packet.sequence, (packet, now), now):
            self.last_heard = now
            if not is_audio:
                self._other_types.append(packet)
            if self.step(packet) > 0:
                self.packet_ticks = packet.timestamp - (self.newest or packet).timestamp
                self.newest = packet
                while self._late_vorbs:
                    self._vorbis.headers.add_vorb(self._late_vorbs.popleft())
        else:
            other = next((old for old in self._other_types if old.sequence == packet.sequence), None)
            if not is_audio and other is None:
                return packet
            if is_audio and other and self._buffer.replace(packet.sequence, (packet, now)):
                self._other_types.remove(other)
                return other
        self.statistics.add(packet, now, is_timed=is_audio)
        return None

    def is_audio(self, packet: RtpPacket) -> bool:
        return packet.payload_type in self._audio_types

    def add_vorb(self, vorb: Vorb) -> None:
        """A VORB for a past timestamp waits for the next new packet, because it may belong to a restart."""
        played_at = self._vorbis.played_at
        if played_at is not None and timestamp_delta(vorb.timestamp, played_at) <= 0:
            self._late_vorbs.append(vorb)
        else:
            self._vorbis.headers.add_vorb(vorb)

    def advance(self, now: float) -> None:
        if due := self._buffer.pop(now):
            self._take(due)

    def finish(self) -> None:
        self._take(self._buffer.flush())
        self._depayloader.finish()
        self._gaps.report_loss()

    def _take(self, due: list[tuple[int, tuple[RtpPacket, float]]]) -> None:
        gaps, vorbis = self._gaps, self._vorbis
        for lost, (packet, arrival) in due:
            gaps.arrival = arrival
            if lost:
                self._lost += lost
                gaps.add_loss(lost)
            if packet.payload_type not in self._audio_types:
                self._pass_over(packet)
            elif packet.payload:
                if packet.payload_type != self._payload_type:
                    self._change_type(packet.payload_type)
                    vorbis = self._vorbis
                self._depayloader.add(packet, self._lost)
                self._lost = self._unplayable_run = 0
                self.has_played |= self._depayloader is not vorbis or vorbis.playout.can_play
        self.has_headers |= self.has_played
        is_vorbis = self._depayloader is vorbis
        self.statistics.clock_rate = vorbis.playout.sample_rate if is_vorbis else self.format.clock_rate

    def _change_type(self, payload_type: int) -> None:
        old, is_vorbis = self._depayloader, self._types.is_vorbis(payload_type)
        self._payload_type, self.format = payload_type, self._types.format(payload_type)
        if is_vorbis and old is self._vorbis:  # the Ident says whether the headers change
            return
        old.finish()
        if is_vorbis:
            known = self._vorbis.headers.carry_over(self._known, same_ssrc=True)
            self._vorbis = VorbisDepayloader(self.format, self._out, self._gaps, self.dialect, known)
        self._depayloader = (
            self._vorbis if is_vorbis else make_depayloader(self.format, self._out, self._gaps)
        )
        self._depayloader.timeline.continue_from(old.timeline)

    def _pass_over(self, packet: RtpPacket) -> None:
        if not self._types.is_signalling(packet):
            self._unplayable_run += 1
            if self._unplayable_run == _UNPLAYABLE_RUN:
                message = f"the sender has changed to {self._types.explain(packet.payload_type)}"
                self._out.problem("unsupported", message, code="rtp.unsupported_payload")
