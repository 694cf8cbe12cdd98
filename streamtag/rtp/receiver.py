"""From datagrams to events: which sender to follow, and what to do with the rest."""

import secrets
from collections import deque
from dataclasses import dataclass

from streamtag.errors import FormatError
from streamtag.parsers.context import Context
from streamtag.rtp import rtcp, vorb
from streamtag.rtp.candidate import Candidate
from streamtag.rtp.datagram import Address, Datagram
from streamtag.rtp.headers import Given
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payload import Dialect
from streamtag.rtp.sender import Identity, Sender
from streamtag.rtp.statistics import report_interval

_SILENCE_BEFORE_TAKEOVER = 1.0
_FIRST_DYNAMIC_TYPE = 35  # those below belong to other codecs
_GOODBYE_GRACE = 0.2  # it comes by another port, and may overtake the last audio


@dataclass(slots=True)
class _Control:
    """What RTCP has told of a source. It may come before the source's first RTP packet."""

    origin: Address
    destination: Address
    vorbs: deque[vorb.Vorb]
    """Those that have not been handed to a sender's stream yet."""
    report: tuple[rtcp.SenderReport, float] | None = None
    left_at: float | None = None


class Receiver:
    """Call `receive` for the datagrams that have come, then `advance`; the events are in the context."""

    def __init__(self, context: Context, given: Given, latency: float, *, finds_flow: bool = False) -> None:
        """`finds_flow`: the datagrams are all of a network's, not just those that were sent to us."""
        self.sender: Sender | None = None
        self.has_had_sender = False
        self.unresolved: list[tuple[tuple[int, str], vorb.Vorb]] = []
        """VORBs that name a header file. Fetch it, and call `add_vorb`."""
        self.codebooks: list[bytes] = []
        """Those that have come since this was last emptied, for a cache."""
        self._context = context
        self._limits = context.limits
        self._given = given
        self._latency = latency
        self._finds_flow = finds_flow
        self._flow: Address | None = None
        self._candidates: dict[Identity, Candidate] = {}
        self._controls: dict[tuple[int, str], _Control] = {}
        self._dropped = self._reported_drops = 0
        self._ssrc = secrets.randbits(32)
        self._cname = secrets.token_urlsafe(12).encode()
        self._next_report = self._vacant_since = 0.0

    @property
    def deadline(self) -> float | None:
        """When `advance` has something to do, even if nothing comes."""
        sender = self.sender
        if sender is None:
            return None
        has_successor = any(
            candidate.dialect() and not candidate.is_rival for candidate in self._candidates.values()
        )
        times = sender.deadline, self._leaves_at(sender), self._yields_at(sender) if has_successor else None
        return min((time for time in times if time is not None), default=None)

    def receive(self, datagram: Datagram, now: float) -> None:
        try:
            if rtcp.is_rtcp(datagram.data):
                self._receive_rtcp(datagram, now)
            elif self._flow in (None, datagram.destination):
                self._receive_rtp(RtpPacket.from_bytes(datagram.data), datagram, now)
        except FormatError as error:
            if not self._finds_flow or datagram.destination == self._flow:
                self._drop(1, str(error))

    def advance(self, now: float) -> None:
        if self._candidates:
            self._choose(now)
        if sender := self.sender:
            sender.advance(now)
            if self._finds_flow and sender.has_played:
                self._flow = sender.identity.destination
            if (leaves_at := self._leaves_at(sender)) is not None and now >= leaves_at:
                self.let_go()

    def let_go(self) -> None:
        """The sender has gone: play what it left, and wait for another."""
        if sender := self.sender:
            sender.finish()
            if control := self._control_of(sender.identity):
                control.left_at = None
            self.sender, self._vacant_since = None, self._yields_at(sender)

    def close(self) -> None:
        while self._choose(None):
            pass
        self.let_go()
        for identity in list(self._candidates):
            self._dismiss(identity)
        if self._dropped > self._reported_drops:
            self._context.problem("damaged", f"{self._dropped} stray datagrams were dropped in all")

    def report(self, now: float) -> tuple[Datagram, bool] | None:
        """A receiver report, if one is due, and whether the sender's own RTCP showed the way for it."""
        sender = self.sender
        if sender is None or now < self._next_report:
            return None
        self._next_report = now + report_interval()
        control = self._control_of(sender.identity)
        if control and control.report:
            sender.statistics.add_sender_report(*control.report)
        data = rtcp.ReceiverReport(self._ssrc, (sender.statistics.report(now),)).to_bytes()
        data += rtcp.SourceDescription(self._ssrc, {rtcp.CNAME: self._cname}).to_bytes()
        if control:
            return Datagram(data, control.destination, control.origin), True
        return Datagram(data, sender.identity.destination, sender.identity.address), False

    def add_vorb(self, source: tuple[int, str], found: vorb.Vorb) -> None:
        if found.setup:
            self.codebooks.append(found.setup)
        if (control := self._controls.get(source)) and found not in control.vorbs:
            control.vorbs.append(found)
        for identity, candidate in self._candidates.items():
            candidate.has_vorb |= _source(identity) == source
        if self.sender and self.sender.dialect == "draft-02":
            self._hand_over_vorbs(self.sender)

    def _receive_rtp(self, packet: RtpPacket, datagram: Datagram, now: float) -> None:
        types = self._given.payload_types
        if packet.payload_type not in types if types else packet.payload_type < _FIRST_DYNAMIC_TYPE:
            raise FormatError(
                f"its payload type, {packet.payload_type}, is not {'in the SDP' if types else 'Vorbis'}"
            )
        # Each of an SDP's payload types may carry a part of the one stream.
        identity = Identity(
            packet.ssrc, 0 if types else packet.payload_type, datagram.origin, datagram.destination
        )
        sender = self.sender
        if sender and sender.identity == identity and sender.is_in_sequence(packet):
            if not sender.add(packet, now):
                raise FormatError("its Vorbis payload is malformed")
            for other, candidate in list(self._candidates.items()):
                candidate.overlap += 1
                if candidate.is_rival and (sender.has_played or not candidate.has_headers):
                    self._drop_from(other, candidate.forget_before(now))
            return
        if identity not in self._candidates:
            if len(self._candidates) >= max(1, self._limits.rtp_senders):
                self._dismiss(min(self._candidates, key=lambda other: len(self._candidates[other].packets)))
            self._candidates[identity] = Candidate(self._given, self._limits.rtp_packets)
            self._candidates[identity].has_vorb = bool(
                (control := self._control_of(identity)) and control.vorbs
            )
        self._candidates[identity].add(packet, now)

    def _receive_rtcp(self, datagram: Datagram, now: float) -> None:
        for packet in rtcp.read_rtcp(datagram.data):
            match packet:
                case rtcp.Goodbye(ssrcs):
                    for ssrc in ssrcs:
                        self._control(ssrc, datagram).left_at = now
                case rtcp.SenderReport(ssrc):
                    self._control(ssrc, datagram).report = packet, now
                case rtcp.AppPacket(ssrc, vorb.NAME, data):
                    found, source = vorb.read_vorb(data), (ssrc, datagram.origin[0])
                    self._control(ssrc, datagram)
                    if found.uri is None:
                        self.add_vorb(source, found)
                    elif len(self.unresolved) < self._limits.rtp_configurations:
                        self.unresolved.append((source, found))

    def _control(self, ssrc: int, datagram: Datagram) -> _Control:
        """RTCP counts for a sender only if it comes from the sender's own host."""
        source = ssrc, datagram.origin[0]
        if source not in self._controls:
            followed = self.sender and _source(self.sender.identity)
            if len(self._controls) > self._limits.rtp_senders:
                self._controls.pop(next((old for old in self._controls if old != followed), source), None)
            vorbs = deque[vorb.Vorb](maxlen=self._limits.rtp_configurations)
            self._controls[source] = _Control(datagram.origin, datagram.destination, vorbs)
        control = self._controls[source]
        control.origin, control.destination = datagram.origin, datagram.destination
        return control

    def _control_of(self, identity: Identity) -> _Control | None:
        return self._controls.get(_source(identity))

    def _leaves_at(self, sender: Sender) -> float | None:
        control = self._control_of(sender.identity)
        if control is None or control.left_at is None:
            return None
        if sender.last_heard > control.left_at + _SILENCE_BEFORE_TAKEOVER:  # it has not left at all
            control.left_at = None
            return None
        return max(control.left_at + _GOODBYE_GRACE, sender.last_heard + _SILENCE_BEFORE_TAKEOVER / 2)

    def _yields_at(self, sender: Sender) -> float:
        return sender.last_heard + max(_SILENCE_BEFORE_TAKEOVER, self._latency)

    def _choose(self, now: float | None) -> bool:
        """Follow the first candidate that may take over. `now` is None once no more datagrams will come."""
        for identity, candidate in self._candidates.items():
            dialect = candidate.dialect(at_the_end=now is None and not self.has_had_sender)
            if dialect and candidate.packets and self._may_take_over(candidate, now):
                self._follow(identity, dialect)
                return True
        return False

    def _may_take_over(self, candidate: Candidate, now: float | None) -> bool:
        sender = self.sender
        if sender and candidate.has_headers and not sender.has_headers:
            return True
        if candidate.is_rival:  # only if it goes on after the other has stopped
            return candidate.packets[-1][1] >= (self._yields_at(sender) if sender else self._vacant_since)
        return sender is None or now is None or now >= self._yields_at(sender)

    def _follow(self, identity: Identity, dialect: Dialect) -> None:
        candidate, sender = self._candidates.pop(identity), self.sender
        if not (sender and sender.identity == identity and sender.resumes_at(candidate.packets[0][0])):
            self.let_go()
            sender = self.sender = Sender(identity, dialect, self._context, self._given, self._latency)
            sender.has_headers = candidate.has_headers
            self._next_report = candidate.packets[0][1] + report_interval(first=True)
        self.has_had_sender = True
        self._hand_over_vorbs(sender)
        for packet, arrival in candidate.packets:
            if not sender.add(packet, arrival):
                self._drop(1, "its Vorbis payload is malformed")

    def _hand_over_vorbs(self, sender: Sender) -> None:
        control = self._control_of(sender.identity)
        while control and control.vorbs:
            sender.add_vorb(control.vorbs.popleft())

    def _dismiss(self, identity: Identity) -> None:
        self._drop_from(identity, len(self._candidates.pop(identity).packets))

    def _drop_from(self, identity: Identity, count: int) -> None:
        if count and (not self._finds_flow or identity.destination == self._flow):
            self._drop(count, "it is from another sender, or is not Vorbis")

    def _drop(self, count: int, reason: str) -> None:
        """Said of the first, and then whenever the count has grown tenfold."""
        self._dropped += count
        if self._dropped >= 10 * self._reported_drops:
            so_far = f" ({self._dropped} so far)" if self._dropped > 1 else ""
            self._context.problem("damaged", f"a stray datagram was dropped: {reason}{so_far}")
            self._reported_drops = self._dropped


def _source(identity: Identity) -> tuple[int, str]:
    return identity.ssrc, identity.address[0]
