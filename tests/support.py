"""What many tests need: fixtures, real programs, and ways to run the product."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamtag as st

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
STREAMTAG = [sys.executable, "-m", "streamtag"]
PATIENCE = 30 * float(os.environ.get("STREAMTAG_TEST_TIMEOUT_FACTOR") or 1)
"""Seconds after which a test gives up on something that should have happened."""


def fixture(name):
    return (FIXTURES / name).read_bytes()


def program(name):
    """The path of a real peer. Without it the test is skipped, but fails in CI."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def streamtag(*arguments, stdin=b"", **options):
    command = [*STREAMTAG, *map(str, arguments)]
    result = subprocess.run(command, input=stdin, capture_output=True, timeout=2 * PATIENCE, **options)
    assert b"Traceback" not in result.stderr, result.stderr.decode()
    return result


def json_lines(output):
    return [json.loads(line) for line in output.splitlines()]


def parse(*chunks, **options):
    parser = st.StreamParser(**options)
    return [event for chunk in chunks for event in parser.feed(chunk)] + parser.close()


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def titles(events):
    return [title for tag in of(st.TagFound, events) for title in tag.fields.get("title", ())]


def packets(events):
    return [packet.data for packet in of(st.Packet, events)]


def problems(events):
    return [problem.kind for problem in of(st.Problem, events)]


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


async def iterate(items):
    for item in items:
        yield item


async def collect(pipeline):
    async with pipeline.open() as items:
        return [item async for item in items]


class Pipe:
    """A binary file that cannot seek."""

    def __init__(self, data):
        self._file = io.BytesIO(data)

    def read(self, size):
        return self._file.read(min(size, 5000))
