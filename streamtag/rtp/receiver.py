"""The RTP receiver: datagrams and the time go in, and events and requests come out."""

import math
import secrets

from streamtag.errors import FormatError
from streamtag.parsers.output import Output, ParseMode, ParserSettings
from streamtag.rtp import rtcp, vorb
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.packet import Address, Datagram, RtpPacket
from streamtag.rtp.payloads.base import PayloadFormat
from streamtag.rtp.payloads.table import VORBIS, PayloadTypes
from streamtag.rtp.probation import ProbationSource
from streamtag.rtp.remote_source import Detection, RemoteSource, SourceIdentity
from streamtag.rtp.results import (
    DueReport,
    FetchHeaderFile,
    ReadDescription,
    ReceiverResult,
    Request,
    StoreCodebook,
)
from streamtag.rtp.rtcp_state import RtcpKey, RtcpTable
from streamtag.rtp.statistics import StatisticsEmitter, report_interval
from streamtag.rtp.strays import (
    BAD_PAYLOAD,
    BAD_SEQUENCE,
    OTHER_SENDER,
    DropCounter,
    DropReason,
    UnfollowedStreams,
)
from streamtag.rtp.vorb import Vorb

_SILENCE_BEFORE_TAKEOVER = 1.0
_MIN_TAKEOVER_DATAGRAMS = 4
_MIN_RESUMED_DATAGRAMS = 32
_SECONDS_BETWEEN_SDP_READS = 0.25
_GOODBYE_GRACE = 0.2  # a BYE comes by another port, and may overtake the last audio
_EMPTY_RESULT = ReceiverResult()


