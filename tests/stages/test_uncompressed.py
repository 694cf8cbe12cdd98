"""Our conversion of every uncompressed codec, against FFmpeg's."""

import random
import subprocess

import numpy as np
import pytest

import streamtag as st
from streamtag.pcm.uncompressed import UncompressedDecoder
from tests.support import pieces, program

INTEGERS = [f"{kind}{bits}{order}" for kind in "su" for bits in (16, 24, 32) for order in ("le", "be")]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["s8", "u8", "alaw", "mulaw", *INTEGERS, "f32le", "f32be", "f64le", "f64be"])
def test_samples_equal_ffmpegs(name):
    data = bytes(range(256)) * 3 + random.Random(name).randbytes(768)
    if name.startswith("f"):
        data = (
            np.linspace(-1.5, 1.5, 200)
            .astype(f"{'<' if 'le' in name else '>'}f{int(name[1:3]) // 8}")
            .tobytes()
        )
    command = [program("ffmpeg"), "-v", "error", "-f", name, "-ac", "2", "-i", "-", "-f", "f32le", "-"]
    theirs = np.frombuffer(subprocess.run(command, input=data, capture_output=True, check=True).stdout, "<f4")
    decoder = UncompressedDecoder(st.Header("raw", f"pcm_{name}", 8000, 2))
    blocks = [block for piece in pieces(data, 101) for block in decoder.decode([st.Packet(piece)])]
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), theirs.reshape(-1, 2))


def test_packets_are_trimmed():
    decoder = UncompressedDecoder(st.Header("raw", "pcm_s8", 8000, 1))
    (block,) = decoder.decode([st.Packet(b"\1\2\3", trim_start=2), st.Packet(b"\4\5\6", trim_end=1)])
    assert (128 * block.samples[:, 0]).tolist() == [3, 4, 5]
