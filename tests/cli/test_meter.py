import os
import pty
import re
import signal
import subprocess
from contextlib import suppress

import pytest

import streamtag as st
from streamtag.cli.meter import INTERVAL, LevelPacer, MeterRow
from streamtag.testing import Station
from tests.support import FIXTURES, STREAMTAG, json_lines, streamtag

OGG = FIXTURES / "vorbis.ogg"


@pytest.mark.slow
def test_json_adds_levels():
    events = json_lines(streamtag("watch", OGG, "--levels", "--json").stdout)
    assert [event["type"] for event in events] == ["track"] + ["level"] * 20


@pytest.mark.slow
def test_a_pipe_gets_a_line_a_second_and_count_is_of_tracks():
    with Station(["A - B", "C - D"], track_seconds=7, speed=20) as station:
        lines = streamtag("watch", station.url, "--levels", "--count", 2).stdout.decode().splitlines()
    texts = [line[10:] for line in lines]
    assert texts[:2] == ["A - B", "0:00  peak  -inf dB  RMS  -inf dB"]
    assert (texts.count("[dead air]"), texts[-1]) == (1, "C - D")


@pytest.mark.slow
def test_without_pyav(tmp_path):
    (tmp_path / "av.py").write_text("raise ImportError")
    result = streamtag(
        "watch", FIXTURES / "cbr.mp3", "--levels", env={**os.environ, "PYTHONPATH": str(tmp_path)}
    )
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert b"pip install av" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("columns", "encoding"), [(100, "utf-8"), (24, "ascii")])
def test_in_a_terminal(columns, encoding):
    ours, theirs = pty.openpty()
    env = {**os.environ, "TERM": "xterm", "COLUMNS": str(columns), "PYTHONIOENCODING": encoding}
    with Station(["[/x][red]é - \x1b]0;x\x07:cat:"], name="[/b]\x1b[2J", speed=10) as station:
        command = [*STREAMTAG, "watch", "--levels", station.url, OGG]
        with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=env) as process:
            os.close(theirs)
            output = b""
            try:
                while b"DEAD AIR" not in output:
                    output += os.read(ours, 65536)
            finally:
                process.send_signal(signal.SIGINT)
            with open(ours, "rb", 0) as terminal, suppress(OSError):
                while data := terminal.read(65536):
                    output += data
    assert process.returncode == 130
    assert re.findall(rb"\x1b\[\?25.", output) == [b"\x1b[?25l", b"\x1b[?25h"]
    assert all(text in output for text in (b"[/x][red]", b":cat:"))
    assert not any(text in output for text in (b"\x1b]", b"\x1b[2J", b"\x07", b"Traceback"))


@pytest.mark.parametrize(("burst", "pause", "most_lag"), [(8, 0.1, 1), (18, 6, 10)], ids=["Icecast", "HLS"])
def test_bursts_are_played_smoothly_and_the_delay_is_made_up(burst, pause, most_lag):
    pacer, sent, shown = LevelPacer(), 0, []
    for tick in range(1200):
        now = 100 + tick * INTERVAL
        while tick % round(pause / INTERVAL) == 0 and sent < tick + burst / INTERVAL:
            sent += 1  # a hundredth of a decibel louder each time, so the reading says which one it shows
            pacer.add(st.Level(10 ** (sent / 2000), 0, duration=INTERVAL), now)
        pacer.advance(now + 0.001)
        shown.append(round(pacer.peak * 100))
    assert shown == sorted(set(shown))
    assert (sent - shown[-1]) * INTERVAL < most_lag


def test_a_row():
    row = MeterRow()
    assert row.meter(9, 100, True).plain == " waiting "
    row.see(st.Level(0.1, 0.01, 65, INTERVAL), 100)
    assert row.meter(19, 100, True).plain == "####====.... -20 dB"
    row.see(st.Silence(2), 100)
    assert row.meter(15, 100, True).plain == " DEAD AIR 1:03 "
    assert row.meter(9, 110, True).plain == " no data "
