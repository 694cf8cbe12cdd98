"""`streamtag history`."""

import csv
import io
import os
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from streamtag.monitor.history.database import connect
from streamtag.monitor.history.queries import parse_time
from tests.monitor.history import START, drop, track, write_history
from tests.support import json_lines, streamtag

HOSTILE = ["=1+1", " @SUM(A1)", 'one, "two"\r\nthree\0\x1b[2J', "'); DROP TABLE plays; --"]


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    observations = [
        track(0, "Søren Blå - Don’t Wake"),
        track(60, "Café - Après", "B"),
        track(3600, "Café - 100%"),
        drop(3700),
        *(track(7200 + at, title, "=C") for at, title in enumerate(HOSTILE)),
    ]
    return write_history(tmp_path_factory.mktemp("history") / "a #1?.db", observations)


def history(database, *arguments, **environment):
    result = streamtag(
        "history", "--db", database, *arguments, env={**os.environ, "TZ": "CET-1", **environment}
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.decode()


@pytest.mark.parametrize(
    ("arguments", "titles"),
    [
        (["--station", "B", "--station", "A"], ["Don’t Wake", "Après", "100%"]),
        (["--since", "2020-01-31T19:01", "--until", "2020-01-31T19:00Z"], ["Après"]),
        (["--search", "CAFE", "--limit", "1"], ["100%"]),
        (["--search", "soren bla - don't"], ["Don’t Wake"]),
        (["--search", "%"], ["100%"]),
        (["--since", "2h"], []),
    ],
)
def test_filters(database, arguments, titles):
    assert [play["title"] for play in json_lines(history(database, "--json", *arguments))] == titles


def test_json_keeps_titles_exactly(database):
    first, *_ = plays = json_lines(history(database, "--json"))
    assert [play["title"] for play in plays[3:]] == HOSTILE
    assert (first["station"], first["artist"], first["ad"]) == ("A", "Søren Blå", False)
    assert [datetime.fromisoformat(first[key]) for key in ("start", "end")] == [
        START,
        START + timedelta(hours=1),
    ]


def test_csv_is_utf8_and_holds_no_formula(database):
    rows = list(csv.DictReader(io.StringIO(history(database, "--csv", PYTHONIOENCODING="ascii"))))
    assert (rows[0]["artist"], rows[-1]["station"], rows[-1]["end"]) == ("Søren Blå", "'=C", "")
    assert [row["title"] for row in rows[3:]] == ["'=1+1", "' @SUM(A1)", 'one, "two"  three  [2J', HOSTILE[3]]


@pytest.mark.parametrize("kind", [[], ["--outages"]])
def test_csv_has_the_keys_of_the_json(database, kind):
    row = next(csv.DictReader(io.StringIO(history(database, "--csv", *kind))))
    first, *_ = json_lines(history(database, "--json", *kind))
    assert (list(row), row["id"]) == (list(first), str(first["id"]))


def test_a_person_gets_local_times_and_no_escape_codes(database):
    lines = history(database).splitlines()
    assert lines[0] == "2020-01-31 19:00:00 1:00:00  A  Søren Blå - Don’t Wake"
    assert len(lines) == 7
    assert all(line.isprintable() for line in lines)


def test_outages(database):
    [outage] = json_lines(history(database, "--outages", "--json", "--search", "timed"))
    assert (outage["station"], outage["kind"], outage["end"]) == ("A", "down", None)


def test_a_folder_that_cannot_be_written_is_read(tmp_path, monkeypatch):
    path = write_history(tmp_path / "history.db", [track(0, "a")])
    monkeypatch.setattr(os, "access", lambda *_: False)
    with closing(connect(str(path), writing=False)) as connection:
        assert connection.execute("SELECT title FROM plays").fetchall() == [("a",)]
        assert os.listdir(tmp_path) == ["history.db"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([], 1, "there is no database"),
        (["--since", "soon"], 2, "not a time"),
        (["--json", "--csv"], 2, "not both"),
    ],
)
def test_mistakes(tmp_path, arguments, status, message):
    result = streamtag("history", *arguments, cwd=tmp_path)
    assert (result.returncode, os.listdir(tmp_path)) == (status, [])
    assert message in result.stderr.decode()


@pytest.mark.slow
@pytest.mark.parametrize("command", [["history"], ["monitor", "list.txt", "--listen", "127.0.0.1:0"]])
@pytest.mark.parametrize("fault", ["newer streamtag", "another program", "not a database"])
def test_a_file_that_is_not_ours_is_left_alone(tmp_path, command, fault, serve):
    (tmp_path / "list.txt").write_text(serve().url())
    path = tmp_path / "history.db"
    if fault == "not a database":
        path.write_text("name,url\n")
    else:
        if fault == "newer streamtag":
            write_history(path, [])
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript("PRAGMA user_version = 99; CREATE TABLE more (x)")
    before = path.read_bytes()
    result = streamtag(*command, "--db", path, cwd=tmp_path)
    [line] = result.stderr.decode().splitlines()
    assert (result.returncode, fault in line, path.read_bytes()) == (1, True, before)


@pytest.mark.parametrize(
    "text",
    [
        "2020-01-31 18:00",
        "2020-01-31T19:00+01:00",
        "2020-01-31T19:00:00.000000 01:00",
        "2020-01-31 19:00 0100",
    ],
)
def test_times(text):
    assert parse_time(text, UTC) == START
