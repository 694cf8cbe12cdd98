"""The examples, and the Python in the README and the docs, run as they are written."""

import re
import shutil
import socket
import subprocess
import sys

import pytest

from streamtag.testing import Station
from tests.builders import id3
from tests.support import FIXTURES, PATIENCE, ROOT, fixture, json_lines

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPETS = {
    f"{page.name} {number}": code
    for page in PAGES
    for number, code in enumerate(
        re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE), 1
    )
}


def python(*arguments, **options):
    result = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, timeout=2 * PATIENCE, **options
    )
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout.decode().splitlines()


def test_now_playing():
    with Station(["A - B", "C - D"], speed=20) as station:
        assert python(ROOT / "examples/now_playing.py", station.url, 2) == ["'A' plays 'B'", "'C' plays 'D'"]


def test_play_log(tmp_path):
    log = tmp_path / "log.jsonl"
    python(ROOT / "examples/play_log.py", log, FIXTURES / "vorbis.ogg", "missing.mp3", FIXTURES / "opus.opus")
    assert sorted(track["title"] for track in json_lines(log.read_bytes())) == ["Paper Boats", "Weather"]


def test_push_parser():
    lines = python(ROOT / "examples/push_parser.py", input=fixture("vorbis.ogg") + fixture("opus.opus"))
    assert lines[1:] == ["0.0 s: ('Paper Boats',)", "2.0 s: opus in ogg at 48000 Hz", "2.0 s: ('Weather',)"]


@pytest.mark.slow
@pytest.mark.parametrize("code", SNIPPETS.values(), ids=SNIPPETS)
def test_the_docs(code, tmp_path):
    """A comment line that starts with `#>` gives a line of the output."""
    shutil.copy(FIXTURES / "vorbis.ogg", tmp_path / "song.ogg")
    with Station(speed=20) as station:
        lines = python("-c", code.replace("http://radio.example/live", station.url), cwd=tmp_path)
    assert lines == re.findall(r"^ *# ?> (.*)", code, re.MULTILINE)


@pytest.mark.slow
def test_the_upload_server_reports_tags_before_the_upload_ends():
    tag, audio = id3(TIT2="One"), fixture("cbr.mp3")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [
            sys.executable,
            "-m",
            "uvicorn",
            "upload_server:app",
            "--fd",
            str(listener.fileno()),
            "--log-level",
            "error",
        ]
        with (
            subprocess.Popen(command, cwd=ROOT / "examples", pass_fds=[listener.fileno()]) as server,
            socket.create_connection(listener.getsockname(), timeout=2 * PATIENCE) as client,
            client.makefile("rb") as replies,
        ):
            try:
                client.sendall(
                    b"PUT / HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(tag + audio)
                    + tag
                    + audio[:100]
                )
                lines = (json_lines(line)[0] for line in replies if line.startswith(b"{"))
                assert next(lines) == {"tag": "id3v2", "fields": {"title": ["One"]}}
                client.sendall(audio[100:])
                assert next(lines)["codec"] == "mp3"
            finally:
                server.kill()
