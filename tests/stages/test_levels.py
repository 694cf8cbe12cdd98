import math
import re
import subprocess
from itertools import chain

import numpy as np
import pytest

import streamtag as st
from tests.stages.pcm import blocks, emitting, noise, through
from tests.support import FIXTURES, collect, fixture, iterate, of, pieces, program

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize("name", ["vorbis.ogg", "vorbis-mono.ogg", "tagged.flac"])
async def test_levels_agree_with_sox(name):
    for level in await collect(st.source(FIXTURES / name) | st.decode() | st.levels(0.3) | st.only(st.Level)):
        command = [program("sox"), FIXTURES / name, "-n", "trim", f"{level.position:f}", "0.3", "stats"]
        stats = subprocess.run(command, capture_output=True, text=True).stderr  # noqa: ASYNC221
        expected = [float(value) for value in re.findall(r"(?:Pk|RMS) lev dB +(\S+)", stats)]
        assert [level.peak_db, level.rms_db] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("name", ["vorbis.ogg", "vbr.mp3", "opus.opus"])
async def test_any_chunking_of_the_bytes(name):
    stage = st.decode() | st.levels() | st.only(st.Level)
    whole, *others = [
        await collect(st.source(iterate(pieces(fixture(name) * 2, size))) | stage)
        for size in (10**6, 61, 999)
    ]
    assert whole
    assert others == [whole, whole]


@pytest.mark.parametrize("size", [1, 77, 800])
async def test_any_size_of_block(size):
    given = blocks(noise(0.55), size)
    events = await through(st.levels(), given)
    assert of(st.PcmBlock, events) == given
    assert of(st.Level, events) == of(st.Level, await through(st.levels(), blocks(noise(0.55), 9999)))


async def test_changes_and_gaps_end_an_interval():
    given = blocks(noise(1.5)) + blocks(noise(0.5, channels=1), position=1.5)
    given += blocks(noise(1, channels=1), rate=16000, position=2) + blocks(
        noise(1, channels=1), rate=16000, position=9
    )
    levels = of(st.Level, await through(st.levels(1), given))
    assert [(level.position, level.duration) for level in levels] == [
        (0, 1),
        (1, 0.5),
        (1.5, 0.5),
        (2, 0.5),
        (9, 0.5),
    ]


async def test_sources_are_kept_apart():
    pairs = zip(blocks(noise(1, -10), source="a"), blocks(noise(1, -40), source="b"), strict=True)
    levels = of(st.Level, await through(st.levels(2), chain(*pairs)))
    assert [(level.source, round(level.rms_db)) for level in levels] == [("a", -10), ("b", -40)]


async def test_an_error_comes_after_the_last_level():
    pipeline = emitting(blocks(noise(0.5)), st.TransportError("cut")) | st.levels(1) | st.only(st.Level)
    async with pipeline.open() as levels:
        assert (await anext(levels)).duration == 0.5
        with pytest.raises(st.TransportError):
            await anext(levels)


async def test_samples_that_are_not_numbers():
    given = blocks(np.array([[np.nan], [-np.inf], [0], [0]], np.float32))
    assert of(st.Level, await through(st.levels(), given)) == [st.Level(1, 0.5, 0, 4 / 8000)]


@pytest.mark.parametrize("interval", [0, -1, math.nan, math.inf])
def test_a_bad_interval(interval):
    with pytest.raises(ValueError, match="interval"):
        st.levels(interval)
