import gc
import tracemalloc

import anyio
import pytest

import streamtag as st
from streamtag.testing import Station
from tests.ports import free_port
from tests.stages.pcm import blocks, noise
from tests.stages.test_from_events import events
from tests.stages.test_map import await_a_cancelled_future
from tests.support import FIXTURES, fixture, of, parse

pytestmark = pytest.mark.anyio
OGG = st.source(FIXTURES / "vorbis.ogg")
SONG = [st.TagFound("own", {"title": ("One",)}), *blocks(noise(1.5), 12_000)]


def endless(items, log):
    async def emit():
        log.append("opened")
        try:
            for item in items:
                yield item
            await anyio.sleep_forever()
        finally:
            log.append("closed")

    return st.from_events(emit)


async def until(kind, items):
    found = [await anext(items)]
    while not isinstance(found[-1], kind):
        found.append(await anext(items))
    return found


async def test_a_failure_ends_only_its_member(caplog):
    group = st.PipelineGroup()
    group.add("missing", st.source("missing.mp3"))
    group.add("bug", OGG | st.map(lambda event: 1 / 0), retry=True)
    group.add("good", OGG)
    group.end_when_empty()
    found = await (group | st.tracks()).collect()
    assert [(track.source, track.title) for track in of(st.Track, found)] == [("good", "Paper Boats")]
    ends = {each.source: each.complete for each in of(st.SourceEnded, found)}
    assert (ends, group.names) == ({"missing": False, "bug": False, "good": True}, [])
    assert sorted((each.args[0], bool(each.exc_info)) for each in caplog.records) == [
        ("bug", True),
        ("missing", False),
    ]


async def test_on_error_may_end_the_group():
    def give_up(name, error):
        raise KeyError(name, type(error))

    group = st.PipelineGroup(on_error=give_up)
    group.add("a", st.source("missing.mp3"))
    with pytest.raises(KeyError, match=r"'a'.*TransportError"):
        await group.run()


async def test_replacing_and_removing_finish_later_stages_and_start_afresh():
    log, group = [], st.PipelineGroup()
    async with (group | st.tracks() | st.windows(1)).open() as items:
        group.add("a", endless(SONG, log))
        first = await until(st.PcmBlock, items)
        group.add("a", endless(SONG, log))
        first += await until(st.SourceEnded, items)
        second = await until(st.PcmBlock, items)
        assert group.names == ["a"]
        group.remove("a")
        group.remove("a")
        second += await until(st.SourceEnded, items)
    assert log == ["opened", "closed"] * 2
    for run in first, second:
        assert [event.type for event in run] == ["tag", "track", "pcm", "pcm", "source_ended"]
        assert (run[3].padding, run[3].track, run[4].complete) == (4000, run[1], False)


async def test_removing_finishes_a_recording(tmp_path):
    group = st.PipelineGroup()
    group.add("a", endless(await OGG.collect(), []))
    async with (group | st.record(tmp_path)).open() as items:
        await until(st.FileStarted, items)
        group.remove("a")
        assert of(st.FileFinished, await until(st.SourceEnded, items))[0].cut_short


@pytest.mark.parametrize("overflow", ["drop_oldest", "drop_newest"])
async def test_a_buffer_never_drops_the_end_of_a_source(overflow):
    group = st.PipelineGroup()
    for name in "abc":
        group.add(name, events(range(5)))
    group.end_when_empty()
    async with (group | st.buffer(1, overflow=overflow)).open() as items:
        await anyio.wait_all_tasks_blocked()
        assert sorted(type(item).__name__ for item in [item async for item in items]) == [
            *["SourceEnded"] * 3,
            "int",
        ]


async def test_the_sources_of_one_member_stay_apart():
    group = st.PipelineGroup()
    group.add("a", st.merge(events(SONG, name="x"), events(SONG, name="y")))
    group.end_when_empty()
    found = await (group | st.tracks()).collect()
    assert sorted(track.source for track in of(st.Track, found)) == ["a/x", "a/y"]
    assert sorted(end.source for end in of(st.SourceEnded, found)) == ["a", "a/x", "a/y"]


async def test_a_station_that_is_down_at_first_is_retried():
    port, group = free_port(), st.PipelineGroup()
    group.add("a", st.source(f"http://127.0.0.1:{port}/"), retry=st.Backoff(0.01, 0.05))
    async with (group | st.tracks()).open() as items:
        for event in await anext(items), await anext(items):
            assert (event.type, event.source, event.retry_delay > 0) == ("disconnected", "a", True)
        async with Station(["A - One"], port=port, speed=20):
            assert (await until(st.Track, items))[-1].title == "One"


async def test_leaving_closes_the_members_and_opening_starts_them_again():
    log, group = [], st.PipelineGroup()
    group.add("a", endless([1], log))
    for _ in range(2):
        async with group.open() as items:
            assert await anext(items) == 1
            with pytest.raises(RuntimeError, match="already open"):
                await group.run()
    assert log == ["opened", "closed"] * 2


async def test_members_can_be_changed_from_another_thread():
    group = st.PipelineGroup()
    async with group.open() as items:
        await anyio.to_thread.run_sync(group.add, "a", endless([1], []))
        assert await anext(items) == 1
        await anyio.to_thread.run_sync(group.remove, "a")
        await anyio.to_thread.run_sync(group.end_when_empty)
        assert [item.type async for item in items] == ["source_ended"]


@pytest.mark.slow
async def test_memory_stays_flat_as_members_come_and_go():
    group, member = st.PipelineGroup(), events(parse(fixture("vorbis.ogg"))[:6])
    stages = st.tracks() | st.decode() | st.levels() | st.silence() | st.windows(5)

    async def used_after(names):
        for name in names:
            group.add(str(name), member)
            assert of(st.PcmBlock, await until(st.SourceEnded, items))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    async with (group | stages).open() as items:
        await used_after(range(3))
        tracemalloc.start()
        try:
            before = await used_after(range(3, 13))
            assert await used_after(range(13, 113)) - before < 20_000
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_a_stray_cancellation_ends_only_its_member(anyio_backend):
    errors = []
    group = st.PipelineGroup(on_error=lambda name, error: errors.append((name, type(error))))
    group.add("bad", events([3]) | st.map(await_a_cancelled_future))
    group.add("good", OGG)
    group.end_when_empty()
    ends = of(st.SourceEnded, await group.collect())
    assert {end.source: end.complete for end in ends} == {"bad": False, "good": True}
    assert errors == [("bad", RuntimeError)]


async def test_on_error_may_be_async():
    failed = []

    async def on_error(name, error):
        await anyio.lowlevel.checkpoint()
        failed.append(name)

    group = st.PipelineGroup(on_error=on_error)
    group.add("missing", st.source(FIXTURES / "missing.ogg"))
    group.end_when_empty()
    await group.run()
    assert failed == ["missing"]
