"""RFC 5215, and the ways in which FFmpeg and GStreamer depart from it."""

import pytest

import streamtag as st
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.sdp import read_sdp
from tests.rtp.wire import MONO, STEREO, Wire, comment, packed, packed_headers, receive, sdp
from tests.support import of, packets, problems, titles


def described(configurations):
    found = read_sdp(sdp(f"a=fmtp:96 configuration={packed_headers(configurations)}"))
    return KnownHeaders(found.dialect, found.payload_types, found.configurations)


def three(track, title=""):
    return track.identification, comment(title), track.setup


def channels(events):
    return [header.channels for header in of(st.Header, events)]


FFMPEG = described({1: (STEREO.identification, b"", STEREO.setup)})


@pytest.mark.parametrize(("mtu", "bundle"), [(9000, 15), (1400, 1), (30, 3)])
def test_bundles_and_fragments(mtu, bundle):
    events = receive(Wire(mtu=mtu, bundle=bundle).play(STEREO, "One"))
    assert (packets(events), titles(events), problems(events)) == (STEREO.audio, ["One"], [])
    assert of(st.Header, events)[0].config == (STEREO.identification, STEREO.setup)
    assert [round(packet.position * 44100) for packet in of(st.Packet, events)] == STEREO.times[:-1]


def test_ident_changes_and_returns():
    wire = Wire().headers(MONO, "Two", 2).play(STEREO, "One").audio(MONO, ident=2).after(MONO).audio(STEREO)
    events = receive(wire)
    assert (channels(events), titles(events)) == ([2, 1, 2], ["One", "Two", "One"])
    assert packets(events) == STEREO.audio + MONO.audio + STEREO.audio


@pytest.mark.parametrize("title", ["One", "x" * 70000], ids=["small", "overflowing"])
def test_several_configurations_in_the_sdp(title):
    known = described({1: three(STEREO, title), 2: three(MONO, "Two")})
    events = receive(Wire().audio(STEREO).after(STEREO).audio(MONO, ident=2), known)
    assert (channels(events), titles(events), problems(events)) == ([2, 1], [title, "Two"], [])


@pytest.mark.parametrize("data", [comment("Two"), comment("Two")[7:-1]], ids=["header", "bare"])
def test_a_comment_payload_changes_only_the_tags(data):
    wire = Wire().headers(STEREO, "One").audio(STEREO, 0, 30).packet(data, 2).audio(STEREO, 30, 60)
    events = receive(wire.headers(STEREO, "One").packet(data, 2).audio(STEREO, 60))
    assert (channels(events), titles(events), packets(events)) == ([2], ["One", "Two"], STEREO.audio)


def test_a_comment_payload_waits_for_its_ident():
    wire = Wire().headers(STEREO, "One").audio(STEREO, 0, 30).packet(comment("Two"), 2, 2).audio(STEREO, 30)
    assert titles(receive(wire.after(STEREO).play(MONO, "", 2))) == ["One", "Two"]


def test_reserved_and_empty_payloads_are_not_losses():
    events = receive(Wire().audio(STEREO, 0, 30).packet(b"?", 3).send(b"").audio(STEREO, 30), FFMPEG)
    assert (packets(events), problems(events)) == (STEREO.audio, [])


@pytest.mark.parametrize("track", [MONO, STEREO], ids=["new codebooks", "same codebooks"])
def test_ffmpeg_sends_bare_headers_under_the_same_ident(track):
    wire = Wire().audio(STEREO).after(STEREO)
    for header, kind in zip(three(track, "Two"), (1, 2, 1), strict=True):
        wire.packet(header, kind, count=0)
    events = receive(wire.audio(track), FFMPEG)
    assert (len(channels(events)), titles(events), problems(events)) == (2, ["Two"], [])
    assert packets(events) == STEREO.audio + track.audio


