import gc
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest

import streamtag as st
from streamtag.pcm.loudness import LoudnessMeter
from streamtag.testing import Station
from tests.stages.ebu import RATE, faded_sine, ffmpeg_loudness_of, five_channels, tones
from tests.stages.pcm import blocks, noise, through
from tests.support import collect, of

pytestmark = pytest.mark.anyio


def measure(samples, rate=RATE, size=100_000, interval=1.0):
    meter = LoudnessMeter("", interval)
    events = [event for block in blocks(samples, size, rate) for event in meter.feed(block)]
    return of(st.Loudness, [*events, *meter.finish()])


def varying_noise(seconds, rate, channels):
    swell = 10 ** (np.sin(np.arange(round(seconds * rate)) / rate * 0.9) / 2)
    return (noise(seconds, -25, rate, channels) * swell[:, None]).astype(np.float32)


INTEGRATED = {
    "3341-1": (partial(tones, (20, -23)), -23),
    "3341-2": (partial(tones, (20, -33)), -33),
    "3341-3": (partial(tones, (10, -36), (60, -23), (10, -36)), -23),
    "3341-4": (partial(tones, (10, -72), (10, -36), (60, -23), (10, -36), (10, -72)), -23),
    "3341-5": (partial(tones, (20, -26), (20.1, -20), (20, -26)), -23),
    "3341-6": (five_channels, -23),
    "3341-6 with LFE": (partial(five_channels, with_lfe=True), -23),
}
RANGES = {
    "3342-1": (partial(tones, (20, -20), (20, -30)), 10),
    "3342-2": (partial(tones, (20, -20), (20, -15)), 5),
    "3342-3": (partial(tones, (20, -40), (20, -20)), 20),
    "3342-4": (partial(tones, (20, -50), (20, -35), (20, -20), (20, -35), (20, -50)), 15),
}
TRUE_PEAKS = {
    "3341-15": (partial(faded_sine, 4, 0.5, 0), -6.02),
    "3341-16": (partial(faded_sine, 4, 0.5, 45), -6.02),
    "3341-17": (partial(faded_sine, 6, 0.5, 60), -6.02),
    "3341-18": (partial(faded_sine, 8, 0.5, 67.5), -6.02),
    "3341-19": (partial(faded_sine, 4, 1.41, 45), 2.98),
}
SIGNALS = INTEGRATED | RANGES | TRUE_PEAKS


@pytest.mark.parametrize("case", SIGNALS)
def test_the_values_that_the_ebu_states(case):
    make, expected = SIGNALS[case]
    field = "integrated" if case in INTEGRATED else "range" if case in RANGES else "true_peak"
    assert getattr(measure(make())[-1], field) == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("case", SIGNALS)
def test_the_ebu_signals_beside_ffmpeg(case):
    samples = SIGNALS[case][0]()
    last = measure(samples)[-1]
    assert (last.integrated, last.range, last.true_peak) == pytest.approx(
        ffmpeg_loudness_of(samples), abs=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "channels"),
    [(8000, 1), (11_025, 2), (16_000, 1), (22_050, 4), (44_100, 2), (48_000, 6), (48_000, 8), (96_000, 2)],
)
def test_any_rate_and_layout_beside_ffmpeg(rate, channels):
    samples = varying_noise(20, rate, channels)
    last = measure(samples, rate)[-1]
    assert (last.integrated, last.range) == pytest.approx(ffmpeg_loudness_of(samples, rate)[:2], abs=0.1)


def test_short_term_and_momentary_are_steady_in_cases_9_and_12():
    short = measure(tones(*[(1.34, -20), (1.66, -30)] * 5), interval=0.1)
    assert [each.short_term for each in short[:29]] == [None] * 29
    assert [each.short_term for each in short[29:]] == pytest.approx([-23] * 121, abs=0.1)
    momentary = measure(tones(*[(0.18, -20), (0.22, -30)] * 25), interval=0.1)
    assert [each.momentary for each in momentary[3:]] == pytest.approx([-23] * 97, abs=0.1)


@pytest.mark.parametrize("size", [7, 799, 800, 5000])
def test_any_size_of_block(size):
    samples = varying_noise(4.55, 8000, 2)
    whole = measure(samples, 8000)
    assert [each.position for each in whole] == [1, 2, 3, 4, 4.55]
    assert measure(samples, 8000, size) == whole


@pytest.mark.parametrize("at", [16, 799, 800, 801, 1650])
def test_a_peak_between_two_samples_is_found_wherever_it_lies(at):
    samples = np.zeros((1700, 1), np.float32)
    samples[at : at + 2] = 0.5
    assert measure(samples, 8000, 100)[-1].true_peak == pytest.approx(20 * np.log10(2 / np.pi), abs=0.05)


def test_what_cannot_be_measured_is_none():
    [silent] = measure(np.zeros((RATE, 2), np.float32))
    assert silent == st.Loudness(None, 0, None, None, None, 1.0)
    [short] = measure(tones((0.05, -6)))
    assert (short.integrated, short.true_peak) == (None, -6)
    [quiet] = measure(tones((1, -80)))
    assert (quiet.integrated, quiet.momentary) == (None, pytest.approx(-80, abs=0.05))


@pytest.mark.parametrize("value", [np.nan, np.inf, -3e38])
def test_a_sample_that_is_no_number_does_not_spoil_what_follows(value):
    samples = tones((3, -23))
    samples[5] = value
    assert measure(samples)[-1].momentary == pytest.approx(-23, abs=0.05)


@pytest.mark.parametrize("rate", [1, 50, 3000, 768_000])
def test_odd_rates_give_finite_values(rate):
    last = measure(noise(max(0.5, 2000 / rate), -20, rate, 1), rate)[-1]
    assert -30 < last.integrated < -10
    assert -20 < last.true_peak < 0


async def test_it_runs_on_across_a_change_of_format():
    first = blocks(tones((5, -20)), 4000, RATE)
    second = blocks(tones((5, -20), rate=22_050)[:, :1], 4000, 22_050, position=5)
    events = await through(st.loudness(5), first + second)
    assert of(st.PcmBlock, events) == first + second
    before, after = of(st.Loudness, events)
    assert (before.integrated, after.momentary) == pytest.approx((-20, -23), abs=0.1)
    assert after.integrated == pytest.approx(-21.25, abs=0.1)


async def test_a_live_stream():
    async with Station(["A - One"], speed=20) as station:
        measures = st.source(station.url) | st.decode() | st.loudness(0.5) | st.only(st.Loudness)
        assert [each.position for each in await collect(measures | st.take(3))] == [0.5, 1.0, 1.5]


def test_memory_does_not_grow():
    meter, block = LoudnessMeter("", 60), st.PcmBlock(noise(10, rate=1000), 1000)
    tracemalloc.start()
    try:
        used = []
        for _ in range(2):  # the first round fills the caches
            for _ in range(30):
                list(meter.feed(block))
            gc.collect()
            used.append(tracemalloc.get_traced_memory()[0])
        assert used[1] - used[0] < 3000 * 4  # less than a number for each step
    finally:
        tracemalloc.stop()


def test_without_scipy(monkeypatch):
    monkeypatch.delitem(sys.modules, "streamtag.pcm.loudness")
    monkeypatch.setitem(sys.modules, "scipy.signal", None)
    with pytest.raises(st.MissingExtraError, match=r"streamtag\[analyze\]"):
        st.loudness()
