"""RTP in both dialects, RTCP, SDP and captures. Nothing is fetched or sent.

An input is a capture, or else parts: an SDP text, then datagrams, each after a byte that says how it comes.
"""

import math
import struct
from contextlib import suppress
from functools import partial

from fuzz.targets import SEPARATOR, Target
from streamtag.errors import StreamtagError
from streamtag.events import Packet, Problem
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.output import ParserSettings
from streamtag.rtp import rtcp
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.packet import Datagram, RtpPacket
from streamtag.rtp.receiver import RtpReceiver
from streamtag.rtp.results import FetchHeaderFile
from streamtag.rtp.sdp import read_sdp
from streamtag.rtp.vorb import read_header_file
from streamtag.transports.playlist import decode_text
from streamtag.transports.rtp.link_layer import DatagramExtractor
from streamtag.transports.rtp.pcap import CaptureParser, is_capture
from tests.rtp import test_captures as captures
from tests.rtp import wire
from tests.support import pieces
from tests.vorbis.synthetic import Stream

PAUSES = (0.02, 0.0, 0.001, 0.3, 0.7, 1.5, 6.0, 100.0)
OTHER_HOST, OTHER_PORT, AS_IT_IS = 0x08, 0x10, 0x20
TIGHT = Limits(rtp_packets=4, rtp_senders=1, rtp_configurations=1, rtp_gap_seconds=1, packet_bytes=600)


def _song(seed):
    """With a setup header of a few hundred bytes, so that most mutations fall elsewhere."""
    stream = Stream(seed, mappings=1, submaps=1, coupling=1, lookups=((1, False),), shapes=("ordered",))
    audio = [stream.packet(0, 90 if index == 4 else 6) for index in range(12)]
    return wire.Song(*stream.headers, audio, [0, *range(0, 32 * len(audio), 32)])


SONG, NEXT_SONG = _song(1), _song(2)
HEADER_FILE = read_header_file(wire.vorb(SONG, 0, "File"))


def run(data):
    if is_capture(data):
        whole = _unpack([data])
        assert whole == _unpack(pieces(data, 61)), "chunking"
        _receive(
            [(0.02, item) for item in whole if isinstance(item, Datagram)],
            KnownHeaders(),
            DEFAULT_LIMITS,
            True,
        )
        return
    text, *parts = data.split(SEPARATOR)
    known = KnownHeaders()
    with suppress(StreamtagError):
        known = _known_headers(text)
    limits = TIGHT if text.endswith(b"!") else DEFAULT_LIMITS
    _receive([_arrival(part[0], part[1:]) for part in parts if part], known, limits, False)


def _unpack(chunks):
    parser, extractor = CaptureParser(), DatagramExtractor()
    found = [item for chunk in (*chunks, b"") for item in parser.feed(chunk)]
    return [item if isinstance(item, Problem) else extractor.extract(item) for item in found]


def _known_headers(text):
    description, draft = read_sdp(decode_text(text)), None
    if description.get("md5key") or description.uri:
        draft = description.draft_configuration(SONG.setup, HEADER_FILE if description.uri else None)
    return KnownHeaders(description.dialect, description.payload_types, description.configurations, draft)


def _arrival(manner, data):
    if not manner & AS_IT_IS:
        data = _repaired(data)
    port = 5004 + rtcp.is_rtcp(data) + 2 * bool(manner & OTHER_PORT)
    return PAUSES[manner & 7], wire.datagram(data, port, "127.0.0.2" if manner & OTHER_HOST else wire.HOST)


