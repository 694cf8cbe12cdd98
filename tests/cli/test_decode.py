"""`streamtag decode`."""

import os
import pty
import resource
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from tests import libvorbis
from tests.builders import ogg_bytes, ogg_link, ogg_packets
from tests.server import Server, head, hold, until
from tests.stages.test_wav import shape
from tests.support import FIXTURES, ROOT, STREAMTAG, fixture, streamtag
from tests.vorbis.audio import assert_close

STEREO, MONO = FIXTURES / "vorbis.ogg", FIXTURES / "vorbis-mono.ogg"
CHAIN = fixture("vorbis.ogg") + fixture("vorbis-mono.ogg")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.wav"


@pytest.fixture
def live():
    """A station that sends two seconds and then stalls."""
    with Server({"/live": (head(icy_name="Test") + fixture("paged.ogg"), hold)}) as server:
        yield server.url()


def said(result):
    return [line for line in result.stderr.decode().splitlines() if "interpreted" not in line]


@pytest.mark.slow
def test_a_file_a_pipe_and_a_redirection_hold_the_same(out, tmp_path):
    result = streamtag("decode", STEREO, "-o", out)
    assert (result.returncode, result.stdout, said(result), shape(out)) == (0, b"", [], (44100, 2, 88200))
    piped = streamtag("decode", STEREO, "-o", "-").stdout
    assert piped[40:] == b"\xff" * 4 + out.read_bytes()[44:]
    with open(tmp_path / "redirected", "wb") as file:
        subprocess.run([*STREAMTAG, "decode", STEREO, "-o", "-"], stdout=file, check=True)
    assert (tmp_path / "redirected").read_bytes() == out.read_bytes()


@pytest.mark.slow
def test_raw_runs_on_through_a_change_of_format():
    result = streamtag("decode", "-", "-o", "-", "--raw", "--format", "f32", stdin=CHAIN)
    expected = np.concatenate([libvorbis.decode(path).ravel() for path in (STEREO, MONO)])
    assert_close(np.frombuffer(result.stdout, "<f4"), expected)
    assert said(result) == ["the audio changes to 22050 Hz, 1 channel at 0:02"]


@pytest.mark.slow
def test_wav_goes_on_in_a_numbered_file_but_not_in_a_pipe(out):
    second = out.with_name("out-2.wav")
    result = streamtag("decode", "-", "-o", out, stdin=CHAIN)
    assert said(result) == [f"the audio changes to 22050 Hz, 1 channel at 0:02; going on in {second}"]
    assert (shape(out), shape(second)) == ((44100, 2, 88200), (22050, 1, 22050))
    result = streamtag("decode", "-", "-o", "-", stdin=CHAIN)
    assert (result.returncode, len(result.stdout)) == (1, 44 + 4 * 88200)
    assert "second WAV file" in said(result)[0]


@pytest.mark.slow
def test_duration(out, live):
    for target in STEREO, live:
        assert streamtag("decode", target, "-o", out, "--duration", 0.5).returncode == 0
        assert shape(out) == (44100, 2, 22050)


@pytest.mark.slow
def test_duration_ends_a_stream_that_stalls(out):
    pages = ogg_link()[:3]
    with Server({"/live": (head(icy_name="Test") + ogg_bytes(pages), hold)}) as server:
        assert streamtag("decode", server.url(), "-o", out, "--duration", 0.5).returncode == 0
    assert shape(out) == (44100, 2, pages[-1].position)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_valid_file(out, live, number):
    with subprocess.Popen([*STREAMTAG, "decode", live, "-o", out], stderr=subprocess.PIPE) as process:
        try:
            until(lambda: out.exists() and out.stat().st_size > 44)
        finally:
            process.send_signal(number)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + number
    assert shape(out)[2]


@pytest.mark.slow
@pytest.mark.parametrize("taken", [0, 100])
def test_a_closed_pipe_ends_quietly(taken):
    command = [*STREAMTAG, "decode", STEREO, "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(taken)
        process.stdout.close()
        assert b"streamtag:" not in process.stderr.read()
    assert process.returncode == 0


def test_a_full_disk_is_one_line_and_a_valid_file(out):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_044, 100_044))

    result = streamtag("decode", STEREO, "-o", out, preexec_fn=limit)
    assert (result.returncode, len(said(result)), shape(out)) == (1, 1, (44100, 2, 25000))
    assert f"cannot write {out}" in said(result)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "flags"), [("text", []), ("setup", []), ("setup", ["--raw"])])
def test_bad_input_leaves_the_output_alone(out, fault, flags):
    setup = ogg_packets(fixture("paged.ogg"))[2]
    data = b"not audio" if fault == "text" else ogg_bytes(ogg_link(setup=setup[:17] + b"\xff" + setup[18:]))
    out.write_text("kept")
    assert streamtag("decode", "-", "-o", out, *flags, stdin=data).returncode == 1
    assert out.read_text() == "kept"


def test_the_input_is_not_overwritten(out):
    out.write_bytes(CHAIN)
    assert streamtag("decode", out, "-o", out).returncode == 2
    assert out.read_bytes() == CHAIN


@pytest.mark.slow
def test_the_slow_path_is_said_once_and_pyav_is_not_loaded(out):
    script = """
import sys, tests.vorbis.interpreted, streamtag.cli
try: streamtag.cli.main()
finally: assert "av" not in sys.modules
"""
    command = [sys.executable, "-c", script, "decode", "-", "-o", out]
    result = subprocess.run(command, input=fixture(MONO.name) * 2, cwd=ROOT, capture_output=True, check=True)
    (line,) = result.stderr.decode().splitlines()
    assert line.startswith("warning: Vorbis is decoded on the slow")


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(out):
    ours, theirs = pty.openpty()
    shown = b""
    (chain := out.with_name("chain.ogg")).write_bytes(CHAIN)
    command, environment = [*STREAMTAG, "decode", chain, "-o", out], {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stderr=theirs, env=environment), open(ours, "rb", 0) as terminal:
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := terminal.read(4096):
                shown += chunk
    assert b"%" in shown
    assert b"wrote 0:03 of audio to 2 files" in shown
