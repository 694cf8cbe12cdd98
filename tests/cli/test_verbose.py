"""`-v`, and how the commands print log records."""

import re
import subprocess
import sys

import pytest

from streamtag.cli import main
from tests.server import Server, station
from tests.support import streamtag

# A real command whose work logs what the monitor or a plug-in might.
LOGS = """
import logging, sys
import streamtag as st
from streamtag.cli import main

def probe_file(*arguments, real=st.probe_file, **options):
    log = logging.getLogger("streamtag.somewhere")
    log.debug("a detail")
    log.info("a connection")
    log.warning("odd\\x1b[2J\\nname")
    try:
        raise KeyError(sys.stdin.read())
    except KeyError:
        log.exception("internal error")
    return real(*arguments, **options)

st.probe_file = probe_file
main()
"""


def logged(tmp_path, before=(), after=()):
    (tmp_path / "a.mp3").write_bytes(b"")
    command = [sys.executable, "-c", LOGS, *before, "probe", tmp_path, *after]
    result = subprocess.run(command, input=b"http://u:hunter2@host/?t=hunter2", capture_output=True)
    return result.stderr.decode().splitlines()[:-1]  # the last says that the file is empty


def test_every_command_takes_it():
    for command in (main, *main.commands.values()):
        assert [option.opts for option in command.params].count(["-v", "--verbose"]) == 1


def test_without_it_a_warning_or_an_error_is_one_line(tmp_path):
    assert logged(tmp_path) == ["warning: odd\ufffd[2J name", "streamtag: internal error"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after", "first"),
    [(["-v"], [], "INFO"), ([], ["--verbose"], "INFO"), (["-v"], ["-v"], "DEBUG"), ([], ["-vvv"], "DEBUG")],
)
def test_levels_and_the_traceback(tmp_path, before, after, first):
    lines = logged(tmp_path, before, after)
    assert re.match(rf"\d\d:\d\d:\d\d\.\d{{3}} {first} +a ", lines[0])
    assert "  Traceback (most recent call last):" in lines
    assert lines[-1].startswith("  KeyError: 'http://host/?t=***")


@pytest.mark.slow
def test_the_log_goes_to_standard_error_alone():
    with Server({"/live": station("A - B")}) as server:
        quiet, verbose = (streamtag("watch", server.url(), "--count", 1, *flags) for flags in ([], ["-v"]))
    assert quiet.stdout[8:] == verbose.stdout[8:] == b"  A - B\n"
    assert b"INFO" not in quiet.stderr
    assert f"INFO  GET {server.url()}: ICY 200 OK, icy-metaint: 1000\n" in verbose.stderr.decode()
