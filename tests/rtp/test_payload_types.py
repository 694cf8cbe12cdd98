"""What all payload formats share: choosing one, keeping time, and other types in the sequence."""

import random

import pytest

import streamtag as st
from streamtag.parsers.output import ParserSettings
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.payloads.table import PayloadTypes, read_named_format
from streamtag.rtp.receiver import RtpReceiver
from streamtag.rtp.sdp import read_sdp
from tests.rtp.wire import DIALECTS, STEREO, Wire, capture, datagram, receive, replay, rtp, song
from tests.support import of, packets

LONG = song("vorbis.ogg", 3)
OPUS_MONO, OPUS_STEREO = b"\xf8\xff\xfe", b"\xfc\xff\xfe"  # 20 ms of silence


def described(types, *lines):
    return "\n".join(["v=0", "c=IN IP4 127.0.0.1", f"m=audio 5004 RTP/AVP {types}", *lines])


def stated(types, *lines):
    return PayloadTypes(read_sdp(described(types, *lines)).formats)


class Sender(list):
    """Pairs of arrival time and datagram. Both counters soon wrap."""

    def __init__(self, rate=8000):
        self.rate, self.sequence, self.time = rate, 65500, 0.0

    def send(self, count, payload_type=0, payload=b"\x55" * 160, seconds=0.02):
        for _ in range(count):
            data = rtp(payload, self.sequence, round(self.time * self.rate) - 4000, payload_type=payload_type)
            self.append((self.time, datagram(data)))
            self.sequence += 1
            self.time += seconds
        return self

    def pause(self, seconds):
        self.time += seconds
        return self


def timed(arrivals, types=None, latency=0.5, known=None):
    """Each event, with the time that a live receiver would emit it."""
    receiver = RtpReceiver(known or KnownHeaders(), latency, ParserSettings(), types=types)
    for now, item in arrivals:
        while (deadline := receiver.deadline) is not None and deadline < now:
            yield from ((deadline, event) for event in receiver.advance(deadline).events)
        events = [*receiver.receive(item, now).events, *receiver.advance(now).events]
        yield from ((now, event) for event in events)
    yield from ((float("inf"), event) for event in receiver.close().events)


def play(arrivals, types=None, **options):
    return [event for _, event in timed(arrivals, types, **options)]


def codes(events):
    return [problem.code for problem in of(st.Problem, events)]


def silences(events):
    return [round(packet.silence, 3) for packet in of(st.Packet, events) if packet.silence]


def formats(events):
    return [(header.codec, header.sample_rate, header.channels) for header in of(st.Header, events)]


def end(events):
    last = of(st.Packet, events)[-1]
    return pytest.approx(last.position + last.duration)


@pytest.mark.parametrize(
    ("payload_type", "expected", "seconds"),
    [
        (0, ("pcm_mulaw", 8000, 1), 0.02),
        (8, ("pcm_alaw", 8000, 1), 0.02),
        (9, ("adpcm_g722", 16000, 1), 0.02),
        (10, ("pcm_s16be", 44100, 2), 40 / 44100),
        (11, ("pcm_s16be", 44100, 1), 80 / 44100),
    ],
)
def test_static_types_need_no_sdp(payload_type, expected, seconds):
    sender = Sender(8000 if payload_type < 10 else 44100).send(50, payload_type, seconds=seconds)
    for events in play(sender), replay(capture(item for _, item in sender)):
        assert (formats(events), codes(events), end(events)) == ([expected], [], 50 * seconds)


@pytest.mark.parametrize("seconds", [0.02, 0.4, 3.0])
def test_a_pause_keeps_its_time(seconds):
    events = play(Sender().send(20).pause(seconds).send(20))
    assert (silences(events), codes(events), end(events)) == ([seconds], [], 0.8 + seconds)


def test_a_pause_is_bounded():
    assert silences(play(Sender().send(20).pause(5000).send(20))) == [60]


def test_a_jump_in_only_the_timestamps_or_only_the_arrival_is_no_pause():
    paused, steady = Sender().send(20).pause(3).send(20), Sender().send(40)
    for times, datagrams in (paused, steady), (steady, paused):
        events = play((time, item) for (time, _), (_, item) in zip(times, datagrams, strict=True))
        assert (silences(events), codes(events), end(events)) == ([], [], 0.8)


