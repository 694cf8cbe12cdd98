import struct

import numpy as np
import pytest

import streamtag as st
from streamtag.parsers.mp4.sbr import has_sbr
from tests.parsers.peers import PICTURE, ffmpeg
from tests.parsers.test_mp4 import probe
from tests.support import FIXTURES, collect, fixture, iterate, of, packets, parse, pieces, problems

NAMES = ["stereo.aac", "mono.aac", "parametric.aac"]


async def check_as_ffmpeg_decodes(path):
    data = path.read_bytes()
    events = await collect(st.source(path) | st.decode())
    ours = np.concatenate([block.samples for block in of(st.PcmBlock, events)])
    theirs = np.frombuffer(ffmpeg("", "-i", path, "-vn", "-f", "f32le", "-"), "<f4").reshape(-1, 2)
    found, headers = probe(data), of(st.Header, events + parse(*pieces(data, 50), packets=False))
    assert {(each.sample_rate, each.channels) for each in (found, *headers)} == {(44100, 2)}
    assert (found.duration, problems(events)) == (pytest.approx(len(ours) / 44100, abs=0.001), [])
    assert 0 <= len(theirs) - len(ours) < 4096  # FFmpeg keeps the padding
    np.testing.assert_allclose(ours, theirs[: len(ours)], atol=1e-4)


@pytest.mark.anyio
@pytest.mark.parametrize("name", [*NAMES, "explicit-mono.m4a"])
async def test_the_header_says_what_it_decodes_to(name):
    await check_as_ffmpeg_decodes(FIXTURES / "he-aac" / name)


@pytest.mark.anyio
async def test_in_mpegts(tmp_path):
    ffmpeg("-i", FIXTURES / "he-aac/parametric.aac", "-c", "copy", path := tmp_path / "a.ts")
    await check_as_ffmpeg_decodes(path)


@pytest.mark.anyio
@pytest.mark.parametrize(
    "options",
    [
        "",
        "-movflags faststart",
        f"{PICTURE} -movflags faststart",
        "-movflags empty_moov -bsf:a aac_adtstoasc",
    ],
)
@pytest.mark.slow
async def test_in_mp4_that_describes_only_the_core(options, tmp_path):
    path, source = tmp_path / "a.mp4", FIXTURES / "he-aac/parametric.aac"
    if "empty_moov" in options:  # the configuration must be known before the first frame
        ffmpeg("-i", source, "-c", "copy", source := tmp_path / "plain.m4a")
    ffmpeg("-i", source, *options.split(), "-c:a", "copy", path)
    entry = struct.Struct(">HH4xH2x")
    data = path.read_bytes()
    assert data.count(entry.pack(2, 16, 44100)) == 1
    path.write_bytes(data.replace(entry.pack(2, 16, 44100), entry.pack(1, 16, 22050)))
    await check_as_ffmpeg_decodes(path)


@pytest.mark.parametrize("name", NAMES)
def test_joining_at_any_frame(name):
    frames = packets(parse(fixture(f"he-aac/{name}")))
    rates = {probe(b"".join(frames[first:])).sample_rate for first in range(len(frames) - 4)}
    assert rates == {44100}


@pytest.mark.parametrize("signal", ["anoisesrc=seed=1", "sine=1500", "sine=375", "anullsrc"])
@pytest.mark.parametrize("options", ["-ar 22050 -ac 1 -b:a 16k", "-ar 24000 -ac 2 -b:a 48k"])
def test_plain_aac_at_a_low_rate_is_left_alone(signal, options):
    data = ffmpeg(f"-f lavfi -i {signal} -t 4 {options} -f adts -")
    frames = [frame[7:] for frame in packets(parse(data))]
    assert probe(data).sample_rate == int(options.split()[1])
    assert not any(has_sbr(frames[first : first + 4]) for first in range(len(frames)))


@pytest.mark.anyio
@pytest.mark.parametrize("m4a", [False, True])
async def test_recording(m4a, tmp_path):
    data = fixture("he-aac/parametric.aac")
    await collect(st.source(iterate([data])) | st.record(tmp_path, m4a=m4a))
    (path,) = (path for path in tmp_path.rglob("*") if path.is_file())
    assert probe(path.read_bytes()).duration == pytest.approx(probe(data).duration)
    await check_as_ffmpeg_decodes(path)
