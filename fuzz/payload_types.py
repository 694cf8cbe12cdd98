"""An RTP receiver with Opus and the sample formats, and changes between payload types.

An input is an SDP text or the `payload=` of an address, and then datagrams, each after a byte for its delay.
"""

import math
from contextlib import suppress

from fuzz.targets import SEPARATOR, Target
from streamtag.errors import StreamtagError
from streamtag.events import Header, Packet
from streamtag.limits import DEFAULT_LIMITS
from streamtag.parsers.output import ParserSettings
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.payloads.table import PayloadTypes, read_named_format
from streamtag.rtp.receiver import RtpReceiver
from streamtag.rtp.sdp import read_sdp
from tests.rtp import wire

DELAYS = (0.02, 0.0, 0.001, 0.3, 0.6, 1.5, 6.0, 100.0)


def run(data):
    text, *parts = data.split(SEPARATOR)
    text, types = text.decode("latin-1"), PayloadTypes()
    with suppress(StreamtagError):
        types = (
            PayloadTypes(read_sdp(text).formats)
            if "m=" in text
            else PayloadTypes((), read_named_format(text))
        )
    receiver = RtpReceiver(KnownHeaders(), 0.5, ParserSettings(), finds_flow=text.endswith("!"), types=types)
    events, now = [], 0.0
    for part in filter(None, parts):
        now += DELAYS[part[0] & 7]
        events += receiver.advance(now).events
        events += receiver.receive(wire.datagram(part[1:]), now).events
        events += receiver.advance(now).events
        receiver.report(now)
        assert (deadline := receiver.deadline) is None or deadline > now, "a live receiver would spin"
    events += receiver.close().events
    receiver.unfollowed_rtp()
    position = None
    for event in events:
        if isinstance(event, Header):
            position = position or 0.0
        elif isinstance(event, Packet):
            assert position is not None, "a packet before any header"
            assert position <= event.position < math.inf
            assert 0 <= event.silence <= DEFAULT_LIMITS.rtp_gap_seconds + 1
            position = event.position


def _session(text, types, payload, ticks):
    """It has reordering, a long loss and a pause."""
    parts = [text.encode()]
    for index, number in enumerate([0, 1, 2, 4, 3, 5, 6, 7, 40, 41, 42, 43]):
        is_paused = number > 41
        packet = wire.rtp(
            payload, 65530 + number, number * ticks + 9000 * is_paused, 1, types[index % len(types)]
        )
        parts.append(bytes([5 * (number == 42)]) + packet)
    return SEPARATOR.join(parts)


def sessions():
    yield _session("", [0, 0, 0, 13], b"\xff" * 16, 16)
    yield _session("!", [8], b"\xd5" * 16, 16)
    yield _session("L24/48000/2", [96], bytes(12), 2)
    yield _session("opus;sprop-stereo=1", [111], b"\xfc\xff\xfe", 960)
    maps = "96 L16/16000", "97 opus/48000/2", "98 vorbis/44100/2", "101 telephone-event/8000"
    sdp = "m=audio 5004 RTP/AVP 9 96 97 98 101\n" + "".join(f"a=rtpmap:{each}\n" for each in maps)
    yield _session(sdp, [9, 9, 96, 97, 101, 98], b"\0\0\1\1\0\2\0\0", 8)


TARGET = Target(run, sessions, (SEPARATOR, b"\na=fmtp:97 ", b"\nm=video 0 RTP/AVP 33", b"/0", b"9" * 9))