def _repaired(data):
    """The length of a VORB packet, and its codebook's checksum."""
    at = data.find(b"VORB") - 8
    if at < 0 or len(data) < at + 44:
        return data
    data = bytearray(data + data[-1:] * (-len(data) % 4))
    struct.pack_into(">H", data, at + 2, (len(data) - at) // 4 - 1)
    if data[at + 39] & 0x80:
        codebook = data[at + 44 :][: int.from_bytes(data[at + 40 : at + 42])]
        struct.pack_into(">H", data, at + 42, wire.checksum(codebook))
    return bytes(data)


def _receive(arrivals, known, limits, finds_flow):
    receiver = RtpReceiver(known, 0.5, ParserSettings(limits=limits), finds_flow=finds_flow)
    events, now = [], 0.0

    def handle(result):
        events.extend(result.events)
        for request in result.requests:
            if isinstance(request, FetchHeaderFile):
                file = HEADER_FILE if request.vorb.uri.startswith("http") else None
                handle(receiver.add_header_file(request, file))

    with suppress(StreamtagError):
        for pause, datagram in arrivals:
            now += pause
            handle(receiver.advance(now))
            handle(receiver.receive(datagram, now))
            handle(receiver.advance(now))
            receiver.report(now)
            assert (deadline := receiver.deadline) is None or deadline > now, "a live receiver would spin"
        handle(receiver.close())
    assert all(event.code != event.kind for event in events if isinstance(event, Problem)), "no code"
    for packet in (event for event in events if isinstance(event, Packet)):
        assert all(0 <= time < math.inf for time in (packet.position, packet.duration, packet.silence))
        assert packet.silence <= limits.rtp_gap_seconds + 1


def _joined(text, datagrams):
    return SEPARATOR.join([text.encode(), *(b"\0" + datagram.data for datagram in datagrams)])


CONTROLS = (
    rtcp.SenderReport(wire.SSRC, 1 << 60, 0, 1, 2, (rtcp.ReportBlock(1, 2, 3, 4, 5, 6, 7),)),
    rtcp.SourceDescription(wire.SSRC, {1: b"name"}),
    rtcp.Goodbye((wire.SSRC,), b"bye"),
)
GOODBYE = b"".join(packet.to_bytes() for packet in CONTROLS)


def _sessions(dialect):
    new = partial(wire.Wire, dialect)
    yield _joined("", new(mtu=64).play(SONG, "One"))
    yield _joined("!", new().play(SONG, "One").play(NEXT_SONG, "Two", 2))
    yield _joined("", [*new().play(SONG).control(GOODBYE), *new(ssrc=7, sequence=9).play(SONG)])
    yield _joined("", [*new().play(SONG), *new(sequence=9000, base=5).audio(SONG)])
    lossy = new(bundle=1).play(SONG)
    yield _joined("", [*lossy[:4], lossy[6], lossy[5], *lossy[9:]])


def rfc5215_sessions():
    yield from _sessions("rfc5215")
    yield _joined("", wire.Wire().play(SONG).packet(wire.comment("Two"), 2).audio(SONG))
    bare = wire.Wire().packet(SONG.identification, 1).packet(wire.comment("One"), 2).packet(SONG.setup, 1)
    yield _joined("", bare.audio(SONG).packet(NEXT_SONG.setup, 1).audio(NEXT_SONG))


def draft_sessions():
    yield from _sessions("draft-02")
    yield _joined("", wire.Wire("draft-02").vorb(SONG, "One", codebook=b"", uri="http://h/").audio(SONG))
    for headers in ((SONG.identification, wire.comment("One"), SONG.setup), (wire.comment("One"),)):
        in_band = wire.Wire("draft-02").vorb(SONG)
        for header in headers:
            in_band.packet(header)
        yield _joined("", in_band.audio(SONG))


def described_sessions():
    packed = wire.packed_headers({1: (SONG.identification, wire.comment("One"), SONG.setup)})
    yield _joined(wire.sdp(f"a=fmtp:96 configuration={packed}", "a=rtcp:5009"), wire.Wire().audio(SONG, 0, 4))
    draft = "a=md5key:0", "a=bsz0:64", "a=bsz1:256", "a=channels:2", "a=bitrate_norm:1", "a=meta_title:One"
    for lines in (draft, (*draft, "u=http://h/", "a=rtcp-mux")):
        yield _joined(wire.sdp(*lines), wire.Wire("draft-02").audio(SONG, 0, 4))


def capture_files():
    for dialect in wire.DIALECTS:
        frames = [wire.ipv4(wire.udp(datagram)) for datagram in wire.Wire(dialect).play(SONG, "One")]
        yield from (wire.pcap(frames), captures.pcapng(frames, ">"))
    body = wire.udp(wire.datagram(wire.vorb(SONG, 0, "long " * 80), 5005))
    for version, kind in ((4, b"\x08\0"), (6, b"\x86\xdd")):
        link_type, head = captures.LINKS["vlan"]
        yield wire.pcap([head(kind) + part for part in captures.ip_fragments(body, 1, version)], link_type)


def read_datagram(data):
    """As RTP, as RTCP, and as the header file that a URI names."""
    with suppress(StreamtagError):
        packet = RtpPacket.from_bytes(data)
        assert RtpPacket.from_bytes(packet.to_bytes()) == packet
    for read in (rtcp.read_rtcp, read_header_file):
        with suppress(StreamtagError):
            read(_repaired(data))


def datagrams():
    yield from (GOODBYE, rtcp.ReceiverReport(1, CONTROLS[0].blocks).to_bytes(), wire.vorb(SONG, 0, "One"))
    yield RtpPacket(96, 1, 2, 3, b"audio", csrcs=(4, 5)).to_bytes()


WORDS = (SEPARATOR, b"VORB", b"\1vorbis", b"\3vorbis", b"\5vorbis")
RFC5215 = Target(run, rfc5215_sessions, WORDS)
DRAFT = Target(run, draft_sessions, WORDS)
SDP = Target(run, described_sessions, (b"\r\na=", b"\r\nm=", b"\r\nc=IN IP6 ", b"9" * 30))
CAPTURE = Target(run, capture_files, WORDS)
DATAGRAM = Target(read_datagram, datagrams, WORDS)
