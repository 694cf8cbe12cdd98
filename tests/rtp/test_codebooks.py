"""Audio is played only with codebooks that it fits, and good audio always is."""

import subprocess
import sys

import anyio
import pytest

import streamtag as st
from streamtag.limits import DEFAULT_LIMITS
from streamtag.parsers.output import ParserSettings
from streamtag.rtp import Goodbye
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.payload import Configuration
from streamtag.rtp.receiver import RtpReceiver
from streamtag.vorbis.comments import bare_comment
from streamtag.vorbis.fit import Fit, FitChecker
from tests.builders import ogg_packets
from tests.rtp.loopback import neighbours, pcm, receiving, until, waiting
from tests.rtp.wire import (
    MONO,
    SSRC,
    STEREO,
    Wire,
    capture,
    comment,
    packed_headers,
    receive,
    sdp,
    song,
    song_of,
)
from tests.rtp.wire import rtp as rtp_datagram
from tests.support import of, packets, program, streamtag, titles

WRONG = "rtp.wrong_codebooks"
NOISE = "aevalsrc=random(0)*2-1|random(1)*random(1)-0.5:d=2"
ENCODERS = {
    "low": (NOISE, "-c:a libvorbis -q:a 1"),
    "high": (NOISE, "-c:a libvorbis -q:a 8"),
    "ffmpeg": (NOISE, "-c:a vorbis -strict -2"),
    "padded": ("sine=440:d=2", "-ac 2 -c:a libvorbis -b:a 256k -minrate 256k -maxrate 256k"),
    "telephone": (NOISE, "-ac 1 -ar 8000 -c:a libvorbis"),
    "surround": (NOISE, "-ac 6 -c:a libvorbis"),
    "silence": ("anullsrc=d=2", "-c:a libvorbis"),
}


@pytest.fixture(scope="module")
def encodes(tmp_path_factory):
    def encode(source, options):
        command = [program("ffmpeg"), "-f", "lavfi", "-i", source, *options.split(), "-f", "ogg", "-"]
        return song_of(subprocess.run(command, capture_output=True, check=True).stdout)

    songs = {name: encode(*how) for name, how in ENCODERS.items()}
    wav = tmp_path_factory.mktemp("codebooks") / "noise.wav"
    subprocess.run([program("ffmpeg"), "-f", "lavfi", "-i", NOISE, wav], capture_output=True, check=True)
    managed = "-Q -b 128 -M 32 --advanced-encode-option bit_reservoir_bits=4000 -o -"
    command = [program("oggenc"), *managed.split(), wav]
    return {**songs, "truncated": song_of(subprocess.run(command, capture_output=True, check=True).stdout)}


def codes(events):
    return [problem.code for problem in of(st.Problem, events)]


def known(track, title=""):
    configuration = Configuration(track.identification, bare_comment(comment(title)), track.setup)
    return KnownHeaders(configurations={1: configuration})


def description(track, *lines, port=5004):
    headers = packed_headers({1: (track.identification, b"", track.setup)})
    return sdp(f"a=fmtp:96 configuration={headers}", *lines, port=port)


def without_a_fragment(wire, track, title, index=1):
    at = len(wire)
    del wire.headers(track, title)[at + index]
    return wire.audio(track).after(track)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 20])
def test_every_encoder_fits_its_own_codebooks(encodes, start):
    for name, track in encodes.items():
        events = receive(Wire().audio(track, start), known(track))
        assert (packets(events), codes(events)) == (track.audio[start:], []), name


@pytest.mark.slow
def test_no_encoder_fits_the_codebooks_of_another(encodes):
    for name, track in encodes.items():
        for other, wrong in encodes.items():
            if name != "silence" != other and wrong.setup != track.setup:
                events = receive(Wire().audio(track), known(wrong, "Old"))
                assert (packets(events), titles(events), codes(events)) == ([], [], [WRONG]), (name, other)


def test_a_packet_fits_padded_but_not_lengthened_or_cut():
    checker, packet = FitChecker(STEREO.identification, STEREO.setup, DEFAULT_LIMITS), STEREO.audio[20]
    forms = packet, packet + bytes(50), packet + b"\1", packet[:-3], b"\0", b""
    expected = [Fit.EXACT, Fit.EXACT, Fit.LEFT_OVER, Fit.SHORT, Fit.SILENT, Fit.UNKNOWN]
    assert [checker.check(form) for form in forms] == expected


