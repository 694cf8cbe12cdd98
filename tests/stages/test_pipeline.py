import io
import json

import anyio
import pytest

import streamtag as st
from tests.support import FIXTURES, collect, fixture, iterate, json_lines, of, pieces

pytestmark = pytest.mark.anyio
OGG = st.source(FIXTURES / "vorbis.ogg")


def numbers(count, log=None):
    """A pipeline of 0, 1, 2 and so on, that notes in `log` how far it got and that it was closed."""
    log = [] if log is None else log

    @st.stage
    async def counting(_):
        try:
            for number in range(count):
                log.append(number)
                yield number
                await anyio.lowlevel.checkpoint()
        finally:
            log.append("closed")

    return OGG | counting()


@st.stage
async def fail_after(items, count, error):
    for _ in range(count):
        yield await anext(items)
    raise error


@st.stage
async def note(items, log, delay=0):
    async for item in items:
        await anyio.sleep(delay)
        log.append(item)
        yield item


async def until_failure(pipeline, error_type):
    got = []
    with pytest.raises(error_type):  # noqa: PT012
        async with pipeline.open() as items:
            async for item in items:
                got.append(item)
    return got


async def test_a_pipeline_is_inert_and_reusable():
    st.source("missing.mp3") | st.tracks()
    pipeline = OGG | (st.tracks() | st.only(st.Track) | st.take(5)) | st.map(lambda track: track.title)
    assert [await collect(pipeline), await collect(pipeline)] == [["Paper Boats"]] * 2


async def test_tracks_passes_everything_on():
    events = await collect(OGG | st.tracks())
    assert [event.type for event in events[:4]] == ["header", "tag", "track", "packet"]
    assert [event for event in events if event.type != "track"] == await collect(OGG)


async def test_tracks_keeps_merged_sources_apart():
    sources = [st.source(iterate(pieces(fixture("vorbis.ogg") * 3, 500)), name=name) for name in "ab"]
    assert sorted(
        track.source for track in of(st.Track, await collect(st.merge(*sources) | st.tracks()))
    ) == ["a", "b"]


async def test_only_takes_several_classes():
    assert [event.type for event in await collect(OGG | st.only(st.Header, st.TagFound))] == ["header", "tag"]


async def test_map_and_filter_take_plain_and_async_functions():
    async def is_odd(number):
        return number % 2

    async def negated(number):
        return -number

    pipeline = numbers(9) | st.filter(is_odd) | st.filter(lambda n: n > 1) | st.map(negated) | st.map(str)
    assert await collect(pipeline) == ["-3", "-5", "-7"]


async def test_items_before_a_failure_in_their_batch_are_delivered():
    got = await until_failure(OGG | st.map(lambda event: {"header": 1, "tag": 2}[event.type]), KeyError)
    assert got == [1, 2]


@pytest.mark.parametrize("count", [0, 3])
async def test_take_asks_for_no_more_than_it_needs(count):
    log = []
    assert await collect(numbers(100, log) | st.take(count)) == list(range(count))
    assert log == ([0, 1, 2, "closed"] if count else [])


async def test_breaking_out_closes_every_stage():
    log = []
    async with (numbers(100, log) | st.map(str)).open() as items:
        async for _ in items:
            break
    assert log == [0, "closed"]


async def test_a_stage_with_no_arguments_need_not_be_called():
    @st.stage
    async def doubled(items):
        """Twice each."""
        async for item in items:
            yield 2 * item

    assert await collect(numbers(3) | doubled | doubled()) == [0, 4, 8]
    assert doubled.__doc__ == "Twice each."


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: OGG | st.tracks, "call it"),
        (lambda: st.tracks() | OGG, "not Pipeline"),
        (lambda: st.stage(lambda items: items), "async generator"),
        (lambda: note(), "log"),
        (lambda: st.broadcast(st.tracks), "call it"),
        (lambda: st.merge([OGG]), "not list"),
        (lambda: st.only(st.Event, "track"), "not 'track'"),
        (lambda: st.filter("track"), "not str"),
        (lambda: st.write_jsonl(1), "not int"),
        (lambda: st.buffer(2.5), "integer"),
        (lambda: st.take(2.5), "integer"),
    ],
)
def test_mistakes_are_named_at_once(mistake, message):
    with pytest.raises(TypeError, match=message):
        mistake()


async def test_merge_keeps_each_pipelines_order():
    got = await collect(st.merge(numbers(50), numbers(50) | st.map(str), size=4))
    assert (of(int, got), of(str, got)) == (list(range(50)), list(map(str, range(50))))
    assert await collect(st.merge()) == []


CONCURRENT = {
    "merge": st.merge,
    "buffer": lambda p: p | st.buffer(2),
    "broadcast": lambda p: p | st.broadcast(st.map(str)),
}
concurrent = pytest.mark.parametrize("through", CONCURRENT.values(), ids=CONCURRENT)


@concurrent
async def test_an_error_comes_as_itself_after_the_items_before_it(through):
    assert await until_failure(through(numbers(9) | fail_after(5, KeyError())), KeyError) == [0, 1, 2, 3, 4]


