"""Opus and the sample formats, live from FFmpeg and GStreamer, on a clean network and on a bad one."""

import random
import subprocess

import anyio
import numpy as np
import pytest

import streamtag as st
from streamtag.rtp import Goodbye, RtpPacket
from tests.rtp.loopback import neighbours, pcm, port_of, receiving, waiting
from tests.rtp.wire import capture, datagram, replay
from tests.support import of, problems, program

pytestmark = [pytest.mark.anyio, pytest.mark.slow]
SSRC = 1234
# FFmpeg's encoder, the rate and channels, and `payload=` unless the type is static.
FORMATS = {
    "PCMU": ("pcm_mulaw", 8000, 1, None),
    "PCMA": ("pcm_alaw", 8000, 1, None),
    "G722": ("g722", 16000, 1, None),
    "L8": ("pcm_u8", 22050, 1, "L8/22050"),
    "L16 static": ("pcm_s16be", 44100, 2, None),
    "L16": ("pcm_s16be", 16000, 1, "L16/16000/1"),
    "L24": ("pcm_s24be", 8000, 8, "L24/8000/8"),
    "Opus mono": ("libopus", 48000, 1, "opus"),
    "Opus stereo": ("libopus", 48000, 2, "opus/48000/2"),
}


@pytest.fixture
def anyio_backend():
    return "asyncio"


def ffmpeg(*arguments):
    return [program("ffmpeg"), "-v", "error", *map(str, arguments)]


def encoded(name, folder):
    """A file of the format, and FFmpeg's own samples from it."""
    codec, rate, channels, _ = FORMATS[name]
    tones = "|".join(f"0.4*sin({2000 + 700 * channel}*t)" for channel in range(channels))
    path = folder / "audio.nut"
    subprocess.run(
        ffmpeg("-f", "lavfi", "-i", f"aevalsrc={tones}:s={rate}:d=1", "-c", codec, path), check=True
    )
    decoded = subprocess.check_output(ffmpeg("-i", path, "-f", "f32le", "-"))
    return path, np.frombuffer(decoded, "<f4")


async def send(path, port):
    address = f"rtp://127.0.0.1:{port}?localaddr=127.0.0.1&pkt_size=700"
    await anyio.run_process(
        ffmpeg("-readrate", 4, "-i", path, "-c", "copy", "-ssrc", SSRC, "-f", "rtp", address)
    )


def forward(datagrams, port):
    with neighbours() as (each, _):
        for data in (*datagrams, Goodbye((SSRC,)).to_bytes()):
            each.sendto(data, ("127.0.0.1", port))


async def sent_by(sender):
    """The datagrams of a sender, which is called with a port."""
    datagrams = []
    with neighbours() as (rtp, _):

        async def drain():
            while True:
                await anyio.wait_readable(rtp)
                datagrams.extend(waiting(rtp))

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(drain)
            await sender(port_of(rtp))
            tasks.cancel_scope.cancel()
        return datagrams + waiting(rtp)


def named(url, name):
    return f"{url}?payload={FORMATS[name][3]}" if FORMATS[name][3] else url


@pytest.mark.parametrize("name", FORMATS)
async def test_from_ffmpeg(name, url, port, tmp_path):
    path, expected = encoded(name, tmp_path)
    async with receiving(named(url, name), port) as events:
        await send(path, port)
        forward([], port)
    (header,) = of(st.Header, events)
    assert (header.sample_rate, header.channels, problems(events)) == (*FORMATS[name][1:3], [])
    # RTP does not say how much of Opus's start to skip. Versions of its decoder differ a little.
    tolerance = 2e-3 if header.codec == "opus" else 0
    np.testing.assert_allclose(pcm(events)[-len(expected) :], expected, rtol=0, atol=tolerance)
    assert len(pcm(events)) - len(expected) <= 312 * header.channels * (header.codec == "opus")


@pytest.mark.parametrize("name", FORMATS)
async def test_from_ffmpeg_with_loss_and_reordering(name, url, port, tmp_path):
    path, _ = encoded(name, tmp_path)
    datagrams, rng = await sent_by(lambda port: send(path, port)), random.Random(5)
    lost = rng.sample(range(3, len(datagrams) - 1), 3)
    order = sorted(set(range(len(datagrams))) - set(lost), key=lambda index: index + rng.uniform(0, 4))
    async with receiving(named(url, name), port) as whole:
        forward(datagrams, port)
    async with receiving(named(url, name), port) as events:
        forward([datagrams[index] for index in order], port)
    samples, expected = pcm(events), pcm(whole)
    assert (len(samples), set(problems(events))) == (len(expected), {"lost"})
    if FORMATS[name][0].startswith("pcm"):
        assert np.all((samples == expected) | (samples == 0))
        assert 0 < np.mean(samples != expected) < 0.4
    else:  # a decoder with a memory needs a moment after each loss
        assert np.median(abs(samples - expected)) < 0.05


async def gstreamer(pipeline, port):
    sink = f"ssrc={SSRC} ! udpsink host=127.0.0.1 port={port}"
    await anyio.run_process([program("gst-launch-1.0"), "-q", *f"{pipeline} {sink}".split()])


async def test_aes67_from_gstreamer(url, port):
    source = (
        "audiotestsrc num-buffers=50 samplesperbuffer=480 ! audio/x-raw,rate=48000,channels=2,format=S24BE"
    )
    async with receiving(f"{url}?payload=L24/48000/2", port, latency=0.2) as events:
        await gstreamer(f"{source} ! rtpL24pay min-ptime=1000000 max-ptime=1000000", port)
        forward([], port)
    tone = 0.8 * np.sin(2 * np.pi * 440 * np.arange(1, 24001) / 48000)
    np.testing.assert_allclose(pcm(events)[::2], tone, rtol=0, atol=1e-3)
    assert problems(events) == []


async def test_opus_with_dtx_from_gstreamer_keeps_time_and_is_recorded(tmp_path):
    ticks = "audiotestsrc wave=ticks tick-interval=1000000000 num-buffers=105 samplesperbuffer=960"
    pipeline = f"{ticks} ! audio/x-raw,rate=48000 ! opusenc dtx=true audio-type=voice ! rtpopuspay dtx=true"
    datagrams = await sent_by(lambda port: gstreamer(pipeline, port))
    first, last = (RtpPacket.from_bytes(datagrams[index]).timestamp for index in (0, -1))
    seconds = (last - first) % 2**32 / 48000 + 0.02
    assert len(datagrams) * 0.02 < 0.7 * seconds, "the sender left nothing out"
    sdp = tmp_path / "opus.sdp"
    sdp.write_text("m=audio 5004 RTP/AVP 96\na=rtpmap:96 OPUS/48000/2\n")
    data = capture(map(datagram, datagrams), step=0.4)
    events = await anyio.to_thread.run_sync(lambda: replay(data, st.decode(), sdp=sdp))
    assert (len(pcm(events)) / 48000, problems(events)) == (pytest.approx(seconds, abs=0.01), [])
    events = await anyio.to_thread.run_sync(lambda: replay(data, st.record(tmp_path / "out"), sdp=sdp))
    (file,) = of(st.FileFinished, events)
    assert (file.path.endswith(".opus"), file.duration) == (True, pytest.approx(seconds, abs=0.01))
