"""`collect`, `open_sync`, and what an unopened pipeline says."""

import contextvars
import signal
import subprocess
import sys
import threading

import anyio
import pytest

import streamtag as st
from streamtag.testing import Station
from tests.stages.test_pipeline import OGG, fail_after, numbers
from tests.support import PATIENCE, ROOT, collect


@pytest.fixture(autouse=True)
def _no_thread_is_left():
    yield
    assert "streamtag pipeline" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.anyio
async def test_every_way_gives_the_same_items_even_inside_a_running_loop():
    with OGG.open_sync() as items:
        assert list(items) == await OGG.collect() == await collect(OGG) != []
        assert list(items) == []


def test_nothing_is_read_ahead_and_leaving_closes():
    log = []
    with numbers(1000, log).open_sync() as items:
        assert [next(items), next(items)] == [0, 1]
    assert log == [0, 1, "closed"]
    with pytest.raises(RuntimeError, match="inside the `with`"):
        next(items)


@pytest.mark.parametrize("error", [KeyError("a"), st.FormatError("b"), SystemExit(3)])
def test_an_error_arrives_as_itself_after_the_items_before_it(error):
    with (numbers(9) | fail_after(2, error)).open_sync() as items:
        assert [next(items), next(items)] == [0, 1]
        with pytest.raises(type(error)) as caught:
            next(items)
    assert caught.value is error


def test_an_error_in_the_block_closes_the_pipeline():
    log = []
    with pytest.raises(ZeroDivisionError), (numbers(1000, log) | st.buffer(2)).open_sync() as items:
        1 / next(items)
    assert log[-1] == "closed"


def test_an_error_in_closing_is_raised():
    @st.stage
    async def bad_ending(items):
        try:
            yield 1
        finally:
            raise KeyError

    with pytest.raises(KeyError), (OGG | bad_ending).open_sync() as items:
        assert next(items) == 1


def test_ctrl_c_closes_a_pipeline_that_is_waiting(request):
    log = []
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    @st.stage
    async def interrupt(items):
        try:
            yield await anext(items)
            while True:  # Python misses a signal that comes just as a wait begins
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                await anyio.sleep(PATIENCE / 6)
        finally:
            log.append("closed")

    with Station(["A - One"]) as station, pytest.raises(KeyboardInterrupt):  # noqa: SIM117
        with (st.source(station.url) | interrupt).open_sync() as items:
            list(items)
    assert log == ["closed"]


@pytest.mark.slow
def test_a_program_ends_although_a_generator_holds_a_pipeline_open():
    program = """
import streamtag as st
def events():
    with st.source("tests/fixtures/vorbis.ogg").open_sync() as items:
        yield from items
held = events()
print(next(held).type)
"""
    result = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, timeout=PATIENCE)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"header\n", b"")


@pytest.mark.anyio
async def test_an_unopened_pipeline_says_what_to_write():
    with pytest.raises(TypeError, match=r"async with pipeline\.open\(\) as items"):
        [item async for item in OGG]
    with pytest.raises(TypeError, match=r"async with pipeline\.open\(\) as items"):
        async with OGG:
            pass
    with pytest.raises(TypeError, match=r"with pipeline\.open_sync\(\) as items"):
        list(OGG)
    with pytest.raises(TypeError, match=r"with pipeline\.open_sync\(\) as items"), OGG:
        pass


def test_stages_see_the_context_variables_of_the_caller():
    request = contextvars.ContextVar("request", default=None)
    request.set("mine")
    with (numbers(1) | st.map(lambda _: request.get())).open_sync() as items:
        assert list(items) == ["mine"]
