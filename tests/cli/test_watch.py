import os
import re
import signal
import socket
import subprocess
import sys
import time

import pytest

from streamtag.testing import Station
from tests.builders import id3
from tests.support import FIXTURES, PATIENCE, ROOT, STREAMTAG, fixture, json_lines, streamtag

OGG, OPUS = FIXTURES / "vorbis.ogg", FIXTURES / "opus.opus"


def test_demo():
    result = streamtag("demo", "--json", "--count", 1)
    assert [(track["type"], track["title"]) for track in json_lines(result.stdout)] == [
        ("track", "Paper Boats")
    ]
    assert (result.returncode, result.stderr) == (0, b"")


def test_a_person_gets_a_line_a_track():
    with Station(["A - B", "ADWTAG_1", "News"], speed=20) as station:
        result = streamtag("watch", station.url, "--count", 3)
    assert re.sub(r"\d\d:\d\d:\d\d", "T", result.stdout.decode()) == "T  A - B\nT  [advert]\nT  News\n"
    assert result.stderr == b"connected to Loopback FM: mp3, 48 kHz, stereo, 128 kbit/s\n"


def test_a_person_sees_an_advert_end_and_json_does_not():
    with Station(["ADWTAG_1", "", "News"], speed=20) as station:
        lines = streamtag("watch", station.url, "--count", 2).stdout.decode()
    assert re.sub(r"\d\d:\d\d:\d\d", "T", lines) == "T  [advert]\nT  [no title]\nT  News\n"
    with Station(["ADWTAG_1", "", "News"], speed=20) as station:
        events = json_lines(streamtag("watch", station.url, "--count", 2, "--json").stdout)
    assert [event["type"] for event in events] == ["track", "track"]


def test_text_from_a_stream_cannot_drive_the_terminal():
    evil = "\x1b]0;x\x07\x9b2J\r\u202e"
    with Station([f"A{evil}\n - B{evil}"], name=f"FM{evil}") as station:
        result = streamtag("watch", station.url, OGG, "--count", 2)
    assert len(result.stdout.splitlines()) == 2
    assert (result.stdout + result.stderr).decode().replace("\n", "").isprintable()


def test_a_terminal_that_lacks_the_characters():
    result = streamtag("watch", FIXTURES / "vorbis-mono.ogg", env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert result.stdout.endswith(b"S?ren Bl? - Nordlys\n")


def test_pattern_and_ignore():
    data = id3(TIT2="Jingle") + id3(TIT2="B by A") + fixture("cbr.mp3")
    result = streamtag(
        "watch", "-", "--json", "--pattern", "{title} by {artist}", "--ignore", "jingle", stdin=data
    )
    assert [(track["artist"], track["title"]) for track in json_lines(result.stdout)] == [("A", "B")]


def test_a_target_that_fails_does_not_stop_the_rest():
    result = streamtag("watch", OGG, "missing.mp3", OPUS, "--json")
    assert sorted(track["source"] for track in json_lines(result.stdout)) == [str(OPUS), str(OGG)]
    assert result.stderr == b"streamtag: missing.mp3: cannot read the file: no such file or directory\n"
    assert result.returncode == 1


@pytest.mark.slow
@pytest.mark.parametrize("command", ["watch", "events"])
@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (ROOT / "LICENSE", "unknown format"),
        (FIXTURES / "theora.ogv", "Theora"),
        (ROOT, "directory"),
        (None, "refused"),
    ],
)
def test_bad_input_is_one_line(command, target, cause):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = streamtag(command, target or f"http://127.0.0.1:{closed.getsockname()[1]}/")
    (line,) = result.stderr.decode().splitlines()
    assert cause in line
    assert result.returncode == 1


def test_damage_is_a_warning():
    result = streamtag("watch", "-", stdin=fixture("vorbis.ogg") + b"junk" + fixture("opus.opus"))
    assert (result.returncode, len(result.stdout.splitlines())) == (0, 2)
    assert (
        result.stderr.decode()
        == f"warning: skipped 4 damaged or foreign bytes (at byte {OGG.stat().st_size})\n"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        ("--encoding", "klingon"),
        ("--count", "-1"),
        ("--duration", "nan"),
        ("--header", "x"),
        ("--pattern", "("),
    ],
    ids=lambda flags: flags[0],
)
def test_wrong_usage(flags):
    assert streamtag("watch", OGG, *flags).returncode == 2


@pytest.mark.slow
def test_duration_ends_a_live_stream():
    with Station(["A - B"]) as station:
        result = streamtag("watch", station.url, "--duration", 1.5, "--json")
    assert (result.returncode, len(json_lines(result.stdout))) == (0, 1)


@pytest.mark.parametrize(("flags", "more"), [((), set()), (("--packets",), {"packet"})])
def test_events(flags, more):
    assert {event["type"] for event in json_lines(streamtag("events", OGG, *flags).stdout)} == {
        "header",
        "tag",
        "track",
    } | more


@pytest.fixture
def listening():
    with Station(speed=100) as station:
        command = [*STREAMTAG, "events", "--packets", station.url]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert json_lines(process.stdout.readline())[0]["type"] == "connected"
            yield process
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_quietly_even_when_nobody_reads(listening, number):
    time.sleep(0.3)  # for the pipe to fill
    listening.send_signal(number)
    assert (listening.wait(PATIENCE), listening.stderr.read()) == (128 + number, b"")


def test_a_closed_pipe_ends_it_quietly(listening):
    listening.stdout.close()
    assert (listening.wait(PATIENCE), listening.stderr.read()) == (0, b"")


def test_a_full_disk_is_one_line():
    with open("/dev/full", "wb") as full:
        result = subprocess.run([*STREAMTAG, "watch", OGG], stdout=full, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (
        1,
        b"streamtag: cannot write the output: no space left on device\n",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "unneeded"),
    [(["watch", OGG], ()), (["probe", OGG], ()), (["--help"], ("h11", "streamtag.parsers.detect"))],
)
def test_a_command_loads_only_what_it_needs(arguments, unneeded):
    command = [sys.executable, "-X", "importtime", "-m", "streamtag", *arguments]
    result = subprocess.run(command, capture_output=True, check=True)
    loaded = set(re.findall(r"\| +([\w.]+)$", result.stderr.decode(), re.MULTILINE))
    assert "click" in loaded
    assert not loaded & {
        "numpy",
        "chardet",
        "ftfy",
        "rich",
        "dpkt",
        "cryptography",
        "publicsuffixlist",
        *unneeded,
    }


def test_a_file_without_titles_says_so():
    result = streamtag("watch", FIXTURES / "cbr.mp3")
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"no titles were found\n")
