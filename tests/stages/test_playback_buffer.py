"""The playback buffer, against a simulated source and device."""

import random
from itertools import count

import numpy as np
import pytest

from streamtag.pcm.convert import to_stereo
from streamtag.pcm.playback import GapFader, PlaybackBuffer

HOUR = 3600


def tone(start, frames, cycles_a_frame=0.01):
    wave = 0.5 * np.sin(2 * np.pi * cycles_a_frame * np.arange(start, start + frames))
    return np.stack([wave, -wave], axis=1).astype(np.float32)


def simulate(arrivals, seconds, rate=100, period=0.5, live=True, cycles_a_frame=0.01):
    """`arrivals` are times, each with the seconds of tone that come then; negative seconds are silence."""
    buffer = PlaybackBuffer(rate, 1.0, 0.0)
    buffer.is_live = live
    arrivals = iter(arrivals)
    due, length = next(arrivals)
    levels, output = [], []
    for tick in range(round(seconds / period)):
        while due <= tick * period and buffer.written - buffer.heard < buffer.capacity:
            buffer.write(tone(buffer.written, round(abs(length) * rate), cycles_a_frame) * (length > 0))
            due, length = next(arrivals, (np.inf, 0))
        output.append(buffer.read(round(period * rate)))
        levels.append(buffer.level)
    return np.array(levels), np.concatenate(output), [problem.code for problem in buffer.take_problems()]


def largest_bend(samples):
    """A click is a large second difference."""
    return np.abs(np.diff(samples, 2, axis=0)).max()


@pytest.mark.slow
@pytest.mark.parametrize("ppm", [-1000, 1000])
def test_the_delay_stays_for_hours_under_drift_and_jitter(ppm):
    jitter = random.Random(1)
    arrivals = ((n * 0.25 / (1 + ppm / 1e6) + jitter.uniform(0, 0.2), 0.25) for n in count())
    levels, output, problems = simulate(arrivals, 2 * HOUR)  # which drift by 7 s
    assert problems == []
    assert 0.5 < levels[2000:].min() < levels.max() < 2
    assert largest_bend(output[500:]) < 1.1 * largest_bend(tone(0, 100))


@pytest.mark.slow
@pytest.mark.parametrize("ppm", [-2000, 2000])
def test_segments_keep_the_reserve_that_they_started_with(ppm):
    jitter = random.Random(2)

    def arrivals():
        for n in count():
            yield from [(max(0, n - 2) * 6 / (1 + ppm / 1e6) + jitter.uniform(0, 3) * (n > 2), 2)] * 3

    levels, _, problems = simulate(arrivals(), 2 * HOUR, period=1)
    assert problems == []
    assert 7 < levels.min() < levels.max() < 20


@pytest.mark.slow
def test_correction_keeps_a_high_tone_clean():
    arrivals = ((n * 0.1 / 1.002, 0.1) for n in count())
    _, output, _ = simulate(arrivals, 400, rate=2000, period=0.1, cycles_a_frame=0.3)
    spectrum = np.abs(np.fft.rfft(output[-4000:, 0] * np.kaiser(4000, 14)))
    peak = spectrum.argmax()
    assert 1201 <= peak <= 1204
    assert np.delete(spectrum, range(peak - 20, peak + 20)).max() < spectrum[peak] * 10 ** (-70 / 20)


def test_a_stall_fades_out_and_in_and_its_delay_is_skipped():
    arrivals = ((110 if 100 < n / 4 < 110 else n / 4, 0.25) for n in count())
    levels, output, problems = simulate(arrivals, 200, rate=4000, cycles_a_frame=0.0113)
    assert problems == ["play.buffer_empty", "play.audio_skipped"]
    assert levels.max() > 9
    assert levels[-20:].max() < 1.5
    assert largest_bend(output) < 0.5 / 10


def test_the_silence_for_a_pause_is_not_played_twice():
    arrivals = [(n / 4, 0.25) for n in range(40)] + [(15, -1)] * 5 + [(n / 4, 0.25) for n in range(60, 120)]
    levels, _, problems = simulate(arrivals, 25, rate=1000, period=0.25)
    assert problems == ["play.buffer_empty"]
    assert levels[-1] == pytest.approx(levels[30], abs=0.3)


def test_a_gap_has_no_click_and_the_rest_is_unchanged():
    blocks = [tone(0, 1025), np.zeros((500, 2), np.float32), tone(1525, 1000)]
    fader = GapFader()
    output = np.concatenate([fader.feed(block, 8000) for block in blocks])
    assert largest_bend(output) < 0.05 < 0.4 < largest_bend(np.concatenate(blocks))
    edges = np.r_[1025:1065, 1525:1565]
    assert np.array_equal(np.delete(output, edges, 0), np.delete(np.concatenate(blocks), edges, 0))


def test_a_file_is_played_exactly_in_bounded_memory():
    levels, output, problems = simulate(((0, 1) for _ in count()), 300, live=False)
    assert np.array_equal(output, tone(0, len(output)))
    assert (levels.max() <= 11, problems) == (True, [])


def test_less_than_the_prebuffer_is_played_after_a_wait():
    _, output, _ = simulate([(0, 0.5)], 3, rate=1000, period=0.25)
    assert np.array_equal(output[1010:1490], tone(10, 480))


def test_audio_is_heard_after_the_latency_and_to_its_last_frame():
    buffer = PlaybackBuffer(1000, 1.0, 0.5)
    buffer.write(tone(0, 300))
    buffer.has_ended = True
    output, heard = zip(*((buffer.read(250), buffer.heard) for _ in range(4)), strict=True)
    assert np.array_equal(np.concatenate(output), np.pad(tone(0, 300), ((0, 700), (0, 0))))
    assert heard == (0, 0, 250, 300)


@pytest.mark.parametrize("channels", range(1, 11))
def test_a_stereo_mix_keeps_the_level_and_the_sides(channels):
    assert to_stereo(np.ones((1, channels), np.float32)) == pytest.approx(np.ones((1, 2)))
    left, right = to_stereo(np.eye(channels, dtype=np.float32))[0]
    assert left > 0
    assert right == (0 if 2 <= channels <= 8 else left)
