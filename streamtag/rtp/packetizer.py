"""From Vorbis packets to datagrams, in either dialect."""

import re
import secrets
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, get_args

from streamtag.limits import DEFAULT_LIMITS
from streamtag.rtp import draft, rfc5215
from streamtag.rtp.packet import HEADER_SIZE, RtpPacket
from streamtag.rtp.payload import Configuration, DataType, Dialect
from streamtag.rtp.rtcp import CNAME, Goodbye, ReceiverReport, SenderReport, SourceDescription
from streamtag.rtp.sdp import write_sdp
from streamtag.rtp.vorb import write_vorb
from streamtag.vorbis.comments import from_entries
from streamtag.vorbis.headers import SampleCounter, read_identification

_MAX_BUNDLE_SECONDS = 0.1
_MAX_COMMENT_BYTES = 16 * 1024
# For receivers that join late. A VORB also waits for its share of the bandwidth.
_REPEAT_SECONDS = {"rfc5215": 2.0, "draft-02": 5.0}
_RTCP_SHARE = 0.04  # of the 5% that RFC 3550 allows, the rest is left to receivers
_NTP_EPOCH = 2_208_988_800


class Outgoing(NamedTuple):
    """A datagram to send, to the RTP port or, with `rtcp`, to the RTCP port."""

    time: float
    """When to send it, in seconds from the first datagram."""
    data: bytes
    rtcp: bool = False


