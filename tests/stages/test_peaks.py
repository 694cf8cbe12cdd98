import numpy as np
import pytest

import streamtag as st
from tests.stages.pcm import blocks, noise, through
from tests.support import of

pytestmark = pytest.mark.anyio


async def peaks_of(events, count):
    [peaks] = of(st.Peaks, await through(st.peaks(count), events))
    return peaks


@pytest.mark.parametrize("size", [13, 1000, 100_000])
async def test_each_value_is_the_largest_sample_of_its_part(size):
    samples = noise(4.096)
    peaks = await peaks_of(blocks(samples, size), 64)
    assert peaks.values == pytest.approx(np.abs(samples).reshape(64, -1).max(axis=1), abs=1e-4)
    assert (peaks.position, peaks.duration) == (0, 4.096)


@pytest.mark.parametrize("frames", [1001, 3200, 3201, 77_777])
async def test_a_click_stands_at_its_place_whatever_the_length(frames):
    samples = np.zeros((frames, 2), np.float32)
    samples[round(0.705 * frames), 1] = -0.5
    samples[-1, 0] = 0.25
    peaks = await peaks_of(blocks(samples, 999), 100)
    assert {at: value for at, value in enumerate(peaks.values) if value} == {70: 0.5, 99: 0.25}


@pytest.mark.parametrize(("first", "second"), [(8000, 44_100), (44_100, 8000), (10, 48_000), (48_000, 10)])
async def test_parts_are_equal_in_time_across_a_change_of_rate(first, second):
    quiet, loud = np.full((3 * first, 1), 0.25, np.float32), np.full((second, 2), 0.5, np.float32)
    peaks = await peaks_of(blocks(quiet, 777, first) + blocks(loud, 777, second, position=3), 10)
    assert peaks.values == (0.25,) * 7 + (0.5,) * 3
    assert peaks.duration == pytest.approx(4)


async def test_fewer_frames_than_values_and_samples_that_are_no_numbers():
    samples = np.array([[0.5], [np.nan], [-np.inf]], np.float32)
    assert (await peaks_of(blocks(samples), 1000)).values == (0.5, 0, 1)


async def test_no_audio_gives_no_event():
    assert of(st.Peaks, await through(st.peaks(), [st.Track("A", "B")])) == []


@pytest.mark.parametrize("count", [0, -1, 10**9])
def test_a_bad_count(count):
    with pytest.raises(ValueError, match="from 1 to"):
        st.peaks(count)