class RtpReceiver:
    """Follows one sender at a time, and keeps the others on probation.

    Call `receive` for each datagram, and `advance` after them and at the `deadline`. Act on each result
    before the next call: audio that is played before its header file has been added is lost.
    """

    def __init__(
        self,
        known: KnownHeaders,
        latency: float,
        settings: ParserSettings,
        *,
        packets: bool = True,
        position: float = 0.0,
        finds_flow: bool = False,
        types: PayloadTypes | None = None,
        stats: bool = False,
        sends_reports: bool = True,
    ) -> None:
        """Set `finds_flow` if the datagrams are all of a network's traffic, as in a capture."""
        self.followed: RemoteSource | None = None
        self.has_had_source = False
        self._out = Output(settings, ParseMode(packets), position)
        self._out.offset = None
        self._stats = StatisticsEmitter(self._out) if stats else None
        self._requests: list[Request] = []
        self._limits = settings.limits
        self._known = known
        self._types = types or PayloadTypes(PayloadFormat(each, VORBIS, 0) for each in known.payload_types)
        self._unfollowed = UnfollowedStreams(self._types)
        self._latency = latency
        self._sends_reports = sends_reports
        self._finds_flow = finds_flow
        self.flow: Address | None = None
        """The destination of the last sender that was followed."""
        self._previous: RemoteSource | None = None
        """The last sender that played and then left. It may only have paused."""
        self._released: RemoteSource | None = None
        """The last sender that left, whether it played or not."""
        self._next_sdp_read = 0.0
        self._on_probation: dict[SourceIdentity, ProbationSource] = {}
        self._rtcp = RtcpTable(settings.limits)
        self._drops = DropCounter(self._out)
        self._ssrc = secrets.randbits(32)
        self._cname = secrets.token_urlsafe(12).encode()
        self._next_report = self._free_since = self._now = 0.0

    @property
    def position(self) -> float:
        """Seconds of audio so far."""
        return self._out.clock.position

    @property
    def deadline(self) -> float | None:
        """When `advance` next has something to do, if no datagram comes first."""
        source = self.followed
        if source is None:
            return None
        takeovers = (self._takes_over_at(identity) for identity in self._on_probation)
        stats = self._stats.deadline if self._stats else None
        times = source.deadline, self._leaves_at(source), stats, *takeovers
        return min((time for time in times if time is not None), default=None)

    def unfollowed_rtp(self, since: float = -math.inf) -> str | None:
        """If RTP that is not played has come since then: what it is, and what the user can do."""
        return self._unfollowed.explain(since)

    def receive(self, datagram: Datagram, now: float) -> ReceiverResult:
        """Take an RTP or RTCP datagram. Its audio comes out of a later `advance`."""
        self._now = now
        try:
            if rtcp.is_rtcp(datagram.data):
                self._receive_rtcp(datagram, now)
            elif self._accepts_flow(datagram.destination):
                self._receive_rtp(RtpPacket.from_bytes(datagram.data), datagram, now)
        except FormatError as error:
            self._drop(datagram.destination, DropReason(str(error), code="rtp.bad_datagram"))
        return self._take_result()

    def advance(self, now: float) -> ReceiverResult:
        """Play what is due, and change to another sender if it is time to."""
        self._play_until(now)
        if self._now >= self._next_sdp_read and self.followed and self.followed.lacks_headers:
            self._request_description()
        if self.followed and (leaves_at := self._leaves_at(self.followed)) is not None and now >= leaves_at:
            self._release()
        if self._stats and self.followed:
            self._stats.advance(self.followed.statistics, now)
        return self._take_result()

    def add_header_file(self, request: FetchHeaderFile, file: Vorb | None) -> ReceiverResult:
        """Answer a request. `file` is None if it could not be fetched."""
        rtcp_key, parsed = request
        if file:
            parsed = file._replace(timestamp=parsed.timestamp, comment=parsed.comment or file.comment)
        self._add_vorb(rtcp_key, parsed)
        return self._take_result()

    def update_description(self, known: KnownHeaders, types: PayloadTypes) -> None:
        """Answer a `ReadDescription`. The followed sender keeps the formats that it began with."""
        self._known, self._types, self._unfollowed = known, types, UnfollowedStreams(types)
        waiting, self._on_probation = self._on_probation, {}
        for identity, old in waiting.items():
            candidate = self._probation_for(identity)
            for packet, arrival in old.packets:
                candidate.add(packet, arrival)
            candidate.overlap = old.overlap
        if self.followed and self.followed.lacks_headers:
            self.followed.update_headers(known)

    def close(self) -> ReceiverResult:
        """Play everything that is still waiting."""
        self._play_until(math.inf)
        self._release()
        for identity in list(self._on_probation):
            self._evict(identity)
        self._drops.finish()
        return self._take_result()

    def report(self, now: float) -> DueReport | None:
        """A receiver report, if one is due."""
        source = self.followed
        if source is None or now < self._next_report or not self._sends_reports:
            return None
        self._next_report = now + report_interval()
        state = self._rtcp.get(source.identity.rtcp_key)
        if state and state.report:
            source.statistics.add_sender_report(*state.report)
        data = rtcp.ReceiverReport(self._ssrc, (source.statistics.report(now),)).to_bytes()
        data += rtcp.SourceDescription(self._ssrc, {rtcp.CNAME: self._cname}).to_bytes()
        if state:
            return DueReport(Datagram(data, state.destination, state.origin), True)
        return DueReport(Datagram(data, source.identity.destination, source.identity.address), False)

    def _take_result(self) -> ReceiverResult:
        events = self._out.take()
        if not (events or self._requests):
            return _EMPTY_RESULT
        requests, self._requests = self._requests, []
        return ReceiverResult(events, requests)

    def _request_description(self) -> None:
        """FFmpeg rewrites its SDP when it starts. Anyone can send a datagram, so reads are rate-limited."""
        if self._types.has_sdp and self._now >= self._next_sdp_read:
            self._next_sdp_read = self._now + _SECONDS_BETWEEN_SDP_READS
            self._requests.append(ReadDescription())

    def _release(self) -> None:
        """Stop following the sender, after playing what it left in the buffer."""
        if source := self.followed:
            source.finish()
            if self._stats:
                self._stats.emit(source.statistics)
            self._released = source
            if state := self._rtcp.get(source.identity.rtcp_key):
                state.bye_at = None
            if source.has_played:
                self._previous = source
            self.followed, self._free_since = None, self._replaceable_at(source)

    def _add_vorb(self, rtcp_key: RtcpKey, parsed: Vorb) -> None:
        self._rtcp.add_vorb(rtcp_key, parsed, self._now)
        for identity, candidate in self._on_probation.items():
            candidate.has_vorb |= identity.rtcp_key == rtcp_key
        for source in filter(None, {self.followed, self._previous}):
            if source.identity.rtcp_key == rtcp_key:
                self._deliver_vorb(source, parsed)

    def _accepts_flow(self, destination: Address) -> bool:
        """In a capture, the first flow to play is the only one."""
        has_played = self._previous or (self.followed and self.followed.has_played)
        return not (self._finds_flow and has_played) or destination == self.flow

    def _receive_rtp(self, packet: RtpPacket, datagram: Datagram, now: float) -> None:
        identity, source = SourceIdentity(packet.ssrc, datagram.origin, datagram.destination), self.followed
        if not (source and source.identity == identity):
            self._unfollowed.add(packet, now)
            # Within a stream, another type such as comfort noise fills a place in the sequence.
            is_in_stream = identity in self._on_probation or (
                self._previous and self._previous.identity == identity
            )
            if not (
                is_in_stream or self._types.can_play(packet.payload_type) or self._types.is_signalling(packet)
            ):
                self._drop(identity.destination, self._other_type(packet))
                self._request_description()
                return
        self._route(identity, packet, now)
        if not (self.followed or self._finds_flow) and (text := self._unfollowed.explain_once()):
            self._out.problem("unsupported", f"the RTP that comes has {text}", code="rtp.unknown_payload")

    def _other_type(self, packet: RtpPacket) -> DropReason:
        return DropReason(f"it has {self._types.explain(packet.payload_type)}", code="rtp.other_payload_type")

    def _route(self, identity: SourceIdentity, packet: RtpPacket, now: float) -> None:
        """Give the packet to the followed sender, or else put it on probation."""
        if self._has_returned(identity, packet):
            returned = self._previous
            self._release()
            if returned and self._released:
                returned.continue_from(self._released)
            self.followed, self._rtcp.followed = returned, identity.rtcp_key
        source = self.followed
        if not (source and source.identity == identity and self._is_in_sequence(source, packet, now)):
            self._drop(identity.destination, OTHER_SENDER, self._probation_for(identity).add(packet, now))
            return
        self._add(source, packet, now)
        if source.newest is packet:
            for other in list(self._on_probation):
                if other == identity:
                    self._resolve_jumps(source, now)
                else:
                    self._count_overlap(source, other, now)

    def _has_returned(self, identity: SourceIdentity, packet: RtpPacket) -> bool:
        """Whether the previous sender is back after a pause or a forged BYE, with no other playing."""
        previous = self._previous
        if previous is None or previous.identity != identity or (self.followed and self.followed.has_headers):
            return False
        return previous.step(packet) > 0 and previous.is_near(packet)

    def _is_in_sequence(self, source: RemoteSource, packet: RtpPacket, now: float) -> bool:
        """An old sequence number means a delayed packet while the sender is live, and a restart later."""
        is_delayed = (
            source.step(packet) < 0
            and now < self._replaceable_at(source)
            and source.has_plausible_timestamp(packet)
        )
        return is_delayed or source.is_near(packet)

    def _add(self, source: RemoteSource, packet: RtpPacket, now: float) -> None:
        if stray := source.add(packet, now):
            reason = BAD_PAYLOAD if source.is_audio(stray) else self._other_type(stray)
            self._drop(source.identity.destination, reason)

    def _resolve_jumps(self, source: RemoteSource, now: float) -> None:
        """The stream continues, so its packets whose sequence numbers had jumped were early, or strays."""
        jumped = dict(self._on_probation.pop(source.identity).packets).items()  # without duplicates
        for packet, arrival in sorted(jumped, key=lambda held: source.step(held[0])):
            if source.step(packet) <= 0 or not source.has_plausible_timestamp(packet):
                self._drop(source.identity.destination, BAD_SEQUENCE)
            elif source.is_near(packet):
                self._add(source, packet, now)
            else:
                self._probation_for(source.identity).add(packet, arrival)

    def _count_overlap(self, source: RemoteSource, other: SourceIdentity, now: float) -> None:
        candidate = self._on_probation[other]
        candidate.overlap += 1
        if candidate.is_concurrent and (source.has_played or not candidate.has_headers):
            self._drop(other.destination, OTHER_SENDER, candidate.forget_before(now))

    def _probation_for(self, identity: SourceIdentity) -> ProbationSource:
        if identity not in self._on_probation:
            if len(self._on_probation) >= max(1, self._limits.rtp_senders):
                self._evict(min(self._on_probation, key=self._priority))
            self._on_probation[identity] = ProbationSource(
                self._known_headers_for(identity),
                self._types,
                self._limits.rtp_packets,
                is_guess=self._finds_flow and self._types.is_guessed,
            )
            self._on_probation[identity].has_vorb = bool(self._rtcp.vorbs(identity.rtcp_key))
            self._request_description()
        return self._on_probation[identity]

    def _priority(self, identity: SourceIdentity) -> tuple[bool, int]:
        """The lowest is evicted first. Busy flows of other codecs must not evict a new Vorbis sender."""
        candidate = self._on_probation[identity]
        return candidate.has_vorbis_headers or candidate.has_vorb, len(candidate.packets)

    def _known_headers_for(self, identity: SourceIdentity) -> KnownHeaders:
        last = self.followed if self.followed and self.followed.has_played else self._previous
        return last.carry_over(identity, self._known) if last else self._known

    def _receive_rtcp(self, datagram: Datagram, now: float) -> None:
        for packet in rtcp.read_rtcp(datagram.data):
            match packet:
                case rtcp.Goodbye(ssrcs):
                    for ssrc in ssrcs:
                        self._rtcp.update(ssrc, datagram).bye_at = now
                case rtcp.SenderReport(ssrc):
                    self._rtcp.update(ssrc, datagram).report = packet, now
                case rtcp.AppPacket(ssrc, vorb.NAME, data):
                    parsed, rtcp_key = vorb.read_vorb(data), (ssrc, datagram.origin[0])
                    self._rtcp.update(ssrc, datagram)
                    if parsed.uri is None:
                        self._add_vorb(rtcp_key, parsed)
                    elif len(self._requests) < self._limits.rtp_configurations:
                        self._requests.append(FetchHeaderFile(rtcp_key, parsed))

    def _leaves_at(self, source: RemoteSource) -> float | None:
        state = self._rtcp.get(source.identity.rtcp_key)
        if state is None or state.bye_at is None:
            return None
        if source.last_heard > state.bye_at + _SILENCE_BEFORE_TAKEOVER:  # it has not left at all
            state.bye_at = None
            return None
        return max(state.bye_at + _GOODBYE_GRACE, source.last_heard + _SILENCE_BEFORE_TAKEOVER / 2)

    def _replaceable_at(self, source: RemoteSource) -> float:
        return source.last_heard + max(_SILENCE_BEFORE_TAKEOVER, self._latency)

    def _play_until(self, now: float) -> None:
        """`now` is infinite once no more datagrams will come."""
        while True:
            if self.followed:
                self.followed.advance(now)
            if not (self._on_probation and self._follow_next(now)):
                return

    def _follow_next(self, now: float) -> bool:
        """Follow the first candidate that may take over; False if there is none."""
        for identity, candidate in self._on_probation.items():
            time = self._takes_over_at(identity) if self.has_had_source else 0.0
            if time is not None and now >= time:
                detection = candidate.detect(at_the_end=now == math.inf and not self.has_had_source)
                if detection or self._resumed_by(identity):
                    self._follow(identity, detection)
                    return True
        return False

    def _takes_over_at(self, identity: SourceIdentity) -> float | None:
        """When this candidate may be followed if no more datagrams come; None for never."""
        candidate, source = self._on_probation[identity], self.followed
        if not (candidate.packets and self._accepts_flow(identity.destination)):
            return None
        if source and self._resumed_by(identity) and candidate.is_in_sequence:
            # The new numbers could be strays, until the old ones have stopped for a while.
            if candidate.has_sent(_MIN_RESUMED_DATAGRAMS, since=source.last_heard):
                return 0.0
            if candidate.has_sent(2, since=source.last_heard):
                return source.last_heard + self._latency
        if not candidate.detect():
            return None
        if source and candidate.has_headers and not source.has_headers:
            return 0.0
        free_since = self._replaceable_at(source) if source else self._free_since
        if candidate.is_concurrent and candidate.packets[-1][1] < free_since:  # it stopped too early
            return None
        if len(candidate.packets) < _MIN_TAKEOVER_DATAGRAMS and not self._resumed_by(identity):
            return None
        return free_since if source else 0.0

    def _resumed_by(self, identity: SourceIdentity) -> RemoteSource | None:
        """The followed sender, if this candidate is that one after a long loss."""
        source, packets = self.followed, self._on_probation[identity].packets
        resumes = source and source.identity == identity and packets and source.is_after_loss(*packets[0])
        return source if resumes else None

    def _follow(self, identity: SourceIdentity, detection: Detection | None) -> None:
        strays = self._on_probation[identity].trim()
        source, candidate = self._resumed_by(identity), self._on_probation.pop(identity)
        self._unfollowed.forget(identity.ssrc)
        first, arrival = candidate.packets.popleft()
        if source is None:
            if detection is None:  # only a stray had looked like the stream after a loss
                self._drop(identity.destination, BAD_SEQUENCE, strays + 1 + len(candidate.packets))
                return
            source = self._start(identity, detection)
            source.has_headers = candidate.has_headers
            self._next_report = arrival + report_interval(first=True)
        self._drop(identity.destination, OTHER_SENDER, strays)
        self._add(source, first, arrival)
        for packet, arrival in candidate.packets:
            self._route(identity, packet, arrival)

    def _start(self, identity: SourceIdentity, detection: Detection) -> RemoteSource:
        self._release()
        known = self._known_headers_for(identity)
        source = RemoteSource(identity, detection, self._types, self._out, known, self._latency)
        self.followed, self.flow, self.has_had_source = source, identity.destination, True
        if self._released:
            source.continue_from(self._released)
        self._rtcp.followed, old = identity.rtcp_key, self._previous
        # A restart may keep its SSRC. Then the VORBs from before it are of other timestamps.
        since = old.last_heard if old and old.identity.rtcp_key == identity.rtcp_key else 0.0
        for parsed in self._rtcp.vorbs(identity.rtcp_key, since):
            self._deliver_vorb(source, parsed)
        return source

    def _deliver_vorb(self, source: RemoteSource, parsed: Vorb) -> None:
        source.add_vorb(parsed)
        if parsed.setup:
            self._requests.append(StoreCodebook(parsed.setup))

    def _evict(self, identity: SourceIdentity) -> None:
        self._drop(identity.destination, OTHER_SENDER, len(self._on_probation.pop(identity).packets))

    def _drop(self, destination: Address, reason: DropReason, count: int = 1) -> None:
        """In a capture, only those of the chosen flow count."""
        if count and (not self._finds_flow or destination == self.flow):
            self._drops.add(reason, count)
