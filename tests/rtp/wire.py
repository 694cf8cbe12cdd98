"""Senders, networks and captures, written from the specifications and without the product's packetizer."""

import base64
import functools
import struct
from itertools import accumulate
from typing import NamedTuple

import anyio

import streamtag as st
from streamtag.limits import DEFAULT_LIMITS
from streamtag.parsers.output import ParserSettings
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.packet import Datagram
from streamtag.rtp.receiver import RtpReceiver
from streamtag.vorbis.headers import SampleCounter, read_identification
from tests.builders import ogg_packets, vorbis_comment
from tests.support import collect, fixture, iterate, pieces

SSRC = 0x1234ABCD
HOST = "127.0.0.1"
DIALECTS = ["rfc5215", "draft-02"]


class Song(NamedTuple):
    identification: bytes
    setup: bytes
    audio: list[bytes]
    times: list[int]
    """The first sample of each packet, and then the end."""


@functools.cache
def song(name, repeats=1):
    return song_of(fixture(name), repeats)


def song_of(data, repeats=1):
    identification, _, setup, *audio = ogg_packets(data)
    counter = SampleCounter(read_identification(identification), setup, DEFAULT_LIMITS)
    audio *= repeats
    return Song(identification, setup, audio, list(accumulate(counter.count(audio), initial=0)))


STEREO, MONO = song("vorbis.ogg"), song("vorbis-mono.ogg")


def comment(title):
    return b"\x03vorbis" + vorbis_comment(*[f"TITLE={title}"] * bool(title)) + b"\1"


def packed(*headers):
    def number(value):
        groups = [value >> shift & 0x7F for shift in (14, 7, 0) if value >> shift or not shift]
        return bytes(group | 0x80 for group in groups[:-1]) + bytes(groups[-1:])

    return b"".join(map(number, [len(headers) - 1, *map(len, headers[:-1])])) + b"".join(headers)


def packed_headers(configurations):
    """For SDP, from the three headers of each Ident."""
    data = len(configurations).to_bytes(4)
    for ident, headers in configurations.items():
        data += ident.to_bytes(3) + (sum(map(len, headers)) % 65536).to_bytes(2) + packed(*headers)
    return base64.b64encode(data).decode()


def sdp(*lines, port=5004):
    head = ["v=0", f"c=IN IP4 {HOST}", f"m=audio {port} RTP/AVP 96", "a=rtpmap:96 vorbis/44100"]
    return "".join(line + "\r\n" for line in [*head, *lines])


def checksum(data):
    total = sum(word for (word,) in struct.iter_unpack(">H", data + bytes(len(data) % 2)))
    return 0xFFFF - (total % 0xFFFF or 0xFFFF)


