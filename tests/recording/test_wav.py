"""Recording the RTP payloads that go into WAV."""

import random
import subprocess

import mutagen
import numpy as np
import pytest

import streamtag as st
from tests.rtp.wire import capture, datagram, replay, rtp
from tests.support import of, program

# The clock's ticks and the bytes in 20 ms.
PAYLOADS = {
    "PCMU/8000": (160, 160),
    "PCMA/8000": (160, 160),
    "G722/8000": (160, 160),
    "L8/8050": (161, 161),
    "L16/16000/2": (320, 1280),
    "L24/2000/6": (40, 720),
}


def recorded(folder, payload, lost=()):
    (ticks, size), noise = PAYLOADS[payload], random.Random(1)
    sent = [datagram(rtp(noise.randbytes(size), number, ticks * number, 5, 97)) for number in range(25)]
    data = capture([each for number, each in enumerate(sent) if number not in lost], step=0.02)
    events = replay(data, st.record(folder), st.decode(), flow=f"5004?payload={payload}")
    [file], blocks = of(st.FileFinished, events), of(st.PcmBlock, events)
    return file, np.concatenate([block.samples for block in blocks])


@pytest.mark.parametrize("payload", PAYLOADS)
def test_the_file_sounds_as_the_stream_did(tmp_path, payload):
    file, expected = recorded(tmp_path, payload)
    command = [program("ffmpeg"), "-v", "error", "-i", file.path, "-f", "f32le", "-"]
    result = subprocess.run(command, capture_output=True, check=True)
    assert (file.path[-4:], file.duration, result.stderr) == (".wav", pytest.approx(0.5), b"")
    assert np.array_equal(np.frombuffer(result.stdout, "<f4"), expected.ravel())
    assert np.array_equal(st.read_audio(file.path, strict=True).samples, expected)
    assert "TXXX:CUT_SHORT" in mutagen.File(file.path).tags


@pytest.mark.parametrize("payload", PAYLOADS)
def test_loss_keeps_time(tmp_path, payload):
    file, expected = recorded(tmp_path, payload, lost=range(10, 15))
    samples = st.read_audio(file.path).samples
    assert samples.shape == expected.shape
    assert np.abs(samples[len(samples) * 14 // 25 : len(samples) * 15 // 25]).max() < 0.02
