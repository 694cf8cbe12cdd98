"""Samples from ASF against FFmpeg's, and from Musepack SV7 against mpcdec's."""

import anyio
import numpy as np
import pytest

import streamtag as st
from tests.parsers import peers
from tests.parsers.asf_files import file, packet, payload
from tests.parsers.lossless import musepack_sv7
from tests.stages.test_decode import ONE_BACKEND, decode, ffmpeg, samples
from tests.support import of, pieces, problems, program
from tests.vorbis.audio import assert_close

pytestmark = [pytest.mark.anyio, ONE_BACKEND]


@pytest.mark.parametrize(
    "codec",
    ["wmav1", "wmav2", "libmp3lame", "aac", "ac3", "flac", "pcm_s16le", "pcm_s24le", "adpcm_ms", "libvorbis"],
)
@pytest.mark.slow
async def test_asf_matches_ffmpeg(tmp_path, codec):
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.5", "-ac", 2, "-c:a", codec, path := tmp_path / "a.asf")
    theirs = np.frombuffer(ffmpeg("-i", path, "-f", "f32le", "-"), "<f4").reshape(-1, 2)
    events = await decode(path.read_bytes())
    assert problems(events) == []
    assert_close(samples(events), theirs, 1e-3)


async def test_wma_blocks_follow_one_another():
    data = ffmpeg("-f", "lavfi", "-i", "sine=d=1", "-f", "asf", "-")
    blocks = of(st.PcmBlock, await decode(*pieces(data, 1000)))
    ends = [block.position + block.duration for block in blocks]
    assert [block.position for block in blocks] == pytest.approx([0, *ends[:-1]])
    assert ends[-1] == pytest.approx(1, abs=0.05)


async def test_mp3_frames_that_are_split_between_media_objects():
    mp3 = peers.ffmpeg("-f lavfi -i sine=d=1:r=8000 -write_xing 0 -id3v2_version 0 -f mp3 -")
    data = [packet(payload(part, 100 * number)) for number, part in enumerate(pieces(mp3, 100))]
    events = await decode(file(data, broadcast=True, format_tag=0x55))
    assert problems(events) == []
    assert np.array_equal(samples(events), samples(await decode(mp3)))


@pytest.mark.parametrize("ending", [0, *(1 << 31 | last << 20 for last in (1, 671, 672, 1152))])
async def test_musepack_sv7_matches_mpcdec(tmp_path, ending):
    (tmp_path / "a.mpc").write_bytes(data := musepack_sv7(ending))
    await anyio.run_process([program("mpcdec"), "a.mpc", "a.wav"], cwd=tmp_path)
    theirs = np.frombuffer((tmp_path / "a.wav").read_bytes()[44:], "<i2").reshape(-1, 2) / 32768
    events = await decode(data)
    assert problems(events) == []
    assert np.abs(theirs).max() > 0.05
    assert samples(events).shape == theirs.shape
    assert np.abs(samples(events) - theirs).max() <= 3 / 32768  # FFmpeg's decoder works in fixed point
