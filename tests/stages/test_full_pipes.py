"""A reader that does not keep up slows its own pipeline, and nothing else."""

import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import anyio
import anyio.to_thread
import numpy as np
import pytest

import streamtag as st
from streamtag.cli import terminal
from tests.builders import icy_body
from tests.server import Server, head, hold
from tests.stages.test_decode import given
from tests.stages.test_pool import until
from tests.support import PATIENCE, STREAMTAG, fixture

pytestmark = [pytest.mark.anyio, pytest.mark.skipif(sys.platform == "win32", reason="pipes cannot be polled")]


@contextmanager
def pipe():
    read_end, write_end = os.pipe()
    with open(read_end, "rb") as reader, open(write_end, "w") as writer:
        yield reader, writer


def is_full(writer):
    return not select.select([], [writer], [], 0)[1]


async def run_against_a_full_pipe(reader, writer, *works):
    """The reader starts only once another task has seen the pipe full."""
    received = []

    async def read():
        await until(lambda: is_full(writer))
        assert os.get_blocking(writer.fileno())
        received.append(await anyio.to_thread.run_sync(reader.read))

    async with anyio.create_task_group() as outer:
        outer.start_soon(read)
        async with anyio.create_task_group() as writers:
            for work in works:
                writers.start_soon(work)
        writer.close()
    return received[0]


@pytest.mark.parametrize("size", [100, 100_000])
async def test_lines_of_two_pipelines_stay_whole_and_in_order(monkeypatch, size):
    count = 200_000 // size
    with pipe() as (reader, writer):
        monkeypatch.setattr(sys, "stdout", writer)
        runs = [
            (given(*([[name, number, "x" * size]] for number in range(count))) | st.write_jsonl(file)).run
            for name, file in (("a", "-"), ("b", writer))
        ]
        lines = list(map(json.loads, (await run_against_a_full_pipe(reader, writer, *runs)).splitlines()))
    for name in "ab":
        assert [line[1] for line in lines if line[0] == name] == list(range(count))


@pytest.mark.parametrize("has_nowait", [True, False])
async def test_wav_on_standard_output(monkeypatch, has_nowait):
    if not has_nowait:
        monkeypatch.delattr(os, "RWF_NOWAIT", raising=False)
    audio = np.random.default_rng(0).random((100_000, 2), np.float32)
    with pipe() as (reader, writer):
        monkeypatch.setattr(sys, "stdout", writer)
        pipeline = given([st.PcmBlock(audio, 8000)]) | st.write_wav("-", format="f32")
        data = await run_against_a_full_pipe(reader, writer, pipeline.run)
    assert (data[:4], data[-audio.nbytes :]) == (b"RIFF", audio.tobytes())


@pytest.mark.parametrize("sink", [st.write_jsonl, st.write_wav])
@pytest.mark.parametrize("ending", ["cancelled", "closed"])
async def test_a_stalled_pipeline_takes_no_more_and_can_end(monkeypatch, sink, ending):
    taken, errors = [], []
    blocks = [[st.PcmBlock(np.zeros((100, 1), np.float32), 8000)]] * 10_000

    async def run():
        try:
            await (given(*blocks) | st.map(lambda block: taken.append(1) or block) | sink("-")).run()
        except st.TransportError as error:
            errors.append(type(error.__cause__))

    with pipe() as (reader, writer):
        monkeypatch.setattr(sys, "stdout", writer)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(run)
            await until(lambda: is_full(writer))
            await anyio.wait_all_tasks_blocked()
            (tasks.cancel_scope.cancel if ending == "cancelled" else reader.close)()
        with suppress(BrokenPipeError):
            writer.close()
    assert len(taken) < 2000
    assert errors == [BrokenPipeError] * (ending == "closed")


async def test_cancellation_ends_the_line_that_was_begun():
    with pipe() as (reader, writer):
        received = []
        thread = threading.Thread(target=lambda: received.append(reader.read()))
        async with anyio.create_task_group() as tasks:
            tasks.start_soon((given(["x" * 100_000] * 3) | st.write_jsonl(writer)).run)
            await until(lambda: is_full(writer))
            tasks.cancel_scope.cancel()
            thread.start()
        writer.close()
        thread.join()
    assert json.loads(received[0]) == "x" * 100_000


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_notes_are_dropped_and_counted_past_a_limit(monkeypatch):
    monkeypatch.setattr(terminal, "_MOST_WAITING_LINES", 1000)

    async def log():
        async with terminal.deferring_output():
            for number in range(5000):
                terminal.note(f"{number:99}")
            await terminal.wait_for_output()

    with pipe() as (reader, writer):
        monkeypatch.setattr(sys, "stderr", writer)
        *lines, last = (await run_against_a_full_pipe(reader, writer, log)).decode().splitlines()
    assert list(map(int, lines)) == list(range(len(lines)))
    assert f" {5000 - len(lines):,} " in last


@pytest.mark.slow
@pytest.mark.parametrize("command", ["watch", "watch --json", "watch -vv", "events", "decode -o -"])
def test_a_command_whose_output_is_not_read_answers_one_interrupt(command):
    body = icy_body([f"{number} {'x' * 200}" for number in range(1000)], audio=fixture("cbr.mp3") * 100)
    with Server({"/live": (head(icy_metaint=1000) + body, hold)}) as server, pipe() as (_, writer):
        process = subprocess.Popen([*STREAMTAG, *command.split(), server.url()], stdout=writer, stderr=writer)
        try:
            deadline = time.monotonic() + PATIENCE
            while not is_full(writer):
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.01)
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 130
        finally:
            process.kill()
            process.wait()


async def test_lines_to_the_path_of_a_full_pipe_can_be_cancelled():
    with pipe() as (_, writer):
        pipeline = given(*[["x" * 1000]] * 1000) | st.write_jsonl(f"/dev/fd/{writer.fileno()}")
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(pipeline.run)
            await until(lambda: is_full(writer))
            await anyio.sleep(0.05)  # for a write that no longer fits
            tasks.cancel_scope.cancel()
        assert is_full(writer)
