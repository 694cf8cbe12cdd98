"""The examples, and the Python in the README and the docs, run as they are written."""

import re
import shutil
import subprocess
import sys

import pytest

from streamtag.testing import Station
from tests.support import FIXTURES, ROOT, fixture, json_lines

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
        [sys.executable, *map(str, arguments)], capture_output=True, timeout=60, **options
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


@pytest.mark.parametrize("code", SNIPPETS.values(), ids=SNIPPETS)
def test_the_docs(code, tmp_path):
    """A comment line that starts with `#>` gives a line of the output."""
    shutil.copy(FIXTURES / "vorbis.ogg", tmp_path / "song.ogg")
    with Station(speed=20) as station:
        lines = python("-c", code.replace("http://radio.example/live", station.url), cwd=tmp_path)
    assert lines == re.findall(r"^ *# ?> (.*)", code, re.MULTILINE)