@concurrent
async def test_the_consumers_own_error_is_not_wrapped(through):
    log = []
    await until_failure(through(numbers(10**6, log)) | fail_after(1, KeyError()), KeyError)
    assert log[-1] == "closed"


@concurrent
async def test_an_error_while_closing_is_not_lost(through):
    @st.stage
    async def cannot_close(_):
        try:
            yield 1
            await anyio.sleep_forever()
        finally:
            raise KeyError

    assert await until_failure(through(OGG | cannot_close) | st.take(1), KeyError) == [1]


@pytest.mark.parametrize("last", [st.map(str), st.broadcast(st.map(str))])
async def test_a_timeout_does_not_pass_for_the_end(last):
    async with (numbers(1) | note([], 1000) | last).open() as items:
        with anyio.move_on_after(0.01):
            await anext(items)
        with pytest.raises(RuntimeError, match="buffer"):
            await anext(items)


async def test_a_timeout_after_a_buffer_loses_nothing():
    async def later():
        await released.wait()
        yield fixture("vorbis.ogg")

    released = anyio.Event()
    async with (st.source(later()) | st.buffer(1)).open() as items:
        with anyio.move_on_after(0.01):
            await anext(items)
        released.set()
        assert (await anext(items)).type == "header"


async def test_merge_can_outlive_a_failed_source():
    errors = []
    assert await collect(st.merge(st.source("missing.mp3"), numbers(3), on_error=errors.append)) == [0, 1, 2]
    assert [(type(error), error.source) for error in errors] == [(st.TransportError, "missing.mp3")]


@pytest.mark.parametrize("through", [lambda p: st.merge(p, size=5), lambda p: p | st.buffer(5)])
async def test_a_consumer_that_stalls_stops_the_source(through):
    log = []
    async with through(numbers(1000, log)).open() as items:
        await anext(items)
        await anyio.wait_all_tasks_blocked()
        assert 5 < len(log) <= 11


@pytest.mark.parametrize(("overflow", "kept"), [("drop_oldest", [7, 8, 9]), ("drop_newest", [0, 1, 2])])
async def test_a_buffer_that_drops(overflow, kept):
    log, dropped = [], []
    async with (numbers(10, log) | st.buffer(3, overflow=overflow, on_drop=dropped.append)).open() as items:
        while "closed" not in log:  # noqa: ASYNC110
            await anyio.sleep(0.001)
        assert [item async for item in items] == kept
    assert sorted(dropped + kept) == list(range(10))


async def test_a_dropping_buffer_loses_nothing_to_a_consumer_that_keeps_up():
    assert await collect(OGG | st.buffer(2, overflow="drop_oldest")) == await collect(OGG)


async def test_broadcast_gives_everything_to_every_branch():
    slow, short = [], []
    pipeline = numbers(20) | st.broadcast(note(slow, 0.001), st.take(2) | note(short), size=2)
    assert (await collect(pipeline), slow, short) == (list(range(20)), list(range(20)), [0, 1])


async def test_branches_catch_up_when_the_pipeline_is_left_early():
    log = []
    await (numbers(100) | st.broadcast(note(log, 0.001)) | st.take(5)).run()
    assert log == [0, 1, 2, 3, 4]


async def test_a_stuck_branch_that_drops_does_not_hold_up_the_rest():
    got = []
    with anyio.CancelScope() as scope:
        async with (
            numbers(50) | st.broadcast(note([], 1000), size=1, overflow="drop_oldest")
        ).open() as items:
            got = [await anext(items) for _ in range(50)]
            scope.cancel()
    assert got == list(range(50))


async def test_a_branch_that_fails_ends_the_pipeline():
    log = []
    await until_failure(numbers(10**6, log) | st.broadcast(fail_after(1, KeyError())), KeyError)
    assert log[-1] == "closed"


@pytest.mark.parametrize(
    "mistake", [lambda: st.buffer(0), lambda: st.buffer(1, overflow="spill"), lambda: st.take(-1)]
)
def test_bad_bounds_are_refused(mistake):
    with pytest.raises(ValueError, match=r"or more|one of"):
        mistake()


async def test_json_lines_are_on_disk_before_the_item_is_passed_on(tmp_path):
    path = tmp_path / "events.jsonl"
    async with (OGG | st.write_jsonl(path)).open() as events:
        assert (await anext(events)).to_json() == json_lines(path.read_bytes())[0]
    await (numbers(2) | st.write_jsonl(path)).run()
    await (numbers(1) | st.write_jsonl(path, append=True)).run()
    assert path.read_text() == "0\n1\n0\n"


async def test_json_lines_hold_no_control_characters():
    text, file = "\x1b[2J\x9b\u2028é\n", io.StringIO()
    await (numbers(1) | st.map(lambda _: text) | st.write_jsonl(file)).run()
    assert file.getvalue()[:-1].isprintable()
    assert json.loads(file.getvalue()) == text


@pytest.mark.parametrize(
    ("path", "cause"), [("/dev/full", "no space left"), ("/missing/a.jsonl", "no such file")]
)
async def test_a_file_that_cannot_be_written(path, cause):
    with pytest.raises(st.TransportError, match=f"^cannot write {path}: {cause}"):
        await (OGG | st.write_jsonl(path)).run()