@pytest.mark.parametrize("index", [0, 1, 2])
@pytest.mark.parametrize("new_sender", [False, True])
def test_a_track_whose_configuration_lacks_a_fragment_is_silence(new_sender, index):
    first = Wire().play(MONO, "One")
    wires = [Wire(ssrc=ssrc, sequence=ssrc * 9000) if new_sender else first for ssrc in (2, 3)]
    without_a_fragment(wires[0], STEREO, "Two", index)
    wires[1].play(MONO, "Three")
    events = receive([*first, 2.0, *wires[0], 2.0, *wires[1]] if new_sender else first)
    assert (packets(events), titles(events)) == (MONO.audio * 2, ["One", "Three"])
    assert codes(events).count(WRONG) == 1
    resumed = of(st.Packet, events)[len(MONO.audio)]
    # The rate of the missing headers is unknown, so the last one stands in for it.
    assert resumed.silence == pytest.approx(STEREO.times[-1] / 22050, abs=0.2)
    assert resumed.position == pytest.approx(MONO.times[-1] / 22050 + resumed.silence)


def test_audio_plays_as_soon_as_its_configuration_is_repeated():
    wire = Wire().audio(STEREO, 0, 50).headers(STEREO, "Right").audio(STEREO, 50)
    events = receive(wire, known(MONO, "Wrong"))
    assert (packets(events), titles(events), codes(events)) == (STEREO.audio[50:], ["Right"], [WRONG])


def test_refused_codebooks_are_used_again_when_they_fit():
    events = receive(Wire().audio(MONO).after(MONO).audio(STEREO), known(STEREO, "Old"))
    played = packets(events)
    assert len(played) > len(STEREO.audio) / 2
    assert (played, titles(events), codes(events)) == (STEREO.audio[-len(played) :], [], [WRONG])


def test_record_does_not_save_the_next_track_under_the_old_title(tmp_path):
    second = without_a_fragment(Wire(ssrc=2, sequence=9), STEREO, "Two")
    (tmp_path / "a.pcap").write_bytes(capture([*Wire().play(STEREO, "One"), *second], step=0.05))
    assert streamtag("record", tmp_path / "a.pcap", tmp_path / "out").returncode == 0
    files = {"One" in path.name: path for path in (tmp_path / "out").rglob("*.ogg")}
    assert [ogg_packets(files[is_first].read_bytes())[3:] for is_first in (True, False)] == [STEREO.audio] * 2


def test_a_steady_stream_is_not_checked(monkeypatch):
    checked, check = [], FitChecker.check
    monkeypatch.setattr(
        FitChecker, "check", lambda self, packet: checked.append(packet) or check(self, packet)
    )
    assert packets(receive(Wire().play(STEREO).play(MONO))) == STEREO.audio + MONO.audio
    assert checked == []
    receive(Wire().audio(STEREO), known(STEREO))
    at_the_start = len(checked)
    receive(Wire().audio(song("vorbis.ogg", 5)), known(STEREO))
    assert len(checked) == 2 * at_the_start > 0


def test_a_lost_vorb_is_silence_until_it_is_repeated():
    wire = Wire("draft-02").play(MONO, "One").audio(STEREO, 0, 60).vorb(STEREO, "Two").audio(STEREO, 60)
    events = receive(wire)
    assert (packets(events), titles(events)) == (MONO.audio + STEREO.audio[60:], ["One", "Two"])
    assert codes(events) == [WRONG]


def test_watch_checks_without_numpy(tmp_path):
    (tmp_path / "a.pcap").write_bytes(capture(Wire().audio(STEREO)))
    (tmp_path / "a.sdp").write_text(description(MONO))
    command = [sys.executable, "-X", "importtime", "-m", "streamtag", "watch", "a.pcap", "--sdp", "a.sdp"]
    result = subprocess.run(command, capture_output=True, cwd=tmp_path, text=True, check=False)
    assert "does not fit the Vorbis codebooks" in result.stdout + result.stderr
    assert "numpy" not in result.stderr