def vorb(track, timestamp, title=None, *, codebook=None, check=checksum, uri=None, order=">", ssrc=SSRC):
    """An empty report and an APP packet. `codebook=b""` leaves the c block out."""
    codebook = track.setup if codebook is None else codebook
    version, channels, rate, *bitrates, sizes = struct.unpack("<IBIiiiB", track.identification[7:29])
    flags = bool(codebook) << 7 | (title is not None) << 6 | bool(uri) << 5
    body = struct.pack(">I4sIIIiii", ssrc, b"VORB", timestamp % 2**32, version, rate, *bitrates)
    body += struct.pack(">BHB", (sizes & 15) << 4 | sizes >> 4, channels, flags)
    if codebook:
        body += struct.pack(">HH", len(codebook), check(codebook)) + codebook
    if uri:
        body += uri.encode() + b"\0"
    if title is not None:
        text = f"TITLE={title}".encode()
        body += struct.pack(order + "I4sII", 4, b"test", 1, len(text)) + text
    padding = 4 - len(body) % 4
    body += padding.to_bytes(padding)
    return struct.pack(">BBHIBBH", 0x80, 201, 1, ssrc, 0xA0, 204, len(body) // 4) + body


def datagram(data, port=5004, host=HOST, source_port=None):
    return Datagram(data, (host, source_port or port + 1000), (HOST, port))


def rtp(payload, sequence, timestamp=0, ssrc=SSRC, payload_type=96):
    return struct.pack(">BBHII", 0x80, payload_type, sequence % 2**16, timestamp % 2**32, ssrc) + payload


class Wire(list):
    """The datagrams of one sender. By default both of its counters soon wrap."""

    def __init__(
        self, dialect="rfc5215", *, mtu=1400, bundle=3, ssrc=SSRC, sequence=65520, base=2**32 - 9000
    ):
        self.dialect, self.mtu, self.bundle, self.ssrc = dialect, mtu, bundle, ssrc
        self.sequence, self.base = sequence, base
        self.carried = []
        """Each audio packet, with the indexes of the datagrams that hold it."""

    def send(self, payload, time=0):
        self.append(datagram(rtp(payload, self.sequence, self.base + time, self.ssrc)))
        self.sequence += 1
        return self

    def control(self, data):
        self.append(datagram(data, 5005))
        return self

    def vorb(self, track, title=None, *, time=0, **options):
        return self.control(vorb(track, self.base + time, title, ssrc=self.ssrc, **options))

    def packet(self, data, kind=0, ident=1, *, time=0, count=1, understate=0):
        parts = pieces(data, self.mtu)
        for index, part in enumerate(parts):
            first, last = index == 0, index == len(parts) - 1
            if self.dialect == "draft-02":
                head = bytes([(not first) << 7 | last << 6 | (first and last)])
            else:
                flags = kind << 4 | (count if first and last else 0x40 if first else 0xC0 if last else 0x80)
                head = ident.to_bytes(3) + struct.pack(">BH", flags, len(part) - understate * first)
            self.send(head + part, time)
        return self

    def headers(self, track, title="", ident=1):
        if self.dialect == "draft-02":
            return self.vorb(track, title)
        return self.packet(packed(track.identification, comment(title), track.setup), 1, ident)

    def audio(self, track, start=0, stop=None, ident=1):
        stop = len(track.audio) if stop is None else stop
        while start < stop:
            group, before = track.audio[start : min(stop, start + self.bundle)], len(self)
            while len(group) > 1 and (sum(map(len, group)) > self.mtu or max(map(len, group)) > 256):
                group.pop()
            if len(group) == 1:
                self.packet(group[0], 0, ident, time=track.times[start])
            elif self.dialect == "draft-02":
                body = b"".join(bytes([len(packet) - 1]) + packet for packet in group)
                self.send(bytes([0x40 | len(group) % 32]) + body, track.times[start])
            else:
                body = b"".join(len(packet).to_bytes(2) + packet for packet in group)
                self.send(ident.to_bytes(3) + bytes([len(group)]) + body, track.times[start])
            self.carried += [(packet, range(before, len(self))) for packet in group]
            start += len(group)
        return self

    def after(self, track):
        self.base += track.times[-1]
        return self

    def play(self, track, title="", ident=1):
        return self.headers(track, title, ident).audio(track, ident=ident).after(track)


def receive(datagrams, known=None, *, step=0.02, limits=DEFAULT_LIMITS):
    """The events. A number among the datagrams is a pause."""
    receiver = RtpReceiver(known or KnownHeaders(), 0.5, ParserSettings(limits=limits))
    events, now = [], 0.0
    for item in datagrams:
        now += item if isinstance(item, float) else step
        events += receiver.advance(now).events
        if not isinstance(item, float):
            events += receiver.receive(item, now).events
            events += receiver.advance(now).events
        assert receiver.deadline is None or receiver.deadline > now, "a live receiver would spin"
    return [*events, *receiver.close().events]


def mutated(data, rng, reach=None):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), reach or len(data)) + 1)
        data[at : at + rng.choice([1, 1, 1, 4, 9999])] = rng.choice([b"\0", b"\xff", b"", rng.randbytes(1)])
    return bytes(data)


def udp(item):
    return struct.pack(">HHHH", item.origin[1], item.destination[1], 8 + len(item.data), 0xBAD) + item.data


def ipv4(body, fragment=0, number=0, protocol=17):
    head = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(body), number, fragment, 64, protocol, 0)
    return head + b"\x7f\0\0\1" * 2 + body


def pcap(frames, link_type=101, order="<", nanoseconds=False, step=0.005):
    magic, units = (0xA1B23C4D, 10**9) if nanoseconds else (0xA1B2C3D4, 10**6)
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link_type)]
    for index, frame in enumerate(frames):
        time = divmod(round((1000 + index * step) * units), units)
        parts.append(struct.pack(order + "IIII", *time, len(frame), len(frame)) + frame)
    return b"".join(parts)


def capture(datagrams, **options):
    return pcap((ipv4(udp(item)) for item in datagrams), **options)


def replay(data, *stages, chunk=1 << 20, **options):
    pipeline = st.source(iterate(pieces(data, chunk)), **options)
    for stage in stages:
        pipeline |= stage
    return anyio.run(collect, pipeline)
