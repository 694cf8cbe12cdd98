"""Audio that comes before its description, in input that cannot seek."""

import errno
import io
import subprocess
import sys
import tempfile
import tracemalloc

import anyio
import pytest

import streamtag as st
from streamtag.parsers.stream_parser import BodyParser
from streamtag.sources.ffmpeg.runner import JobRunner
from tests.server import reply
from tests.support import FIXTURES, PATIENCE, collect, fixture, iterate, of, packets, parse, pieces, program

pytestmark = pytest.mark.anyio
SMALL = st.Limits(tail_bytes=20)
M4A = fixture("mp4/nero.m4a")


@pytest.fixture(scope="module", params=["m4a", "caf"])
def long_file(request, tmp_path_factory):
    """About 12 MB of ALAC."""
    path = tmp_path_factory.mktemp("spool") / f"long.{request.param}"
    noise = ["-f", "lavfi", "-i", "anoisesrc=d=100:seed=1", "-c:a", "alac"]
    subprocess.run([program("ffmpeg"), "-v", "error", *noise, path], check=True)
    return path


@pytest.fixture
def files(monkeypatch):
    """The temporary files that have been opened."""
    opened, real = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **how: opened.append(real(**how)) or opened[-1])
    return opened


def upload(data, size=65536, **options):
    return st.source(iterate(pieces(data, size)), name="", **options)


@pytest.mark.parametrize("path", sorted((FIXTURES / "mp4").glob("*.m4[ab]")), ids=lambda path: path.name)
async def test_the_events_are_those_of_a_parser_that_keeps_it_in_memory(path):
    data = path.read_bytes()
    assert await collect(upload(data, 997, limits=SMALL)) == parse(data)


@pytest.mark.slow
async def test_an_upload_and_a_download_give_what_a_path_does(long_file, files, serve):
    data, limits = long_file.read_bytes(), st.Limits(tail_bytes=1 << 20)
    expected = await collect(st.source(long_file, name=""))
    assert (len(packets(expected)), files) == (1172, [])
    assert await collect(upload(data, limits=limits)) == expected
    assert await collect(upload(data, len(data))) == expected
    assert (await collect(st.source(serve({"/live": reply(data)}).url(), name="", limits=limits)))[
        1:-1
    ] == expected
    assert [file.closed for file in files] == [True] * 3


@pytest.mark.slow
async def test_memory_does_not_grow_with_the_file(long_file):
    pipeline, count = upload(long_file.read_bytes()), 0
    tracemalloc.start()
    try:
        async with pipeline.open() as events:
            async for event in events:
                count += isinstance(event, st.Packet)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == 1172
    assert peak < 6 << 20 < long_file.stat().st_size


@pytest.mark.slow
def test_packets_are_handed_on_in_steps(long_file):
    parser, runner = BodyParser(), JobRunner()
    parser.allow_ffmpeg_demuxers(False)
    parser.seek_within(long_file.stat().st_size)
    steps = [parser.feed(long_file.read_bytes())]
    while parser.job or parser.wanted_offset is not None:
        if parser.job:
            runner.step_blocking(parser.job)
            steps.append(parser.resume())
        else:
            steps.append(parser.feed(long_file.read_bytes()[parser.wanted_offset :]))
    counts = [len(of(st.Packet, step)) for step in steps]
    assert (sum(counts), max(counts)) == (1172, 256)


async def test_the_limit_is_the_larger_of_the_two(files):
    with pytest.raises(st.LimitError, match=r"Limits.spool_bytes.*faststart"):
        await collect(upload(M4A, limits=st.Limits(tail_bytes=20, spool_bytes=21)))
    assert await collect(upload(M4A, limits=st.Limits(spool_bytes=0))) == parse(M4A)
    assert files == []


class FullDisk(io.BytesIO):
    def write(self, data):
        if self.tell() > 10:
            raise OSError(errno.ENOSPC, "")
        return super().write(data[:11])


async def test_a_full_disk_is_a_clear_error(monkeypatch):
    disk = FullDisk()
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: disk)
    with pytest.raises(st.TransportError, match="cannot write a temporary file: no space left"):
        await collect(upload(M4A, limits=SMALL))
    assert disk.closed


@pytest.mark.slow
async def test_what_fits_in_memory_needs_no_temporary_folder(long_file, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert await collect(upload(long_file.read_bytes())) == parse(long_file.read_bytes())


@pytest.mark.parametrize("ending", ["error", "cancellation"])
async def test_the_file_goes_when_the_upload_does_not_end(files, ending):
    async def body():
        yield M4A[: M4A.index(b"moov")]
        assert [file.closed for file in files] == [False]
        if ending == "error":
            raise ConnectionResetError
        scope.cancel()
        await anyio.sleep_forever()

    with anyio.CancelScope() as scope, pytest.raises(ConnectionResetError):
        await collect(st.source(body(), limits=SMALL))
    assert [file.closed for file in files] == [True]


@pytest.mark.slow
def test_a_disk_that_fills_under_one_of_ffmpegs_demuxers():
    script = f"""
import resource, streamtag as st
resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))
async def body():
    yield open({str(FIXTURES / "ffmpeg/tone.ape")!r}, "rb").read()
    for _ in range(4000):
        yield bytes(1000)
try:
    with st.source(body()).open_sync() as events:
        list(events)
except st.TransportError as error:
    print(error.reason)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=PATIENCE)
    assert (result.stdout, result.stderr) == (b"cannot write a temporary file: file too large\n", b"")