def test_audio_is_not_played_with_another_tracks_codebooks():
    wire = Wire().audio(STEREO).after(STEREO).packet(MONO.identification, 1, count=0).audio(MONO)
    events = receive(wire, FFMPEG)
    assert (packets(events), problems(events)) == (STEREO.audio, ["lost"])


@pytest.mark.parametrize("copies", [1, 2])
def test_gstreamer_repeats_a_configuration_that_understates_its_length(copies):
    wire = Wire()
    for start, stop in [(0, 30), (30, None)]:
        wire.packet(packed(*three(STEREO, "One") * copies), 1, understate=3).audio(STEREO, start, stop)
    events = receive(wire)
    assert (channels(events), titles(events), packets(events)) == ([2], ["One"], STEREO.audio)


def test_gstreamer_sends_audio_early_and_restarts_the_timestamp():
    events = receive(
        Wire().headers(STEREO).audio(STEREO).audio(MONO, 0, 3, 2).headers(MONO, "", 2).audio(MONO, 3, None, 2)
    )
    assert (packets(events), problems(events)) == (STEREO.audio + MONO.audio[3:], ["lost"])
    assert not any(packet.silence for packet in of(st.Packet, events))


def test_an_unknown_ident_does_not_end_the_track():
    wire = Wire().headers(STEREO, "One")
    for start in range(0, 60, 6):
        wire.audio(STEREO, start, start + 3).audio(STEREO, start + 3, start + 6, ident=start + 2)
    events = receive(wire)
    assert (channels(events), titles(events), problems(events)) == ([2], ["One"], ["lost"])


def test_bad_configurations_are_said_once():
    wire = Wire()
    for count in range(65, 99):
        wire.packet(bytes([count]) + b"junk", 1)
    events = receive(wire.play(STEREO))
    assert (packets(events), problems(events)) == (STEREO.audio, ["damaged"])


def test_configurations_are_bounded_but_the_playing_one_stays():
    wire = Wire().headers(STEREO).audio(STEREO, 0, 30)
    for ident in range(2, 6):
        wire.headers(MONO, "", ident)
    events = receive(wire.audio(STEREO, 30).audio(MONO, ident=2), limits=st.Limits(rtp_configurations=2))
    assert (packets(events), problems(events)) == (STEREO.audio, ["lost"])


def test_fragments_are_bounded():
    wire = Wire().headers(STEREO).audio(STEREO, 0, 30).packet(bytes(20000)).audio(STEREO, 30)
    events = receive(wire, limits=st.Limits(packet_bytes=10000))
    assert (packets(events), problems(events)) == (STEREO.audio, ["limit"])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\r\n", "\n").replace("vorbis", "VORBIS"),
        lambda text: (
            text.replace("configuration=", "delivery-method=inline; configuration=").rstrip("=\r\n") + ";"
        ),
        lambda text: text.replace("ion=", 'ion=(string)\\"').rstrip("=\r\n") + '\\=\\=\\"',
        lambda text: text[:200] + "\r\n  " + text[200:],
        lambda text: text.replace("m=", "m=video 6000 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\nm="),
    ],
)
def test_sdp_as_people_write_it(change):
    text = sdp(f"a=fmtp:96 configuration={packed_headers({1: three(STEREO)})}")
    found = read_sdp(change(text))
    assert (found.port, found.configurations) == (5004, read_sdp(text).configurations)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hello", "not an SDP"),
        (sdp().replace("vorbis", "speex"), "no audio that can be played, only SPEEX/44100"),
        (sdp().replace("AVP", "SAVP"), "plain RTP"),
        (sdp().replace("m=", "m=fmtp\r\nAAAA\r\nx"), "no audio"),
        (sdp(port=70000), "port"),
        (sdp("a=fmtp:96 configuration=AAAAAQ=="), "configuration"),
    ],
)
def test_unusable_sdp(text, cause):
    with pytest.raises(st.FormatError, match=cause):
        read_sdp(text)
