"""What input asks for cannot exhaust a process that has 1 GB."""

import os
import struct
import subprocess
import sys
import zlib
from contextlib import suppress

import pytest

from tests.builders import id3_frame, id3_tag, syncsafe
from tests.server import Server
from tests.support import FIXTURES, fixture, json_lines, streamtag

resource = pytest.importorskip("resource")
CAPPED = {
    "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)),
    "env": os.environ | {"OPENBLAS_NUM_THREADS": "1"},
}
HUGE_LENGTHS = """
import contextlib, io, pathlib, sys
import streamtag as st

for name in sys.argv[1:]:
    data = pathlib.Path(name).read_bytes()
    for at in range(100):
        for huge in (b"\\x7f" * 4, b"\\xff" * 8):
            lying = data[:at] + huge + data[at + len(huge) :]
            with contextlib.suppress(st.StreamtagError):
                st.probe_file(io.BytesIO(lying))
            with contextlib.suppress(st.StreamtagError):
                parser = st.StreamParser()
                parser.feed(lying), parser.close()
print(len(sys.argv) - 1)
"""


@pytest.mark.slow
def test_huge_declared_lengths():
    files = {path.suffix: path for path in sorted(FIXTURES.rglob("*.*")) if path.suffix not in (".sh", ".py")}
    done = subprocess.run(
        [sys.executable, "-c", HUGE_LENGTHS, *files.values()], capture_output=True, **CAPPED
    )
    assert (done.stderr, int(done.stdout)) == (b"", len(files))


def bomb():
    """2 GiB of zeros that claim to be a kilobyte. After a full flush, a deflate block can be repeated."""
    deflater = zlib.compressobj()
    first, again = (deflater.compress(bytes(1 << 20)) + deflater.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return id3_tag(id3_frame("TIT2", syncsafe(1000) + first + again * 2047, flags=0x09))


def nested_chapters():
    frame = id3_frame("TIT2", b"\3Deep")
    for _ in range(3000):
        frame = id3_frame("CHAP", b"c\0" + struct.pack(">4I", 0, 1, 0, 0) + frame)
    return id3_tag(frame)


@pytest.mark.slow
@pytest.mark.parametrize("make_tag", [bomb, nested_chapters])
def test_a_tag_past_a_limit_costs_only_itself(make_tag, tmp_path):
    (tmp_path / "a.mp3").write_bytes(make_tag() + fixture("mpeg25.mp3"))
    (summary,) = json_lines(streamtag("probe", "--json", tmp_path / "a.mp3", **CAPPED).stdout)
    assert summary["codec"] == "mp3"
    assert "Limits." in str(summary["problems"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "unit", "limit"),
    [
        (b"HTTP/1.0 200 OK\r\n", b"X-More: and more\r\n", b"http_head_bytes"),
        (
            b"HTTP/1.0 200 OK\r\nContent-Type: audio/x-mpegurl\r\n\r\n#EXTM3U\n",
            b"# more\n",
            b"playlist_bytes",
        ),
        (
            b"HTTP/1.0 200 OK\r\n\r\n#EXTM3U\n#EXT-X-TARGETDURATION:2\n",
            b"#EXTINF:2,\na.ts\n",
            b"playlist_bytes",
        ),
    ],
)
def test_endless_replies(start, unit, limit):
    def for_ever(connection):
        with suppress(OSError):
            connection.sendall(start)
            for _ in range(100_000):
                connection.sendall(unit * 1000)

    with Server({"/live": for_ever}) as server:
        result = streamtag("watch", server.url(), "--no-reconnect", **CAPPED)
    assert (result.returncode, limit in result.stderr) == (1, True), result.stderr
