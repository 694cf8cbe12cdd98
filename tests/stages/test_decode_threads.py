"""Where `decode` does its work, and that the samples do not depend on it."""

import random
import subprocess
import sys
import threading
from dataclasses import replace

import anyio
import numpy as np
import pytest

import streamtag as st
from streamtag.pcm import decoders, pyav
from streamtag.vorbis.bits import COMPILED
from tests.stages.test_decode import given, samples
from tests.support import FIXTURES, PATIENCE, collect, fixture, of, parse

pytestmark = [pytest.mark.anyio, pytest.mark.filterwarnings("ignore:Vorbis is decoded on the slow")]
ONE_BACKEND = pytest.mark.parametrize("anyio_backend", ["asyncio"])


def stream(name, count):
    events = parse(fixture(name))
    whole = [packet for packet in of(st.Packet, events) if not (packet.trim_start or packet.trim_end)]
    return of(st.Header, events)[0], (whole * count)[:count]


@pytest.fixture
def threads(monkeypatch):
    """The thread of each step."""
    seen = []
    for kind in (decoders._Vorbis, pyav.PyAvDecoder):

        def decode(self, packets, original=kind.decode):
            seen.append(threading.current_thread())
            return original(self, packets)

        monkeypatch.setattr(kind, "decode", decode)
    return seen


@pytest.mark.parametrize("name", ["vorbis.ogg", "cbr.mp3", "stereo.aac", "opus.opus", "flac.oga"])
async def test_live_packets_stay_on_the_loop_and_a_backlog_goes_to_the_pool(threads, name):
    header, packets = stream(name, 600)
    async with anyio.create_task_group() as tasks:
        for _ in range(10):
            tasks.start_soon((given([header], *([packet] for packet in packets[:5])) | st.decode()).run)
    assert threads == [threading.current_thread()] * 50
    threads.clear()
    blocks = of(st.PcmBlock, await collect(given([header, *packets]) | st.decode()))
    assert {thread.name for thread in threads} == {"streamtag-cpu"}
    assert len(blocks) == len(threads)


async def assert_the_same_one_by_one(header, packets):
    together = await collect(given([header, *packets]) | st.decode())
    apart = await collect(given([header], *([packet] for packet in packets)) | st.decode())
    assert of(st.Problem, together) == of(st.Problem, apart)
    assert b"".join(block.samples.tobytes() for block in of(st.PcmBlock, together)) == b"".join(
        block.samples.tobytes() for block in of(st.PcmBlock, apart)
    )
    return together


@ONE_BACKEND
@pytest.mark.parametrize(
    "name", ["cbr.mp3", "mpeg25.mp3", "free.mp3", "layer2.mp2", "stereo.aac", "opus.opus", "flac.oga"]
)
async def test_damage_decodes_the_same_in_a_run_as_one_packet_at_a_time(name):
    rng = random.Random(0)
    header, packets = stream(name, 300)

    def damaged(data):
        at = rng.randrange(min(len(data), rng.choice([4, 36, 1000])))
        return rng.choice([data, data, data[:at], *[(data[:at] + rng.randbytes(4) + data[at + 4 :])] * 3])

    packets = [replace(each, data=damaged(each.data), position=at) for at, each in enumerate(packets)]
    assert of(st.PcmBlock, await assert_the_same_one_by_one(header, packets))


@ONE_BACKEND
@pytest.mark.parametrize("bad", [[0], [7], [31], [31, 32], list(range(64))])
async def test_each_bad_frame_among_joined_ones_is_one_problem(bad):
    header, packets = stream("cbr.mp3", 96)
    packets = [replace(packet, position=index) for index, packet in enumerate(packets)]
    for index in bad:  # a good header, with side information that is out of range
        data = packets[index].data
        packets[index] = replace(packets[index], data=data[:4] + b"\xff" * (len(data) - 4))
    events = await assert_the_same_one_by_one(header, packets)
    assert (len(of(st.Problem, events)), len(samples(events))) == (len(bad), 1152 * (96 - len(bad)))


@ONE_BACKEND
async def test_a_change_of_format_inside_a_run_starts_a_block():
    (header, first), (other, second) = stream("cbr.mp3", 5), stream("mpeg25.mp3", 5)
    packets = [replace(packet, position=index) for index, packet in enumerate(first + second)]
    blocks = of(st.PcmBlock, await assert_the_same_one_by_one(header, packets))
    assert [block.position for block in blocks[:2]] == [0, 5]
    assert (blocks[0].sample_rate, blocks[-1].sample_rate) == (header.sample_rate, other.sample_rate)


@ONE_BACKEND
@pytest.mark.parametrize("channels", [1, 8, 16])
async def test_many_planar_channels_are_gathered(channels):
    planes = np.random.default_rng(0).integers(-32768, 32768, (5, channels, 100)).astype("<i2")
    header = st.Header("ogg", "pcm_s16le_planar", 8000, channels)
    events = await assert_the_same_one_by_one(header, [st.Packet(each.tobytes()) for each in planes])
    assert np.array_equal(samples(events), np.concatenate(planes, axis=1).T / 32768)


FIRST_IMPORTS = """
import asyncio, sys, threading
import streamtag as st

def audit(event, arguments):
    if event == "import" and arguments[0] in ("numpy", "av"):
        print(arguments[0], threading.current_thread().name)

async def main():
    pipeline = st.source(sys.argv[1]) | st.decode() | st.write_wav(sys.argv[2])
    await asyncio.gather(pipeline.run(), pipeline.run())

sys.addaudithook(audit)
asyncio.run(main())
"""


@pytest.mark.slow
def test_numpy_and_pyav_are_first_loaded_in_the_pool(tmp_path):
    command = [sys.executable, "-c", FIRST_IMPORTS, FIXTURES / "cbr.mp3", tmp_path / "a.wav"]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=PATIENCE).stdout
    assert set(output.splitlines()) == {b"numpy streamtag-cpu", b"av streamtag-cpu"}


@pytest.mark.skipif(not COMPILED, reason="interpreted code holds the GIL")
def test_vorbis_releases_the_gil_and_refuses_a_second_thread():
    """Packets that are empty need no transform, so NumPy is not what lets the other thread run."""
    decoder = st.VorbisDecoder(*stream("vorbis.ogg", 1)[0].config)
    refused, packets = threading.Event(), [b""] * 200_000

    def keep_decoding():
        for _ in range(1000):
            if refused.is_set():
                return
            try:
                decoder.decode(packets)
            except RuntimeError:
                refused.set()

    other = threading.Thread(target=keep_decoding)
    other.start()
    keep_decoding()
    other.join()
    assert refused.is_set()