@pytest.mark.slow
@pytest.mark.anyio
@pytest.mark.parametrize("as_target", [True, False])
async def test_the_sdp_is_read_again_at_a_new_sender(port, tmp_path, as_target):
    path = tmp_path / "a.sdp"
    path.write_text(description(MONO, port=port))
    target, options = (path, {}) if as_target else (f"rtp://127.0.0.1:{port}", {"sdp": path})
    with neighbours() as (rtp, rtcp):
        async with receiving(target, port, **options) as events:
            path.write_text(description(STEREO, port=port))
            for each in Wire().audio(STEREO):
                rtp.sendto(each.data, ("127.0.0.1", port))
            rtcp.sendto(Goodbye((SSRC,)).to_bytes(), ("127.0.0.1", port + 1))
    assert (len(pcm(events)), codes(events)) == (2 * STEREO.times[-1], [])


@pytest.mark.slow
@pytest.mark.anyio
@pytest.mark.parametrize(("old_type", "dropped"), [(97, 0), (96, 1)])
async def test_a_new_sender_plays_in_the_format_of_the_rewritten_sdp(port, tmp_path, old_type, dropped):
    path, text = tmp_path / "a.sdp", "c=IN IP4 127.0.0.1\nm=audio {0} RTP/AVP {1}\na=rtpmap:{1} {2}\n"
    path.write_text(text.format(port, old_type, "L24/48000/2"))
    with neighbours() as (sender, rtcp):
        async with receiving(path, port) as events:
            path.write_text(text.format(port, 97, "L16/16000/1"))
            for number in range(20):
                sender.sendto(
                    rtp_datagram(bytes(320), number, 160 * number, payload_type=97), ("127.0.0.1", port)
                )
            rtcp.sendto(Goodbye((SSRC,)).to_bytes(), ("127.0.0.1", port + 1))
    assert [(header.codec, header.sample_rate) for header in of(st.Header, events)] == [("pcm_s16be", 16000)]
    assert (len(pcm(events)), codes(events)) == (160 * (20 - dropped), ["rtp.other_payload_type"] * dropped)


@pytest.mark.slow
@pytest.mark.anyio
async def test_the_sdp_is_read_again_after_a_misfit(port, tmp_path):
    path, wire = tmp_path / "a.sdp", Wire()
    path.write_text(description(MONO, port=port))
    with neighbours() as (rtp, rtcp):
        async with receiving(path, port) as events:
            while not of(st.PcmBlock, events):
                for each in wire.audio(STEREO).after(STEREO):
                    rtp.sendto(each.data, ("127.0.0.1", port))
                wire.clear()
                await until(lambda: codes(events))
                path.write_text(description(STEREO, port=port))
                await anyio.sleep(0.2)
            rtcp.sendto(Goodbye((SSRC,)).to_bytes(), ("127.0.0.1", port + 1))
    assert ([header.channels for header in of(st.Header, events)], codes(events)) == ([2], [WRONG])


@pytest.mark.anyio
@pytest.mark.parametrize(("bandwidth", "reports"), [(800, True), (0, False)])
async def test_the_sdp_can_turn_reports_off(port, tmp_path, monkeypatch, bandwidth, reports):
    monkeypatch.setattr("streamtag.rtp.statistics._SHORTEST_INTERVAL", 0)
    (tmp_path / "a.sdp").write_text(description(STEREO, "b=RS:0", f"b=RR:{bandwidth}", port=port))
    with neighbours() as (rtp, rtcp):
        async with receiving(tmp_path / "a.sdp", port, reconnect=True) as events:
            for each in Wire().audio(STEREO):
                rtp.sendto(each.data, ("127.0.0.1", port))
            await until(lambda: of(st.PcmBlock, events))
        assert bool(waiting(rtcp)) == reports


def test_the_draft_plays_a_datagram_when_it_comes():
    receiver = RtpReceiver(KnownHeaders(), 0.5, ParserSettings())
    *earlier, last = Wire("draft-02", bundle=1).play(STEREO)
    for each in earlier:
        receiver.receive(each, 1.0)
    receiver.advance(1.0)
    receiver.advance(1.6)
    receiver.receive(last, 1.6)
    assert packets(receiver.advance(1.6).events) == STEREO.audio[-1:]