class Packetizer:
    """Turns Vorbis packets into datagrams. Call `start_track`, then `packetize`.

    No RTP datagram is larger than `mtu`, and no packet is held back for a later call.
    """

    def __init__(self, dialect: Dialect = "rfc5215", *, mtu: int = 1400, payload_type: int = 96) -> None:
        if dialect not in get_args(Dialect):
            raise ValueError(f"dialect must be one of {', '.join(get_args(Dialect))}")
        if not 64 <= mtu <= 65000:
            raise ValueError("mtu must be from 64 to 65000")
        if not 96 <= payload_type <= 127:
            raise ValueError("payload_type must be from 96 to 127")
        self.ssrc = secrets.randbits(32)
        self.time = 0.0
        """When the audio so far ends."""
        self._dialect = dialect
        self._room = mtu - HEADER_SIZE
        self._payload_type = payload_type
        self._description = SourceDescription(
            self.ssrc, {CNAME: secrets.token_urlsafe(12).encode()}
        ).to_bytes()
        self._sequence = secrets.randbits(16)
        self._timestamp = secrets.randbits(32)
        self._sent_packets = self._sent_octets = 0
        self._rtcp_credit = 0.0
        """The bytes that RTCP may still send; negative while it is over its share."""
        self._track: _OutgoingTrack | None = None

    def start_track(
        self,
        identification: bytes,
        setup: bytes,
        comments: Iterable[tuple[str, str]] = (),
        vendor: str = "streamtag",
    ) -> None:
        """The packets that follow belong to these headers. Pictures and comments past 16 KB are left out."""
        comment = from_entries(vendor, comments, _MAX_COMMENT_BYTES)
        self._track = _OutgoingTrack(Configuration(identification, comment, setup), vendor, self._timestamp)

    def change_comments(self, comments: Iterable[tuple[str, str]]) -> list[Outgoing]:
        """The datagrams that change the comments of the current track."""
        track = self._current
        track.comment = from_entries(track.vendor, comments, _MAX_COMMENT_BYTES)
        if self._dialect == "rfc5215":
            return self._comment()
        track.timestamp = self._timestamp
        return [self._vorb(with_codebook=False)]

    def packetize(self, packets: Iterable[bytes]) -> list[Outgoing]:
        track, audio = self._current, list(filter(None, packets))
        datagrams = []
        for bundle, samples in self._bundles(audio, track.counter.count(audio)):
            if self._are_headers_due():
                datagrams += self._headers()
                track.headers_sent_at = self.time
            if self._dialect == "rfc5215":
                datagrams += self._rtp(rfc5215.write_payloads(bundle, self._room, track.ident))
            else:
                datagrams += self._rtp(draft.write_payloads(bundle, self._room))
            self._timestamp = self._timestamp + samples & 0xFFFFFFFF
            self.time += samples / track.sample_rate
        return datagrams

    def sdp(
        self,
        host: str,
        port: int,
        *,
        rtcp_port: int | None = None,
        ttl: int = 1,
        header_url: str | None = None,
    ) -> str:
        """The SDP for the current track. `header_url` is its `u=`, where `header_file` must be served."""
        check_header_url(header_url, self._dialect)
        track, host = self._current, host.partition("%")[0]  # an IPv6 zone means nothing elsewhere
        stream = self._payload_type, self._dialect, track.ident, track.untitled
        return write_sdp((host, port), rtcp_port, ttl, *stream, header_url)

    def header_file(self) -> bytes:
        """The draft's header file for the current track: a VORB packet."""
        return write_vorb(self.ssrc, self._current.timestamp, self._current.untitled).to_bytes()

    def report(self, unix_time: float, time: float, *, goodbye: bool = False) -> bytes:
        """A sender report for RTCP, at that moment of the wall clock and of the stream."""
        timestamp = self._timestamp + round((time - self.time) * self._current.sample_rate) & 0xFFFFFFFF
        ntp_time = int((unix_time + _NTP_EPOCH) * 2**32) % 2**64
        report = SenderReport(
            self.ssrc, ntp_time, timestamp, self._sent_packets % 2**32, self._sent_octets % 2**32
        )
        data = report.to_bytes() + self._description + (Goodbye((self.ssrc,)).to_bytes() if goodbye else b"")
        self._rtcp_credit -= len(data)
        return data

    @property
    def _current(self) -> "_OutgoingTrack":
        if self._track is None:
            raise RuntimeError("start_track must be called first")
        return self._track

    def _bundles(self, packets: Sequence[bytes], counts: Sequence[int]) -> Iterator[tuple[list[bytes], int]]:
        size_of = rfc5215.bundle_size if self._dialect == "rfc5215" else draft.bundle_size
        longest = _MAX_BUNDLE_SECONDS * self._current.sample_rate
        bundle: list[bytes] = []
        samples = 0
        for packet, count in zip(packets, counts, strict=True):
            size = size_of([*bundle, packet])
            if bundle and (size is None or size > self._room or samples >= longest):
                yield bundle, samples
                bundle, samples = [], 0
            bundle.append(packet)
            samples += count
        if bundle:
            yield bundle, samples

    def _are_headers_due(self) -> bool:
        track = self._current
        if track.headers_sent_at is None:
            return True
        is_time = self.time >= track.headers_sent_at + _REPEAT_SECONDS[self._dialect]
        return is_time and (self._dialect == "rfc5215" or self._rtcp_credit >= track.vorb_size)

    def _headers(self) -> list[Outgoing]:
        track = self._current
        if self._dialect == "draft-02":
            return [self._vorb()]
        packed = rfc5215.write_configuration(track.configuration)
        datagrams = self._rtp(
            rfc5215.write_payloads([packed], self._room, track.ident, DataType.CONFIGURATION)
        )
        # GStreamer ignores a configuration whose Ident it knows, so it learns the title only from this.
        is_new = track.headers_sent_at is None or track.comment != track.configuration.comment
        return datagrams + (self._comment() if is_new else [])

    def _comment(self) -> list[Outgoing]:
        packet = rfc5215.write_comment(self._current.comment)
        return self._rtp(rfc5215.write_payloads([packet], self._room, self._current.ident, DataType.COMMENT))

    def _vorb(self, *, with_codebook: bool = True) -> Outgoing:
        track = self._current
        configuration = track.configuration._replace(comment=track.comment)
        vorb = write_vorb(self.ssrc, track.timestamp, configuration, with_codebook=with_codebook)
        data = ReceiverReport(self.ssrc).to_bytes() + self._description + vorb.to_bytes()
        self._rtcp_credit -= len(data)
        track.vorb_size = len(data) + (0 if with_codebook else len(configuration.setup))
        return Outgoing(self.time, data, True)

    def _rtp(self, payloads: Iterable[bytes]) -> list[Outgoing]:
        datagrams = []
        for payload in payloads:
            packet = RtpPacket(self._payload_type, self._sequence, self._timestamp, self.ssrc, payload)
            datagrams.append(Outgoing(self.time, packet.to_bytes()))
            self._sequence = self._sequence + 1 & 0xFFFF
            self._sent_packets += 1
            self._sent_octets += len(payload)
            self._rtcp_credit += _RTCP_SHARE * (HEADER_SIZE + len(payload))
        return datagrams


class _OutgoingTrack:
    """The headers of the track being sent, and when they were last sent."""

    def __init__(self, configuration: Configuration, vendor: str, timestamp: int) -> None:
        identification = read_identification(configuration.identification)
        self.configuration = configuration
        self.comment = configuration.comment
        self.vendor = vendor
        self.timestamp = timestamp
        self.sample_rate = identification.sample_rate
        self.counter = SampleCounter(identification, configuration.setup, DEFAULT_LIMITS)
        # From the codebooks alone: FFmpeg stops at a new Ident, and so plays on as long as it can.
        self.ident = zlib.crc32(configuration.identification + configuration.setup) & 0xFFFFFF
        self.headers_sent_at: float | None = None
        self.vorb_size = 0

    @property
    def untitled(self) -> Configuration:
        """The headers without comments, which would be stale for a late joiner."""
        return self.configuration._replace(comment=from_entries(self.vendor, (), 200))


def check_header_url(url: str | None, dialect: Dialect) -> None:
    if url is None:
        return
    if dialect != "draft-02":
        raise ValueError("header_url needs the dialect draft-02")
    if not re.fullmatch(r"https?://[!-~]+", url, re.IGNORECASE | re.ASCII):
        raise ValueError("header_url must be an http or https URL, in ASCII and without spaces")
