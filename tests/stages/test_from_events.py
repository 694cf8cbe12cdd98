import wave
from dataclasses import make_dataclass

import numpy as np
import pytest

import streamtag as st
from tests.stages.pcm import blocks, noise
from tests.support import FIXTURES, fixture, iterate, of, parse

pytestmark = pytest.mark.anyio


def events(items, **options):
    return st.from_events(lambda: iterate(items), **options)


async def test_it_can_be_reopened_and_is_closed():
    log = []

    async def items():
        try:
            yield st.Silence(0)
            yield None
            yield 3
        finally:
            log.append("closed")

    for count in 1, 2:
        assert await (st.from_events(items) | st.take(2)).collect() == [st.Silence(0, source="<items>"), None]
        assert len(log) == count


@pytest.mark.parametrize("name", ["vorbis.ogg", "cbr.mp3"])
async def test_packets_feed_decode(name):
    own, usual = events(parse(fixture(name))), st.source(FIXTURES / name)
    decoded = [await (each | st.decode() | st.only(st.PcmBlock)).collect() for each in (own, usual)]
    assert np.array_equal(*(np.concatenate([block.samples for block in each]) for each in decoded))


async def test_plain_arrays_with_no_positions_feed_the_stages_on_samples(tmp_path):
    path = tmp_path / "out.wav"
    source = events([st.PcmBlock(np.full(800, 0.5), 8000)] * 25)
    found = await (source | st.write_wav(path) | st.levels(1) | st.windows(1)).collect()
    assert [(each.position, each.padding) for each in of(st.PcmBlock, found)] == [(0, 0), (1, 0), (2, 4000)]
    assert [level.duration for level in of(st.Level, found)] == [1, 1, 0.5]
    with wave.open(str(path)) as file:
        assert file.getnframes() == 20_000


async def test_merged_sources_keep_their_tracks_apart():
    def station(title):
        return events([st.TagFound("own", {"title": (title,)}), *blocks(noise(0.1))], name="a") | st.tracks()

    found = await (st.merge(station("One"), station("Two")) | st.only(st.PcmBlock)).collect()
    assert {(each.source, each.track.source, each.track.title) for each in found} == {
        ("a", "a", "One"),
        ("a (2)", "a (2)", "Two"),
    }


async def test_mistakes():
    async def no_yield():
        return []

    with pytest.raises(TypeError, match="needs a function"):
        st.from_events(iterate([]))
    with pytest.raises(TypeError, match="async iterable"):
        await st.from_events(no_yield).run()
    with pytest.raises(TypeError, match="floats"):
        await events([st.PcmBlock(np.zeros((4, 1), np.int16), 8000)]).run()


@pytest.mark.parametrize("name", ["Packet", "Header"])
async def test_decode_passes_on_an_event_whose_class_is_named_like_ours(name):
    own = make_dataclass(name, [], bases=(st.Event,), frozen=True)(source="own")
    assert await (events([own]) | st.decode()).collect() == [own]


async def test_a_block_with_its_channels_first_is_refused():
    with pytest.raises(ValueError, match=r"\(frames, channels\)"):
        await events([st.PcmBlock(np.zeros((2, 16_000)), 16_000)]).run()


async def test_a_sample_rate_may_be_a_whole_float(tmp_path):
    await (events([st.PcmBlock(np.zeros(80), 8000.0)]) | st.write_wav(tmp_path / "a.wav")).run()
    with wave.open(str(tmp_path / "a.wav")) as file:
        assert (file.getframerate(), file.getnframes()) == (8000, 80)
    with pytest.raises(ValueError, match="whole number"):
        await events([st.PcmBlock(np.zeros(80), 8000.5)]).run()