@pytest.mark.parametrize("stray", [0.002, 0.015, 0.04])
def test_timestamps_from_a_wall_clock_put_no_silence_in(stray):
    rng, arrivals = random.Random(1), []
    for number in range(1500):
        time = number * 0.02002 + rng.uniform(0, stray)
        arrivals.append((time, datagram(rtp(bytes(160), number, round(time * 8000), payload_type=8))))
    assert silences(play(sorted(arrivals))) == []


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(("jump", "wait", "kept"), [(3, 3.0, 3), (3, 0.0, 0), (0, 3.0, 0), (900, 900.0, 60)])
def test_a_vorbis_pause_keeps_its_time_if_timestamps_and_arrival_agree(dialect, jump, wait, kept):
    wire = Wire(dialect).headers(LONG).audio(LONG, 0, 90)
    wire.append(wait)
    wire.base += jump * 44100
    events = receive(wire.audio(LONG, 90))
    assert (packets(events), codes(events)) == (LONG.audio, [])
    assert silences(events) == pytest.approx([kept] * bool(kept), abs=0.02)


@pytest.mark.parametrize("latency", [0.05, 0.2, 0.5])
@pytest.mark.parametrize("lost", [5, 17, 300, 5000])
def test_a_long_loss_stalls_for_no_more_than_the_latency(latency, lost):
    sender = Sender().send(lost + 400, payload=bytes(80), seconds=0.01)
    resumed = sender[100 + lost][0]
    emitted = list(timed(sender[:100] + sender[100 + lost :], latency=latency))
    events = [event for _, event in emitted]
    (time,) = (time for time, event in emitted if getattr(event, "silence", 0))
    assert time <= resumed + latency + 1e-6
    assert (silences(events), codes(events), len(formats(events))) == (
        [lost / 100],
        ["rtp.datagrams_lost"],
        1,
    )


@pytest.mark.parametrize(
    "types", [None, stated("0"), stated("0 13 101", "a=rtpmap:101 telephone-event/8000")]
)
@pytest.mark.parametrize("before", [1, 30])
def test_events_and_comfort_noise_are_no_loss(types, before):
    sender = Sender().send(before).send(40, 101, b"\1\x0a\0\xa0").send(30).send(2, 13, b"\x40", 0.5).send(30)
    emitted = list(timed(sender, types))
    events = [event for _, event in emitted]
    assert (codes(events), len(packets(events)), end(events)) == ([], before + 60, sender.time)
    assert max(time - event.position for time, event in emitted[-30:]) < 1e-6, "it waited for a gap to fill"


@pytest.mark.parametrize("types", [None, stated("0 13 101", "a=rtpmap:101 telephone-event/8000")])
@pytest.mark.parametrize(("payload_type", "payload"), [(13, bytes(11)), (101, b"\1\x0a\0\xa0")])
def test_a_call_may_open_with_comfort_noise_or_an_event(types, payload_type, payload):
    events = play(Sender().send(3, payload_type, payload, 0.2).send(30), types)
    assert (codes(events), len(packets(events))) == ([], 30)


def test_a_change_of_type_gives_a_new_header_and_keeps_time():
    events = play(Sender().send(30).pause(1).send(30, 8).send(30, 9).send(30), stated("0 8 9"))
    assert [codec for codec, *_ in formats(events)] == ["pcm_mulaw", "pcm_alaw", "adpcm_g722", "pcm_mulaw"]
    assert (codes(events), end(events)) == ([], 3.4)


def test_vorbis_keeps_its_headers_while_another_type_plays():
    wire = Wire().play(STEREO)
    wire += [datagram(rtp(bytes(160), wire.sequence + each, payload_type=0)) for each in range(5)]
    wire.sequence += 5
    arrivals = ((index / 50, item) for index, item in enumerate(wire.audio(STEREO)))
    events = play(arrivals, stated("96 0", "a=rtpmap:96 vorbis/44100/2"))
    assert [codec for codec, *_ in formats(events)] == ["vorbis", "pcm_mulaw", "vorbis"]
    assert packets(events) == STEREO.audio + [bytes(160)] * 5 + STEREO.audio


@pytest.mark.parametrize(
    ("sender", "types", "code", "words"),
    [
        (
            Sender().send(30).send(200, 18),
            None,
            "rtp.unsupported_payload",
            "type 18, G729/8000, which cannot",
        ),
        (Sender().send(200, 18), None, "rtp.other_payload_type", "G729/8000"),
        (
            Sender().send(200, 8),
            stated("0"),
            "rtp.other_payload_type",
            "(PCMA/8000), which is not in the SDP",
        ),
        (Sender().send(200, 97), None, "rtp.unknown_payload", "type 97, whose codec is unknown"),
        (
            Sender().send(200, 97),
            PayloadTypes((), read_named_format("L24/8000")),
            "rtp.unknown_payload",
            "does not look like a stream of L24/8000",
        ),
    ],
)
def test_what_is_not_played_is_named(sender, types, code, words):
    problem = of(st.Problem, play(sender, types))[0]
    assert (problem.code, words in problem.message) == (code, True), problem.message


