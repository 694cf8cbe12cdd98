import io

import numpy as np
import pytest
import soundfile
import soxr

import streamtag as st
from tests.builders import id3
from tests.support import FIXTURES, fixture, streamtag

FLAC = FIXTURES / "tagged.flac"


@pytest.mark.parametrize("make", [lambda: FLAC, FLAC.read_bytes, lambda: io.BytesIO(FLAC.read_bytes())])
def test_the_samples_are_those_of_soundfile(make):
    expected, rate = soundfile.read(FLAC, dtype="float32", always_2d=True)
    block = st.read_audio(make())
    assert (block.sample_rate, block.samples.dtype, block.samples.flags.writeable) == (rate, np.float32, True)
    assert np.array_equal(block.samples, expected)


def test_rate_and_mono():
    whole = st.read_audio(FIXTURES / "vorbis.ogg")
    block = st.read_audio(FIXTURES / "vorbis.ogg", sample_rate=16_000, mono=True)
    assert (block.samples.shape, block.duration) == ((32_000, 1), 2)
    expected = soxr.resample(whole.samples.mean(axis=1), whole.sample_rate, 16_000)
    assert block.samples[:, 0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.anyio
async def test_it_works_where_a_loop_is_running():
    assert st.read_audio(fixture("vorbis.ogg")).duration == 2


def test_a_change_of_format_needs_the_arguments_that_it_names():
    first, second = fixture("vorbis.ogg"), fixture("vorbis-mono.ogg")
    with pytest.raises(st.FormatError, match="give sample_rate= and mono=True"):
        st.read_audio(first + second)
    joined = st.read_audio(first + second, sample_rate=8000, mono=True)
    assert joined.duration == pytest.approx(2 + st.read_audio(second).duration, abs=1e-3)


def test_damage_is_a_warning_or_an_error(caplog):
    cut = fixture("vorbis.ogg")[:-100]
    assert 0 < st.read_audio(cut).duration < 2
    assert [record.levelname for record in caplog.records] == ["WARNING"]
    with pytest.raises(st.ProblemError) as caught:
        st.read_audio(cut, strict=True)
    assert caught.value.problem.kind == "truncated"


@pytest.mark.parametrize("data", [b"", b"notes", id3(TIT2="One"), fixture("vorbis.ogg")[:200]])
def test_it_never_returns_nothing(data):
    with pytest.raises(st.FormatError):
        st.read_audio(data)


@pytest.mark.parametrize("limit", [{"decoded_seconds": 1}, {"decoded_bytes": 100_000}])
def test_limits(limit):
    with pytest.raises(st.LimitError, match=next(iter(limit))):
        st.read_audio(FIXTURES / "vorbis.ogg", limits=st.Limits(**limit))


def test_a_playlist_is_followed_only_when_asked(tmp_path):
    (path := tmp_path / "upload").write_text(f"#EXTM3U\n{FIXTURES / 'vorbis.ogg'}\n")
    with pytest.raises(st.FormatError, match="playlist"):
        st.read_audio(path)
    assert st.read_audio(path, follow_playlists=True).duration == 2


def test_the_decode_command_converts_in_the_same_way(tmp_path):
    (path := tmp_path / "chain.ogg").write_bytes(fixture("vorbis.ogg") + fixture("vorbis-mono.ogg"))
    result = streamtag(
        "decode", path, "-o", tmp_path / "out.wav", "--rate", 16_000, "--mono", "--format", "f32"
    )
    samples, rate = soundfile.read(tmp_path / "out.wav", dtype="float32", always_2d=True)
    assert (result.returncode, rate) == (0, 16_000)
    assert np.array_equal(samples, st.read_audio(path, sample_rate=16_000, mono=True).samples)
