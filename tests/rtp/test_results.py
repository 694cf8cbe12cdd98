"""What the receiver and the capture reader return, and the codes of their problems."""

import pytest

import streamtag as st
from streamtag.parsers.output import ParserSettings
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.receiver import RtpReceiver
from streamtag.rtp.results import FetchHeaderFile, StoreCodebook
from streamtag.rtp.vorb import read_header_file
from tests.rtp.test_captures import FRAMES, WIRE, pcapng
from tests.rtp.wire import STEREO, Wire, capture, comment, datagram, packed, pcap, receive, replay, rtp, vorb
from tests.support import of, packets, titles

CONFIGURATION = packed(STEREO.identification, comment("One"), STEREO.setup)


def codes(events):
    return [problem.code for problem in of(st.Problem, events)]


def test_each_request_and_event_is_returned_once():
    receiver = RtpReceiver(KnownHeaders(), 0.5, ParserSettings())
    overflow, *audio = Wire("draft-02").vorb(STEREO, codebook=b"", uri="http://host/file").audio(STEREO)
    (request,) = receiver.receive(overflow, 0).requests
    assert (type(request), request.vorb.uri) == (FetchHeaderFile, "http://host/file")
    results = [receiver.add_header_file(request, read_header_file(vorb(STEREO, 0, "File")))]
    for item in audio:
        results += receiver.receive(item, 0), receiver.advance(0)
    results += receiver.advance(1), receiver.close()
    events = [event for result in results for event in result.events]
    assert (packets(events), titles(events), codes(events)) == (STEREO.audio, ["File"], [])
    assert [each for result in results for each in result.requests] == [StoreCodebook(STEREO.setup)]


@pytest.mark.parametrize(
    ("code", "stray"),
    [
        ("rtp.bad_datagram", b"junk"),
        ("rtp.other_payload_type", rtp(b"audio", 1, payload_type=0)),
        ("rtp.other_sender", rtp(b"audio", 1, ssrc=9)),
        ("rtp.bad_payload", WIRE[9].data[:13]),
        ("rtp.bad_sequence_number", rtp(WIRE[9].data[12:], 30000)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_code_of_a_dropped_datagram_says_why(code, stray):
    assert codes(receive([*WIRE[:9], datagram(stray), *WIRE[9:]])) == [code]


STREAMS = {
    "rtp.datagrams_lost": WIRE[:9] + WIRE[10:],
    "rtp.headers_missing": Wire().audio(STEREO),
    "rtp.bad_configuration": Wire().play(STEREO).packet(packed(STEREO.identification, comment("")), 1),
    "rtp.bad_vorbis_headers": Wire().packet(CONFIGURATION[:-99], 1).audio(STEREO),
    "rtp.codebook_checksum": Wire("draft-02").play(STEREO).vorb(STEREO, check=lambda _: 1).audio(STEREO),
}


@pytest.mark.parametrize("code", STREAMS)
def test_the_codes_of_a_damaged_stream(code):
    assert codes(receive(STREAMS[code])) == [code]


CAPTURES = {
    "capture.truncated": pcap(FRAMES)[:-5],
    "capture.bad_block": pcapng(FRAMES)[:-1] + b"\xff",
    "capture.packet_too_large": pcap(FRAMES) + b"\x7f" * 16,
    "capture.snap_length": pcap([*FRAMES, FRAMES[9][:-1]]),
}


@pytest.mark.parametrize("code", CAPTURES)
def test_the_codes_of_a_damaged_capture(code):
    assert codes(replay(CAPTURES[code])) == [code]


def test_damage_in_a_capture_is_reported_at_the_same_place_for_any_split():
    data = capture(WIRE, step=0.1) + b"\x7f" * 16
    events = replay(data)
    assert events == replay(data, chunk=61)
    assert isinstance(events[0], st.Header)