def test_a_named_format_holds_for_one_dynamic_type():
    sender = Sender().send(3, 101, b"\1\x0a\0\xa0").send(30, 97, bytes(320)).send(5, 101, b"\1\x0a\0\xa0")
    events = play(sender.send(30, 97, bytes(320)), PayloadTypes((), read_named_format("l16/8000")))
    assert (packets(events), silences(events), codes(events)) == ([bytes(320)] * 60, [0.1], [])


@pytest.mark.parametrize("text", ["", "L16", "L16/0", "L16/8000/0", "L16/x", "G722/8000/2", "speex/8000"])
def test_a_bad_named_format_is_an_error(text):
    with pytest.raises(st.FormatError, match="payload"):
        read_named_format(text)


@pytest.mark.parametrize(
    ("fmtp", "payloads", "channels"),
    [
        ("", [OPUS_MONO, OPUS_MONO], [1]),
        ("", [OPUS_STEREO, OPUS_MONO], [2]),
        ("", [OPUS_MONO, OPUS_STEREO, OPUS_MONO], [1, 2]),
        ("minptime=10; Sprop-Stereo=1", [OPUS_MONO, OPUS_STEREO], [2]),
    ],
)
def test_opus_channels_and_dtx(fmtp, payloads, channels):
    sender = Sender(48000)
    for payload in payloads:
        sender.send(10, 111, payload).pause(0.38)
    events = play(sender, stated("111", "a=rtpmap:111 opus/48000/2", f"a=fmtp:111 {fmtp}"))
    assert formats(events) == [("opus", 48000, count) for count in channels]
    assert (silences(events), codes(events)) == ([0.38] * (len(payloads) - 1), [])


def test_a_payload_that_ends_inside_a_frame_is_dropped():
    events = play(Sender(44100).send(30, 10, seconds=40 / 44100).send(1, 10, bytes(7), 0.001).send(30, 10))
    assert (len(packets(events)), codes(events)) == (60, ["rtp.bad_payload", "rtp.datagrams_lost"])


STRAYS = {
    "one header": lambda number, rng: b"\x80\0" + bytes(60),
    "a counter": lambda number, rng: rtp(bytes(60), number, 7, payload_type=0),
    "a counter and noise": lambda number, rng: rtp(bytes(60), number, rng.getrandbits(32), payload_type=0),
    "noise": lambda number, rng: b"\x80\0" + rng.randbytes(60),
}


@pytest.mark.parametrize("stray", STRAYS)
def test_stray_udp_in_a_capture_is_not_pcmu(stray):
    rng = random.Random(1)
    with pytest.raises(st.FormatError, match="capture has no"):
        replay(capture([datagram(STRAYS[stray](number, rng)) for number in range(400)], step=0.02))


def test_the_sdp_gives_the_first_stream_that_can_be_played():
    found = read_sdp(
        "v=0\na=control:*\nm=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\na=control:video\n"
        "m=audio 0 RTP/AVP 18\nm=audio 0 RTP/SAVP 0\n"
        "m=audio 0 RTP/AVP 97 8\na=rtpmap:97 L24/48000/8\na=control:audio\nm=audio 0 RTP/AVP 0\n"
    )
    assert sorted(map(str, found.formats)) == ["L24/48000/8", "PCMA/8000"]
    assert (dict(found.media_attributes)["control"], found.session_attributes) == (
        "audio",
        (("control", "*"),),
    )


def test_an_sdp_with_nothing_to_play_names_its_codecs():
    with pytest.raises(st.FormatError, match=r"only G729/8000, AMR/8000, H264/90000; streamtag plays .*OPUS"):
        read_sdp(described("18 97", "a=rtpmap:97 AMR/8000", "m=video 0 RTP/AVP 96", "a=rtpmap:96 H264/90000"))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spread", [0.004, 0.04, 0.15, 0.4])
def test_short_packets_survive_wide_reordering_with_bursts_of_loss(spread, seed):
    rng, sender = random.Random(seed), Sender(48000)
    for number in range(2000):
        sender.send(1, 97, number.to_bytes(2) * 48, 0.001)
    lost = {*range(500, 540), *range(1000, 1300), *rng.sample(range(1, 1999), 40)}
    kept = [number for number in range(2000) if number not in lost]
    copies = [sender[number] for number in kept + rng.sample(kept, 40)]
    arrivals = sorted((time + rng.uniform(0, spread), item) for time, item in copies)
    events = play(arrivals, stated("97", "a=rtpmap:97 L16/48000"))
    played = [(int.from_bytes(each.data[:2]), round(each.position * 1000)) for each in of(st.Packet, events)]
    assert played == [(number, number) for number in kept]
    assert len(formats(events)) == 1
