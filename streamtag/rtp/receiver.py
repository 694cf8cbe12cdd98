"""From datagrams to events: which sender to follow, and what to do with the rest."""

import math
import secrets

from streamtag.errors import FormatError
from streamtag.parsers.output import Output
from streamtag.rtp import rtcp, vorb
from streamtag.rtp.datagram import Address, Datagram
from streamtag.rtp.headers import Given
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payload import Dialect
from streamtag.rtp.probation import Candidate
from streamtag.rtp.remote_source import Identity, Sender
from streamtag.rtp.rtcp_state import Controls, Source
from streamtag.rtp.statistics import report_interval

_SILENCE_BEFORE_TAKEOVER = 1.0
_DATAGRAMS_OF_A_RESTART = 4
_FIRST_DYNAMIC_TYPE = 35  # those below belong to other codecs
_GOODBYE_GRACE = 0.2  # it comes by another port, and may overtake the last audio
_FOREIGN = "it is from another sender, or is not Vorbis"


class Receiver:
    """Call `receive` for the datagrams that have come, then `advance`; the events are in the context."""

    def __init__(self, context: Output, given: Given, latency: float, *, finds_flow: bool = False) -> None:
        """`finds_flow`: the datagrams are all of a network's, not just those that were sent to us."""
        self.sender: Sender | None = None
        self.has_had_sender = False
        self.unresolved: list[tuple[Source, vorb.Vorb]] = []
        """VORBs that name a header file. Fetch it, and call `add_vorb`."""
        self.codebooks: list[bytes] = []
        """Those of the followed sender, since this was last emptied, for a cache."""
        self._context = context
        self._limits = context.limits
        self._given = given
        self._latency = latency
        self._finds_flow = finds_flow
        self._flow: Address | None = None
        """Where the last sender that was followed sent to."""
        self._departed: Sender | None = None
        """The last sender to have played and gone. It may only have paused."""
        self._candidates: dict[Identity, Candidate] = {}
        self._controls = Controls(context.limits)
        self._dropped = self._reported_drops = 0
        self._ssrc = secrets.randbits(32)
        self._cname = secrets.token_urlsafe(12).encode()
        self._next_report = self._vacant_since = self._now = 0.0

    @property
    def deadline(self) -> float | None:
        """When `advance` has something to do, even if nothing comes."""
        sender = self.sender
        if sender is None:
            return None
        takeovers = (self._takes_over_at(identity) for identity in self._candidates)
        times = sender.deadline, self._leaves_at(sender), *takeovers
        return min((time for time in times if time is not None), default=None)

    def has_strangers(self, since: float) -> bool:
        """Whether RTP has come since then from a sender that is not followed."""
        return any(each.packets and each.packets[-1][1] > since for each in self._candidates.values())

    def receive(self, datagram: Datagram, now: float) -> None:
        self._now = now
        try:
            if rtcp.is_rtcp(datagram.data):
                self._receive_rtcp(datagram, now)
            elif self._may_be_ours(datagram.destination):
                self._receive_rtp(RtpPacket.from_bytes(datagram.data), datagram, now)
        except FormatError as error:
            self._drop(datagram.destination, str(error))

    def advance(self, now: float) -> None:
        self._play_until(now)
        if self.sender and (leaves_at := self._leaves_at(self.sender)) is not None and now >= leaves_at:
            self.let_go()

    def let_go(self) -> None:
        """The sender has gone: play what it left, and wait for another."""
        if sender := self.sender:
            sender.finish()
            if control := self._controls.get(sender.identity.source):
                control.left_at = None
            if sender.has_played:
                self._departed = sender
            self.sender, self._vacant_since = None, self._yields_at(sender)

    def close(self) -> None:
        self._play_until(math.inf)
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
        control = self._controls.get(sender.identity.source)
        if control and control.report:
            sender.statistics.add_sender_report(*control.report)
        data = rtcp.ReceiverReport(self._ssrc, (sender.statistics.report(now),)).to_bytes()
        data += rtcp.SourceDescription(self._ssrc, {rtcp.CNAME: self._cname}).to_bytes()
        if control:
            return Datagram(data, control.destination, control.origin), True
        return Datagram(data, sender.identity.destination, sender.identity.address), False

    def add_vorb(self, source: Source, found: vorb.Vorb) -> None:
        self._controls.add_vorb(source, found, self._now)
        for identity, candidate in self._candidates.items():
            candidate.has_vorb |= identity.source == source
        for sender in filter(None, {self.sender, self._departed}):
            if sender.identity.source == source:
                self._hand_over(sender, found)

    def _may_be_ours(self, destination: Address) -> bool:
        """In a capture, the first flow to play is the only one."""
        has_played = self._departed or (self.sender and self.sender.has_played)
        return not (self._finds_flow and has_played) or destination == self._flow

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
        self._admit(identity, packet, now)

    def _admit(self, identity: Identity, packet: RtpPacket, now: float) -> None:
        if self._has_returned(identity, packet):
            returned = self._departed
            self.let_go()
            self.sender, self._controls.followed = returned, identity.source
        sender = self.sender
        if not (sender and sender.identity == identity and self._is_in_sequence(sender, packet, now)):
            self._drop(identity.destination, _FOREIGN, self._candidate(identity).add(packet, now))
            return
        self._add(sender, packet, now)
        if sender.newest is packet:
            for other in list(self._candidates):
                if other == identity:
                    self._sift_jumps(sender, now)
                else:
                    self._outlast(sender, other, now)

    def _has_returned(self, identity: Identity, packet: RtpPacket) -> bool:
        """After a pause, or a BYE that was not its own; unless another has played since."""
        departed = self._departed
        if departed is None or departed.identity != identity or (self.sender and self.sender.has_headers):
            return False
        return departed.step(packet) > 0 and departed.is_near(packet)

    def _is_in_sequence(self, sender: Sender, packet: RtpPacket, now: float) -> bool:
        """Old numbers are of delayed packets while the sender is live, and of a restart after that."""
        is_delayed = sender.step(packet) < 0 and now < self._yields_at(sender) and sender.is_in_line(packet)
        return is_delayed or sender.is_near(packet)

    def _add(self, sender: Sender, packet: RtpPacket, now: float) -> None:
        if not sender.add(packet, now):
            self._drop(sender.identity.destination, "its Vorbis payload is malformed")

    def _sift_jumps(self, sender: Sender, now: float) -> None:
        """The stream goes on, so those of its packets whose numbers had jumped were early, or strays."""
        jumped = dict(self._candidates.pop(sender.identity).packets).items()  # without duplicates
        for packet, arrival in sorted(jumped, key=lambda held: sender.step(held[0])):
            if sender.step(packet) <= 0 or not sender.is_in_line(packet):
                self._drop(sender.identity.destination, "its sequence number is far from the stream's")
            elif sender.is_near(packet):
                self._add(sender, packet, now)
            else:
                self._candidate(sender.identity).add(packet, arrival)

    def _outlast(self, sender: Sender, other: Identity, now: float) -> None:
        candidate = self._candidates[other]
        candidate.overlap += 1
        if candidate.is_rival and (sender.has_played or not candidate.has_headers):
            self._drop(other.destination, _FOREIGN, candidate.forget_before(now))

    def _candidate(self, identity: Identity) -> Candidate:
        if identity not in self._candidates:
            if len(self._candidates) >= max(1, self._limits.rtp_senders):
                self._dismiss(min(self._candidates, key=self._merit))
            self._candidates[identity] = Candidate(self._given_for(identity), self._limits.rtp_packets)
            self._candidates[identity].has_vorb = bool(self._controls.vorbs(identity.source))
        return self._candidates[identity]

    def _merit(self, identity: Identity) -> tuple[bool, int]:
        """Busy flows of other codecs must not crowd out the first datagram of ours."""
        candidate = self._candidates[identity]
        return candidate.has_headers or candidate.has_vorb, len(candidate.packets)

    def _given_for(self, identity: Identity) -> Given:
        last = self.sender if self.sender and self.sender.has_played else self._departed
        return last.bequest(identity, self._given) if last else self._given

    def _receive_rtcp(self, datagram: Datagram, now: float) -> None:
        for packet in rtcp.read_rtcp(datagram.data):
            match packet:
                case rtcp.Goodbye(ssrcs):
                    for ssrc in ssrcs:
                        self._controls.heard(ssrc, datagram).left_at = now
                case rtcp.SenderReport(ssrc):
                    self._controls.heard(ssrc, datagram).report = packet, now
                case rtcp.AppPacket(ssrc, vorb.NAME, data):
                    found, source = vorb.read_vorb(data), (ssrc, datagram.origin[0])
                    self._controls.heard(ssrc, datagram)
                    if found.uri is None:
                        self.add_vorb(source, found)
                    elif len(self.unresolved) < self._limits.rtp_configurations:
                        self.unresolved.append((source, found))

    def _leaves_at(self, sender: Sender) -> float | None:
        control = self._controls.get(sender.identity.source)
        if control is None or control.left_at is None:
            return None
        if sender.last_heard > control.left_at + _SILENCE_BEFORE_TAKEOVER:  # it has not left at all
            control.left_at = None
            return None
        return max(control.left_at + _GOODBYE_GRACE, sender.last_heard + _SILENCE_BEFORE_TAKEOVER / 2)

    def _yields_at(self, sender: Sender) -> float:
        return sender.last_heard + max(_SILENCE_BEFORE_TAKEOVER, self._latency)

    def _play_until(self, now: float) -> None:
        """`now` is infinite once no more datagrams will come."""
        while True:
            if self.sender:
                self.sender.advance(now)
            if not self._choose(now):
                return

    def _choose(self, now: float) -> bool:
        """Follow the first candidate that may take over."""
        for identity, candidate in self._candidates.items():
            dialect = candidate.dialect(at_the_end=now == math.inf and not self.has_had_sender)
            time = self._takes_over_at(identity) if self.has_had_sender else 0.0
            if dialect and time is not None and now >= time:
                self._follow(identity, dialect)
                return True
        return False

    def _takes_over_at(self, identity: Identity) -> float | None:
        """If nothing more comes."""
        candidate, sender = self._candidates[identity], self.sender
        if not (candidate.packets and candidate.dialect() and self._may_be_ours(identity.destination)):
            return None
        if sender and candidate.has_headers and not sender.has_headers:
            return 0.0
        vacant_since = self._yields_at(sender) if sender else self._vacant_since
        if candidate.is_rival and candidate.packets[-1][1] < vacant_since:  # it must outlast the other
            return None
        if len(candidate.packets) < _DATAGRAMS_OF_A_RESTART and not self._resumed_by(identity):
            return None
        return vacant_since if sender else 0.0

    def _resumed_by(self, identity: Identity) -> Sender | None:
        """The followed sender, if this candidate is that one after a long loss."""
        sender, first = self.sender, self._candidates[identity].packets[0][0]
        resumes = (
            sender and sender.identity == identity and sender.step(first) > 0 and sender.is_in_line(first)
        )
        return sender if resumes else None

    def _follow(self, identity: Identity, dialect: Dialect) -> None:
        strays = self._candidates[identity].trim()
        sender, candidate = self._resumed_by(identity), self._candidates.pop(identity)
        first, arrival = candidate.packets.popleft()
        if sender is None:
            sender = self._start(identity, dialect)
            sender.has_headers = candidate.has_headers
            self._next_report = arrival + report_interval(first=True)
        self._drop(identity.destination, _FOREIGN, strays)
        self._add(sender, first, arrival)
        for packet, arrival in candidate.packets:
            self._admit(identity, packet, arrival)

    def _start(self, identity: Identity, dialect: Dialect) -> Sender:
        self.let_go()
        sender = Sender(identity, dialect, self._context, self._given_for(identity), self._latency)
        self.sender, self._flow, self.has_had_sender = sender, identity.destination, True
        self._controls.followed, old = identity.source, self._departed
        # A restart may keep its SSRC. Then the VORBs from before it are of other timestamps.
        since = old.last_heard if old and old.identity.source == identity.source else 0.0
        for found in self._controls.vorbs(identity.source, since):
            self._hand_over(sender, found)
        return sender

    def _hand_over(self, sender: Sender, found: vorb.Vorb) -> None:
        sender.add_vorb(found)
        if found.setup and found.setup not in self.codebooks[-1:]:
            self.codebooks.append(found.setup)

    def _dismiss(self, identity: Identity) -> None:
        self._drop(identity.destination, _FOREIGN, len(self._candidates.pop(identity).packets))

    def _drop(self, destination: Address, reason: str, count: int = 1) -> None:
        """Said of the first, and then whenever the count has grown tenfold."""
        if not count or (self._finds_flow and destination != self._flow):
            return
        self._dropped += count
        if self._dropped >= 10 * self._reported_drops:
            so_far = f" ({self._dropped} so far)" if self._dropped > 1 else ""
            self._context.problem("damaged", f"a stray datagram was dropped: {reason}{so_far}")
            self._reported_drops = self._dropped
