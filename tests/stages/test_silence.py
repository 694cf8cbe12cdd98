import subprocess
from itertools import chain

import numpy as np
import pytest

import streamtag as st
from tests.stages.pcm import blocks, noise, through
from tests.support import ROOT, of, program
from tests.test_examples import python

pytestmark = pytest.mark.anyio
SOUND, HISS, CLICK = noise(1), noise(1.5, -53), noise(0.002, 0)
TICKS = np.tile(np.concatenate([noise(0.02), noise(0.1, -90)]), (25, 1))


def spans(events):
    return [(round(each.start, 2), each.end and round(each.end, 2)) for each in of(st.Silence, events)]


@pytest.mark.parametrize("size", [37, 1000, 10**6])
@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([SOUND, HISS, HISS, SOUND], [(1, None), (1, 4)]),
        ([SOUND, HISS, SOUND, HISS, SOUND], []),
        ([SOUND, noise(2, -200), SOUND], [(1, None), (1, 3)]),
        ([SOUND, noise(3, -47), SOUND], []),
        ([SOUND, HISS, CLICK, HISS, CLICK, HISS, SOUND], [(1, None), (1, 5.5)]),
        ([SOUND, TICKS, SOUND], []),
        ([HISS, HISS, SOUND, HISS, HISS], [(0, None), (0, 3), (4, None), (4, 7)]),
    ],
    ids=["hiss", "pauses", "just long enough", "soft", "clicks", "percussion", "both ends"],
)
async def test_dead_air(parts, expected, size):
    assert spans(await through(st.silence(duration=2), blocks(np.concatenate(parts), size))) == expected


async def test_the_alarm_comes_at_once_and_can_stay_open():
    events = await through(st.silence(duration=1, close_at_end=False), blocks(HISS, 800))
    assert spans(events) == [(0, None)]
    assert events.index(st.Silence(0)) == 10


async def test_dead_air_goes_on_across_a_change_of_format():
    given = (
        blocks(HISS) + blocks(noise(1, -60, 44100, 1), rate=44100, position=1.5) + blocks(SOUND, position=2.5)
    )
    assert spans(await through(st.silence(duration=2), given)) == [(0, None), (0, 2.5)]


async def test_lost_audio_is_not_dead_air():
    assert spans(await through(st.silence(duration=4), blocks(HISS) + blocks(HISS, position=60))) == []


async def test_sources_are_kept_apart():
    pairs = zip(blocks(noise(1.5), source="a"), blocks(HISS, source="b"), strict=True)
    events = await through(st.silence(duration=1) | st.only(st.Silence), chain(*pairs))
    assert events == [st.Silence(0, source="b"), st.Silence(0, 1.5, source="b")]


@pytest.mark.parametrize("arguments", [{"threshold": 0.01}, {"threshold": np.nan}, {"duration": 0}])
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        st.silence(**arguments)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["air.ogg", "air.opus"])
def test_the_example_ignores_an_encoded_click(name, tmp_path):
    sound = r"aevalsrc=(lt(t\,1)+between(t\,4\,5))*sin(2000*t)/2+between(t\,2.5\,2.501):d=8"
    subprocess.run(
        [program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", sound, tmp_path / name], check=True
    )
    assert python(ROOT / "examples/dead_air.py", tmp_path / name, 2) == [
        "ALARM: dead air since 1.0 s",
        "sound is back after 3.0 s",
        "ALARM: dead air since 5.0 s",
    ]
