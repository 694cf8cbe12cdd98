"""The WAV sink."""

import asyncio
import itertools
import json
import os
import wave

import anyio
import anyio.lowlevel
import numpy as np
import pytest

import streamtag as st
from streamtag.pcm import wav
from streamtag.pcm.layout import Layout
from tests.stages.test_decode import ONE_BACKEND, given
from tests.support import collect, of, program
from tests.vorbis.audio import signal

pytestmark = pytest.mark.anyio
HEADER = st.Header("ogg", "vorbis", 8000, 1)


def block(rate=8000, channels=1, frames=100):
    return st.PcmBlock(signal(rate, channels, frames), rate)


def shape(path):
    """Rate, channels and frames, of a file whose sizes must be true."""
    with wave.open(str(path)) as file:
        assert os.path.getsize(path) == 44 + 2 * file.getnchannels() * file.getnframes()
        return file.getframerate(), file.getnchannels(), file.getnframes()


@ONE_BACKEND
@pytest.mark.parametrize(
    ("format", "channels", "layout"),
    [
        *[("s16", 1, None), ("f32", 2, None), ("s16", 3, "3.0"), ("f32", 4, "quad"), ("s16", 5, "5.0")],
        *[("f32", 6, "5.1"), ("s16", 7, "6.1"), ("s16", 8, "7.1"), ("f32", 11, None)],
    ],
)
async def test_other_programs_read_it(tmp_path, format, channels, layout):
    path, audio = tmp_path / "a.wav", block(48000, channels)
    await (given([audio], [audio]) | st.write_wav(path, format=format)).run()
    probe = await anyio.run_process([program("ffprobe"), "-v", "error", "-show_streams", "-of", "json", path])
    (stream,) = json.loads(probe.stdout)["streams"]
    assert (stream["codec_name"], stream["sample_rate"]) == (f"pcm_{format}le", "48000")
    assert (stream["channels"], stream["duration_ts"]) == (channels, 200)
    assert not layout or stream["channel_layout"] == layout
    sox = await anyio.run_process([program("sox"), path, "-t", "f32", "-"])
    read = np.frombuffer(sox.stdout, np.float32)
    assert np.abs(read - np.tile(audio.samples.ravel(), 2)).max() < (2e-5 if format == "s16" else 1e-7)


def test_only_s16_clips():
    samples = np.array([[-3], [-1], [0.6 / 32768], [1], [1e30]], np.float32)
    assert list(np.frombuffer(wav.encode(samples, "s16"), "<i2")) == [-32768, -32768, 1, 32767, 32767]
    assert wav.encode(samples, "f32") == samples.astype("<f4").tobytes()


def test_a_frame_cut_short_is_not_counted():
    assert wav.header(Layout(8000, 2), "s16", 403) == wav.header(Layout(8000, 2), "s16", 400)


async def test_a_change_of_format_goes_on_in_a_numbered_file(tmp_path):
    (tmp_path / "a-2.wav").write_text("kept")
    items = [HEADER, block(), HEADER, block(), block(channels=2), block(rate=11025, channels=2)]
    events = await collect(given(items) | st.write_wav(tmp_path / "a.wav"))
    assert [event for event in events if event.type != "file_started"] == items
    assert [
        (os.path.basename(file.path), shape(file.path), file.reason) for file in of(st.FileStarted, events)
    ] == [
        ("a.wav", (8000, 1, 200), None),
        ("a-3.wav", (8000, 2, 100), "the audio changes to 8000 Hz, 2 channels"),
        ("a-4.wav", (11025, 2, 100), "the audio changes to 11025 Hz, 2 channels"),
    ]
    assert (tmp_path / "a-2.wav").read_text() == "kept"


async def test_so_does_a_full_file(tmp_path, monkeypatch):
    monkeypatch.setattr(wav, "MOST_DATA", 500)
    events = await collect(given([block()] * 3) | st.write_wav(tmp_path / "a.wav"))
    assert [shape(file.path)[2] for file in of(st.FileStarted, events)] == [200, 100]


async def test_only_a_sound_stream_without_samples_gives_an_empty_file(tmp_path):
    path = tmp_path / "a.wav"
    for events in [], [HEADER, st.Problem("damaged", "")]:
        await (given(events) | st.write_wav(path)).run()
        assert not path.exists()
    await (given([HEADER]) | st.write_wav(path)).run()
    assert shape(path) == (8000, 1, 0)


async def test_errors(tmp_path):
    with pytest.raises(ValueError, match="s16 or f32"):
        st.write_wav("a.wav", format="s24")
    with pytest.raises(st.TransportError, match="cannot write"):
        await (given([block()]) | st.write_wav(tmp_path / "missing" / "a.wav")).run()


@pytest.mark.parametrize(
    ("anyio_backend", "native"), [("asyncio", False), ("asyncio", True), ("trio", False)]
)
async def test_cancellation_at_any_turn_leaves_a_valid_file_and_nothing_open(tmp_path, native):
    descriptors = len(os.listdir("/dev/fd"))
    for turns in itertools.chain(range(12), range(12, 200, 17)):
        path = tmp_path / f"{turns}.wav"
        run = (given([block()] * 1000) | st.write_wav(path)).run
        async with anyio.create_task_group() as tasks:
            task = asyncio.ensure_future(run()) if native else tasks.start_soon(run)
            for _ in range(turns):
                await anyio.lowlevel.checkpoint()
            if native:
                task.cancel()
                await asyncio.wait([task])
            tasks.cancel_scope.cancel()
        assert not path.exists() or shape(path)[2] in range(0, 100_000, 100)
        assert len(os.listdir("/dev/fd")) == descriptors


@pytest.mark.parametrize(("rate", "channels"), [(8000, 40000), (1 << 32, 1)])
async def test_a_layout_that_wav_cannot_hold(tmp_path, rate, channels):
    samples = st.PcmBlock(np.zeros((1, channels), np.float32), rate)
    with pytest.raises(st.FormatError, match="cannot hold"):
        await collect(given([samples]) | st.write_wav(tmp_path / "a.wav"))
    assert not (tmp_path / "a.wav").exists()
