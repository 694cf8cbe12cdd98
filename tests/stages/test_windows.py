import subprocess
import sys
from itertools import chain

import numpy as np
import pytest
import soxr

import streamtag as st
from tests.stages.pcm import blocks, noise, through
from tests.support import FIXTURES, ROOT, fixture, of
from tests.test_examples import python

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize("size", [33, 8000, 10**6])
@pytest.mark.parametrize(
    ("seconds", "options", "starts"),
    [
        (2.5, {}, [0, 1, 2]),
        (2, {}, [0, 1]),
        (0.25, {}, [0]),
        (2.5, {"last": "drop"}, [0, 1]),
        (2.5, {"last": "short"}, [0, 1, 2]),
        (2, {"hop": 0.5}, [0, 0.5, 1]),
        (2.25, {"hop": 0.5}, [0, 0.5, 1, 1.5]),
        (4.25, {"hop": 1.5}, [0, 1.5, 3]),
        (4.75, {"hop": 1.5}, [0, 1.5, 3, 4.5]),
    ],
)
async def test_windows(seconds, options, starts, size):
    samples = noise(seconds)
    windows = await through(st.windows(1, **options), blocks(samples, size, position=7))
    if options.get("last") != "short":
        samples = np.pad(samples, ((0, 8000), (0, 0)))
    assert windows == [st.PcmBlock(samples[int(at * 8000) :][:8000], 8000, 7 + at) for at in starts]
    assert all(window.samples.flags.owndata and window.samples.flags.c_contiguous for window in windows)


@pytest.mark.parametrize(
    "weights", [[1], [0.5, 0.5], [0.2071, 0.2071, 0.2929, 0, 0.1464, 0.1464], [0.1] * 10], ids=len
)
async def test_mixing(weights):
    given = blocks(np.eye(len(weights), dtype=np.float32))
    [window] = await through(st.windows(1, mono=True, last="short"), given)
    assert window.samples[:, 0] == pytest.approx(weights, abs=1e-4)


@pytest.mark.parametrize("rate", [8000, 22050, 44100, 48000])
async def test_resampling_is_seamless_for_any_size_of_block(rate):
    samples = noise(2, rate=rate)
    stage = st.windows(0.5, sample_rate=16000)
    whole, *others = [await through(stage, blocks(samples, size, rate)) for size in (10**6, 31, 1152)]
    assert others == [whole, whole]
    joined = np.concatenate([window.samples for window in whole])
    np.testing.assert_allclose(joined, soxr.resample(samples, rate, 16000), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"sample_rate": 16000, "mono": True}, [(0, 16000, 1), (1, 16000, 1), (2, 16000, 1)]),
        ({}, [(0, 8000, 2), (1, 8000, 2), (1.5, 44100, 1), (2.5, 44100, 1)]),
    ],
)
async def test_a_change_of_format(options, expected):
    given = blocks(noise(1.5)) + blocks(noise(1.5, rate=44100, channels=1), rate=44100, position=1.5)
    windows = await through(st.windows(1, **options), given)
    assert [(window.position, *window.samples.shape) for window in windows] == expected


async def test_a_gap_starts_afresh():
    windows = await through(st.windows(1), blocks(noise(0.5)) + blocks(noise(2), position=10))
    assert [window.position for window in windows] == [0, 10, 11]


@pytest.mark.parametrize("size", [100, 10**6])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ["A", 0, 1, "B", 2]),
        ({"hop": 0.5, "sample_rate": 16000}, ["A", 0, 0.5, 1, "B", 1.5, 2]),
        ({"split_tracks": True}, ["A", 0, 1, "B", 1.5, 2.5]),
    ],
)
async def test_a_track_comes_before_the_windows_that_start_in_it(options, expected, size):
    given = [st.Track(None, "A"), *blocks(noise(1.5), size)]
    given += [st.Track(None, "B", position=1.5), *blocks(noise(1.5), size, position=1.5)]
    events = await through(st.windows(1, **options), given)
    assert [getattr(event, "title", event.position) for event in events] == expected


async def test_sources_are_kept_apart():
    one, other = blocks(noise(1), 10**3, source="a"), blocks(-noise(1), 10**3, source="b")
    windows = await through(st.windows(1), chain(*zip(one, other, strict=True)))
    assert windows == [st.PcmBlock(noise(1), 8000, source="a"), st.PcmBlock(-noise(1), 8000, source="b")]


async def test_soxr_is_needed_only_to_resample(monkeypatch):
    monkeypatch.setitem(sys.modules, "soxr", None)
    assert len(of(st.PcmBlock, await through(st.windows(1, sample_rate=8000), blocks(noise(1))))) == 1
    with pytest.raises(st.MissingExtraError, match=r"^fm: .*pip install soxr"):
        await through(st.windows(1, sample_rate=16000), blocks(noise(1), source="fm"))


@pytest.mark.parametrize(("rate", "new_rate"), [(1, 16000), (2**32 - 1, 16000), (2**32 - 1, None)])
async def test_absurd_rates(rate, new_rate):
    with pytest.raises(st.LimitError):
        await through(st.windows(1, sample_rate=new_rate), blocks(noise(1), rate=rate))


@pytest.mark.parametrize("arguments", [{"duration": 0}, {"hop": 0}, {"sample_rate": 0}, {"last": "keep"}])
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        st.windows(**{"duration": 1, **arguments})


def test_the_example_finds_a_model_in_the_current_folder(tmp_path):
    (tmp_path / "my_model.py").write_text("def recognise(samples): return 'words'")
    command = [sys.executable, ROOT / "examples/transcribe.py", FIXTURES / "vorbis.ogg", "my_model:recognise"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True) == "0.0 s, 'Paper Boats': words\n"


def test_the_example():
    chain = fixture("vorbis.ogg") + fixture("vorbis-mono.ogg")
    assert python(ROOT / "examples/transcribe.py", "-", "builtins:len", 1.5, input=chain)[:3] == [
        "0.0 s, 'Paper Boats': 24000",
        "1.5 s, 'Paper Boats': 8000",
        "2.0 s, 'Nordlys': 16000",
    ]
