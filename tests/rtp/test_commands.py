"""The commands and the example that receive RTP."""

import sys
import wave

import numpy as np
import pytest

from tests.rtp.loopback import (
    assert_close,
    finish,
    is_bound,
    link,
    process,
    reference,
    send_at_once,
    until,
)
from tests.support import ROOT, STREAMTAG, json_lines

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


async def run_receiver(port, *command):
    with process(*command) as child:
        await until(lambda: is_bound(port))
        await send_at_once(link("One") + link("Two", serial=2), f"rtp://127.0.0.1:{port}")
        status, output, errors = finish(child)
    assert status == 0, errors
    return output.splitlines(), errors.splitlines()


@pytest.mark.slow
async def test_watch(port, url):
    lines, notes = await run_receiver(port, *STREAMTAG, "watch", url, "--no-reconnect")
    assert [line.split()[1] for line in lines] == ["One", "Two"]
    assert notes == ["connected: vorbis, 44.1 kHz, stereo, 96 kbit/s"]


@pytest.mark.slow
async def test_events(port, url):
    lines, _ = await run_receiver(port, *STREAMTAG, "events", url, "--no-reconnect")
    types = [event["type"] for event in json_lines("\n".join(lines)) if event["type"] != "track"]
    assert types == ["connected", "header", "tag", "header", "tag", "disconnected"]


@pytest.mark.slow
async def test_decode_for_a_duration(port, url, tmp_path):
    flags = "--duration", 3, "--raw", "--format", "f32", "-o", tmp_path / "out.raw"
    await run_receiver(port, *STREAMTAG, "decode", url, *flags)
    assert_close(np.fromfile(tmp_path / "out.raw", np.float32), reference(*[link("")] * 2)[: 3 * 2 * 44100])


@pytest.mark.slow
async def test_the_example(port, url, tmp_path):
    path = tmp_path / "out.wav"
    lines, _ = await run_receiver(port, sys.executable, ROOT / "examples/rtp_receiver.py", url, path)
    assert lines == ["0.0 s: One", "2.0 s: Two", "the sender has left"]
    with wave.open(str(path)) as file:
        assert file.getnframes() == len(reference(link("")))
