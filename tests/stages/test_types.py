"""Types flow through `|`."""

import subprocess
import sys

import pytest

from tests.support import ROOT

PROGRAM = """
from collections.abc import AsyncIterator
from typing import assert_type

import streamtag as st

@st.stage
async def titles(tracks: AsyncIterator[st.Track], prefix: str = "") -> AsyncIterator[str]:
    async for track in tracks:
        yield prefix + track.text

async def length(text: str) -> int:
    return len(text)

events = st.source("a.mp3") | st.tracks()
tracks = events | st.only(st.Track)
passed = tracks | st.take(1) | st.buffer(2) | st.broadcast(titles()) | st.write_jsonl()
assert_type(passed, st.Pipeline[st.Track])
assert_type(events | st.only(st.Track, st.Problem), st.Pipeline[st.Track | st.Problem])
assert_type(tracks | st.filter(lambda track: track.ad), st.Pipeline[st.Track])
assert_type(tracks | st.map(lambda track: track.ad), st.Pipeline[bool])
assert_type(tracks | titles("x") | st.map(length), st.Pipeline[int])
assert_type(events | (st.only(st.Track) | st.take(1) | titles()), st.Pipeline[str])
assert_type(tracks | (st.take(1) | st.buffer(2)), st.Pipeline[st.Track])
assert_type(tracks | titles() | st.map(length, concurrency=4), st.Pipeline[int])
assert_type(tracks | st.map(lambda track: track.ad, concurrency=2, thread=True), st.Pipeline[bool])
group = st.PipelineGroup[st.Event]()
group.add("a", events, retry=True)
assert_type(group | st.tracks() | st.only(st.Track), st.Pipeline[st.Track])

async def numbers() -> AsyncIterator[int]:
    yield 1

with st.from_events(numbers).open_sync() as items:
    assert_type(next(items), int)
assert_type(st.merge(tracks, tracks), st.Pipeline[st.Track])

events | titles()  # type: ignore[operator]
titles(3)  # type: ignore[arg-type]

async def main() -> None:
    assert_type(await tracks.collect(), list[st.Track])
    async with tracks.open() as found:
        async for track in found:
            assert_type(track, st.Track)
"""


@pytest.mark.slow
def test_mypy_follows_a_pipeline(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        "--config-file=",
        "--follow-imports=silent",
        "--cache-dir",
        tmp_path,
        tmp_path / "program.py",
    ]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
