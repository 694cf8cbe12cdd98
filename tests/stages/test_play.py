"""`play` and its command, into the null sinks of a private PulseAudio server."""

import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import anyio
import numpy as np
import pytest
import soundfile

import streamtag as st
from streamtag.testing import Station
from tests import pulseaudio
from tests.pulseaudio import RATE, recording, running, wait_until
from tests.support import FIXTURES, PATIENCE, STREAMTAG, iterate, of, streamtag

pytestmark = pytest.mark.slow
SONG = FIXTURES / "vorbis.ogg"


@pytest.fixture(autouse=True)
def folder(monkeypatch):
    with tempfile.TemporaryDirectory() as name:  # short enough for a socket's path
        pulseaudio.isolate(Path(name), monkeypatch)
        yield Path(name)


@pytest.fixture
def server(folder):
    with pulseaudio.server(folder) as process:
        yield process


def sounding(samples, threshold=0.0):
    loud = np.flatnonzero(np.abs(samples).max(axis=1) > threshold)
    return samples[loud[0] : loud[-1] + 1]


def tone(hertz, rate, channels, position):
    wave = 0.5 * np.sin(2 * np.pi * hertz * np.arange(rate) / rate)
    return st.PcmBlock(np.tile(wave[:, None], channels).astype(np.float32), rate, position)


def test_a_file_is_played_sample_for_sample_on_the_named_device(server, folder):
    noise = np.random.default_rng(1).uniform(-0.5, 0.5, (2 * RATE + 17, 2)).astype(np.float32)
    soundfile.write(folder / "noise.wav", noise, RATE, "FLOAT")
    with recording(folder / "heard", "Headphones") as heard:
        result = streamtag("play", folder / "noise.wav", "--device", "headph")
        assert (result.returncode, result.stderr) == (0, b"")
        assert np.array_equal(sounding(heard()), noise)


@pytest.mark.anyio
async def test_rates_and_channels_change_and_a_track_comes_when_it_is_heard(server, folder):
    track = st.Track("A", "B", position=2.0)
    events = [tone(440, 44_100, 2, 0.0), tone(1000, 8000, 1, 1.0), track, tone(3000, 96_000, 6, 2.0)]
    with recording(folder / "heard") as heard:
        async with (st.from_events(lambda: iterate(events)) | st.play("Speakers")).open() as played:
            sizes = {type(event): (folder / "heard").stat().st_size async for event in played}
        samples = heard()
    sound = sounding(samples, 0.01)
    assert len(sound) == pytest.approx(3 * RATE, abs=50)
    for second, hertz in enumerate([440, 1000, 3000]):
        spectrum = np.abs(np.fft.rfft(sound[second * RATE :][:RATE], RATE, axis=0))
        assert list(spectrum.argmax(axis=0)) == [hertz, hertz]
        assert spectrum.max() == pytest.approx(RATE / 4, rel=0.02)
    assert len(sounding(samples[: sizes[st.Track] // 8], 0.01)) / RATE == pytest.approx(2, abs=0.5)


@pytest.mark.anyio
async def test_an_error_comes_after_the_audio_before_it(server, folder):
    async def events():
        yield tone(440, RATE, 2, 0.0)
        raise st.TransportError("cut")

    with recording(folder / "heard") as heard:
        with pytest.raises(st.TransportError, match="cut"):
            await (st.from_events(events) | st.play("Speakers")).run()
        assert len(sounding(heard())) == RATE - 1


@pytest.mark.anyio
async def test_a_live_source_stalls_and_loses_audio_without_a_click(server, folder):
    def steady(level, seconds, position):
        return st.PcmBlock(np.full((round(seconds * RATE), 2), level, np.float32), RATE, position)

    ran_dry = anyio.Event()

    async def events():
        for event in st.Connected("rtp://"), steady(0.5, 0.5, 0), steady(0, 0.1, 0.5), steady(0.5, 0.5, 0.6):
            yield event
        await ran_dry.wait()
        yield steady(0.5, 1, 1.1)
        yield steady(0, 0.1, 2.1)

    with recording(folder / "heard") as heard:
        async with (st.from_events(events) | st.play("Speakers") | st.only(st.Problem)).open() as problems:
            async for problem in problems:
                assert problem.code == "play.buffer_empty"
                ran_dry.set()
        samples = heard()[:, 0]
    assert np.abs(np.diff(samples)).max() < 0.01
    assert samples.sum() / 0.5 / RATE == pytest.approx(2, abs=0.02)


@pytest.mark.anyio
async def test_it_needs_decode_and_one_source(server):
    with pytest.raises(st.FormatError, match="decode"):
        await (st.source(SONG) | st.play()).run()
    short = st.from_events(lambda: iterate([st.PcmBlock(np.zeros((10, 2), np.float32), RATE)]))
    assert len(of(st.PcmBlock, await (short | st.play()).collect())) == 1
    with pytest.raises(st.FormatError, match="one source"):
        await (st.merge(short, short) | st.play()).run()


def test_a_station_shows_its_track_until_ctrl_c(server):
    with Station(["A - B"]) as station:
        command = [*STREAMTAG, "play", station.url]
        with running(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as player:
            assert player.stdout.readline().endswith(b"  A - B\n")
            player.send_signal(signal.SIGINT)
            assert player.wait(PATIENCE) == 130
            assert [line[:9] for line in player.stderr] == [b"connected"]


def test_a_device_that_goes_away_is_an_error(server, folder):
    soundfile.write(folder / "long.wav", np.full(8000 * 100, 0.1), 8000)
    command = [*STREAMTAG, "play", folder / "long.wav", "--device", "Speakers"]
    with recording(folder / "heard") as heard, running(command, stderr=subprocess.PIPE) as player:
        wait_until(lambda: heard().any())
        server.kill()
        assert player.wait(PATIENCE) == 1
        assert player.stderr.read() == b"streamtag: the sound device has gone away\n"


@pytest.mark.parametrize(("name", "count"), [("hdmi", "no"), ("ea", "more than one")])
def test_a_wrong_name_lists_the_devices(server, name, count):
    result = streamtag("play", SONG, "--device", name)
    assert result.returncode == 1
    assert result.stderr.decode() == (
        f"streamtag: {count} sound device matches '{name}'; the devices are 'Speakers', 'Headphones'\n"
    )


def test_no_device_is_an_error_with_or_without_a_server(folder):
    results = [streamtag("play", SONG)]
    with pulseaudio.server(folder, sinks=()):
        results.append(streamtag("play", SONG))
    for result in results:
        assert (result.returncode, result.stderr) == (1, b"streamtag: there is no sound device\n")


def test_alsa_with_plug_ins_and_no_card_has_no_device(folder):
    plug_in = 'pcm.converter { type plug slave.pcm "missing" hint { show on description "Converter" } }'
    (folder / "alsa.conf").write_text(plug_in)
    result = streamtag("play", SONG)
    assert result.returncode == 1
    assert result.stderr.startswith(b"streamtag: there is no sound device")


def test_a_missing_extra_is_named():
    code = "import sys; sys.modules['miniaudio'] = None; from streamtag.cli import main; main()"
    result = subprocess.run([sys.executable, "-c", code, "play", SONG], capture_output=True, timeout=PATIENCE)
    assert result.returncode == 1
    assert result.stderr.endswith(b"install the extra streamtag[play]\n")


@pytest.mark.parametrize("seconds", [0, -1, 11, float("nan")])
def test_a_bad_buffer_is_refused(seconds):
    with pytest.raises(ValueError, match="buffer"):
        st.play(buffer=seconds)
