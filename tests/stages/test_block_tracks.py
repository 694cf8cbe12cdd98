"""`PcmBlock.track`, and buffers that drop audio."""

import runpy
import time

import anyio
import pytest

import streamtag as st
from streamtag.testing import Station
from tests.stages.pcm import blocks, noise
from tests.stages.test_from_events import events
from tests.support import ROOT, fixture, iterate, pieces

pytestmark = pytest.mark.anyio
CHAIN = fixture("vorbis.ogg") + fixture("vorbis-mono.ogg")


def songs(count):
    """Each lasts two seconds, and is called by its number."""
    for number in range(count):
        yield st.TagFound("own", {"title": (f"Song {number}",)}, position=2.0 * number)
        yield from blocks(noise(2), 8000, position=2.0 * number)


@pytest.mark.parametrize("size", [500, 1 << 20])
@pytest.mark.parametrize("order", [(0, 1), (0, 1, 2), (1, 0), (1, 0, 2), (1, 2, 0)])
async def test_a_block_has_the_track_that_plays_at_its_start(order, size):
    stages = st.tracks(), st.decode(), st.windows(0.7, hop=0.3, mono=True, sample_rate=8000)
    pipeline = st.source(iterate(pieces(CHAIN, size)))
    for index in order:
        pipeline |= stages[index]
    found = await (pipeline | st.only(st.PcmBlock)).collect()
    assert {(block.position > 1.999, block.track.title) for block in found} == {
        (False, "Paper Boats"),
        (True, "Nordlys"),
    }


async def test_without_tracks_there_is_none():
    found = await (st.source(iterate([CHAIN])) | st.decode() | st.windows(1) | st.only(st.PcmBlock)).collect()
    assert {block.track for block in found} == {None}


async def after_a_pause(pipeline):
    async with pipeline.open() as items:
        await anyio.wait_all_tasks_blocked()
        return [item async for item in items]


@pytest.mark.parametrize("overflow", ["drop_oldest", "drop_newest", "drop_audio"])
async def test_windows_after_a_dropping_buffer_have_the_right_track(overflow):
    buffered = events(list(songs(9))) | st.tracks() | st.buffer(3, overflow=overflow)
    found = await after_a_pause(buffered | st.windows(1) | st.only(st.PcmBlock))
    assert 0 < len(found) <= 3
    assert [each.track.title for each in found] == [f"Song {each.position // 2:.0f}" for each in found]


async def test_drop_audio_keeps_every_other_event_in_order():
    dropped, source = [], events(list(songs(9)))
    found = await after_a_pause(source | st.buffer(2, overflow="drop_audio", on_drop=dropped.append))
    assert [block.position for block in dropped] == list(range(16))
    assert found == [event for event in await source.collect() if event not in dropped]


async def test_drop_audio_makes_the_source_wait_when_other_events_pile_up():
    read = []
    async with (
        events(range(999)) | st.map(read.append) | st.buffer(2, overflow="drop_audio")
    ).open() as items:
        await anyio.wait_all_tasks_blocked()
        assert len(read) == 257
        assert len([item async for item in items]) == 999


@pytest.mark.slow
async def test_the_transcription_example_skips_audio_but_keeps_titles_right(capsys):
    def model(samples):
        time.sleep(0.2)
        return f"{samples.ndim} {samples.dtype} {len(samples)}"

    transcribe = runpy.run_path(str(ROOT / "examples/transcribe.py"))["transcribe"]
    titles = [f"A - Song {number}" for number in range(100)]
    async with Station(titles, track_seconds=3, speed=20) as station:
        results = await (transcribe(station.url, model, 1) | st.take(8)).collect()
    titled = [window for window, _ in results if window.track]
    assert len({window.track.title for window in titled}) >= 3
    assert all(-0.01 < window.position - window.track.position < 3.5 for window in titled)
    assert [text for _, text in results] == [f"1 float32 {16000 - window.padding}" for window, _ in results]
    assert "skipped" in capsys.readouterr().err
