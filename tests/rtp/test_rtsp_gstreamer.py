"""RTSP from GStreamer's server."""

import functools
import json
import logging
import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import anyio
import numpy as np
import pytest
import trustme

import streamtag as st
from tests.builders import ogg_packets
from tests.rtp.loopback import pcm, process
from tests.support import FIXTURES, PATIENCE, collect, fixture, json_lines, of, packets, streamtag

pytestmark = [pytest.mark.slow, pytest.mark.anyio]

PYTHON = "/usr/bin/python3"
TONE = "audiotestsrc is-live=true freq=440 ! audioconvert"
VORBIS = f"{TONE} ! vorbisenc ! rtpvorbispay name=pay0"
VIDEO = "videotestsrc is-live=true ! video/x-raw,format=I420,width=64,height=48 ! rtpvrawpay name=pay0"
RECORDING = f"filesrc location={FIXTURES / 'vorbis.ogg'} ! oggdemux ! vorbisparse ! rtpvorbispay name=pay0"


@functools.cache
def is_installed():
    check = [PYTHON, "-c", "import gi; gi.require_version('GstRtspServer', '1.0')"]
    return os.path.exists(PYTHON) and subprocess.run(check, capture_output=True).returncode == 0


@contextmanager
def serving(port, launch=VORBIS, **options):
    if not is_installed():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("GStreamer's RTSP server is not installed")
    script = Path(__file__).with_name("gst_rtsp_server.py")
    with process(PYTHON, "-I", script, json.dumps({"port": port, "launch": launch, **options})) as server:
        assert server.stdout.readline() == b"ready\n", server.stderr.read()
        yield f"rtsp://127.0.0.1:{port}/live"


async def assert_plays_tone(url, **options):
    events = []
    with anyio.fail_after(PATIENCE):
        async with (st.source(url, latency=0.1, **options) | st.decode()).open() as items:
            async for event in items:
                events.append(event)
                if isinstance(event, st.PcmBlock) and len(pcm(events)) > event.sample_rate / 2:
                    break
    samples = pcm(events)
    peak = np.abs(np.fft.rfft(samples)).argmax() * event.sample_rate / len(samples)
    assert peak == pytest.approx(440, abs=3)
    assert [each.live for each in of(st.Connected, events)] == [True]
    assert not of(st.Problem | st.Disconnected, events)
    return events


@pytest.mark.parametrize(
    ("only", "fragment", "used"),
    [
        (None, "", "TCP"),
        (None, "#transport=udp", "UDP"),
        ("UDP", "", "UDP"),
        ("TCP", "#transport=udp,tcp", "TCP"),
    ],
)
async def test_transports_with_video_beside_the_audio(port, caplog, only, fragment, used):
    caplog.set_level(logging.INFO)
    with serving(port, f"{VIDEO} {VORBIS.replace('pay0', 'pay1')}", only=only) as url:
        await assert_plays_tone(url + "?channel=1" + fragment)
    assert f"playing {url}?channel=*** over {used}" in caplog.text


@pytest.mark.parametrize("login", ["basic", "digest"])
async def test_logins(port, caplog, login):
    caplog.set_level(logging.DEBUG)
    with serving(port, login=login, password="s3cr#t") as url:
        events = await assert_plays_tone(url.replace("//", "//admin:s3cr%23t@"))
        await assert_plays_tone(url, auth=("admin", "s3cr#t"))
        with pytest.raises(st.HttpError) as caught:
            await st.source(url.replace("//", "//admin:s3cr@")).run()
    assert caught.value.status == 401
    assert "s3cr" not in f"{events} {caught.value} {caplog.text}"


async def test_tls(port, tmp_path):
    authority, ca, pem = trustme.CA(), tmp_path / "ca.pem", tmp_path / "server.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    with serving(port, pem=str(pem)) as url:
        url = url.replace("rtsp:", "rtsps:")
        await assert_plays_tone(url, ca_file=ca)
        await assert_plays_tone(url + "#transport=udp", insecure=True)
        with pytest.raises(st.TransportError, match="not trusted"):
            await st.source(url).run()


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_a_restart(port, transport):
    events = []
    with ExitStack() as running, anyio.fail_after(2 * PATIENCE):
        url = running.enter_context(serving(port))
        source = st.source(f"{url}#transport={transport}", reconnect=st.Backoff(0.1, 0.2), latency=0.1)
        async with source.open() as items:
            async for event in items:
                events.append(event)
                if isinstance(event, st.Packet) and len(of(st.Header, events)) == 2:
                    break
                if isinstance(event, st.Packet) and len(packets(events)) == 20:
                    running.close()
                if isinstance(event, st.Disconnected) and len(of(st.Disconnected, events)) == 2:
                    running.enter_context(serving(port))
    kinds = [event.type for event in of(st.Connected | st.Disconnected, events)]
    assert kinds == ["connected", "disconnected", "disconnected", "connected"]
    first, second = of(st.Header, events)
    assert second.position > first.position


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_a_recording_ends(port, transport):
    with serving(port, RECORDING) as url, anyio.fail_after(PATIENCE):
        events = await collect(st.source(f"{url}#transport={transport}"))
    sent, received = ogg_packets(fixture("vorbis.ogg"))[3:], packets(events)
    assert received == sent[: len(received)]
    assert len(received) >= len(sent) - 15  # GStreamer never sends its last, unfilled payload
    assert (events[0].live, events[-1].complete) == (False, True)


def test_commands(port, tmp_path):
    with serving(port, RECORDING) as url:
        assert json_lines(streamtag("probe", "--json", url).stdout)[0]["codec"] == "vorbis"
        assert streamtag("decode", url, "-o", tmp_path / "out.wav").returncode == 0
        assert streamtag("record", url, tmp_path / "tracks").returncode == 0
    assert st.probe_file(tmp_path / "out.wav").duration > 1
    assert [st.probe_file(path).codec for path in tmp_path.rglob("*.ogg")] == ["vorbis"]


@pytest.mark.parametrize(
    "payloader",
    [
        "mulawenc ! rtppcmupay",
        "alawenc ! rtppcmapay",
        "rtpL16pay",
        "opusenc ! rtpopuspay",
        "avenc_aac ! rtpmp4gpay",
    ],
)
async def test_other_payloads(port, payloader):
    with serving(port, f"{TONE} ! audio/x-raw,channels=1 ! {payloader} name=pay0") as url:
        await assert_plays_tone(url)
