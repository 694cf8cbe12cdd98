"""The rules of the history, and the `AsyncStore` that writes it."""

import json
import random
import sqlite3
from contextlib import closing
from functools import partial

import anyio
import pytest

import streamtag as st
from streamtag.monitor.history import async_store, queries, webhook_cursors
from streamtag.monitor.history.async_store import open_store
from streamtag.monitor.history.database import connect
from streamtag.monitor.history.store import Store
from streamtag.monitor.models import DeadAir, Recheck
from streamtag.monitor.watching import in_process
from tests.monitor.history import START, drop, header, seen, track


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "history.db")


@pytest.fixture
def store(path):
    with closing(Store(path)) as store:
        store.set_stations({"A": "http://radio.example/"})
        yield store


def spans(path, query=queries.plays, label="title"):
    with closing(connect(path, writing=False)) as connection:
        return [
            (getattr(row, label), *(time and (time - START).total_seconds() for time in (row.start, row.end)))
            for row in query(connection, queries.Selection(), newest_first=False)
        ]


PLAYS = {
    "a song ends where the next starts": ([track(0, "a"), track(9, "b")], [("a", 0, 9), ("b", 9, None)]),
    "a drop ends it": ([track(0, "a"), drop(5), track(9, "b")], [("a", 0, 5), ("b", 9, None)]),
    "it goes on after a drop": ([track(0, "a"), drop(5), track(9, "a")], [("a", 0, None)]),
    "but not hours later": ([track(0, "a"), drop(5), track(9000, "a")], [("a", 0, 5), ("a", 9000, None)]),
    "it is played again": (
        [track(0, "a"), track(1, "b"), track(2, "a")],
        [("a", 0, 1), ("b", 1, 2), ("a", 2, None)],
    ),
    "an advert that has ended does not go on": (
        [track(0, "ad"), seen(3, st.TrackEnded()), track(60, "ad"), seen(64, st.TrackEnded())],
        [("ad", 0, 3), ("ad", 60, 64)],
    ),
    "a song goes on after a preroll that has ended": (
        [track(0, "a"), drop(1), track(2, "ad"), seen(3, st.TrackEnded()), track(4, "a")],
        [("a", 0, None), ("ad", 2, 3)],
    ),
    "it is played again after an advert": (
        [track(0, "a"), track(1, "ad"), track(2, "a")],
        [("a", 0, 1), ("ad", 1, 2), ("a", 2, None)],
    ),
    "it goes on after the adverts that greet a connection": (
        [track(0, "a"), drop(1), track(2, "ad1"), track(3, "ad2"), track(4, "a"), track(5, "b")],
        [("a", 0, 5), ("ad1", 2, 3), ("ad2", 3, 4), ("b", 5, None)],
    ),
    "and does so twice": (
        [track(0, "a"), drop(1), track(2, "ad"), track(3, "a"), drop(4), track(5, "ad"), track(6, "a")],
        [("a", 0, None), ("ad", 2, 3), ("ad", 5, 6)],
    ),
    "or another worker": (
        [
            track(0, "a"),
            *(each._replace(worker="2") for each in (header(1), track(2, "ad"), track(3, "a"))),
        ],
        [("a", 0, None), ("ad", 2, 3)],
    ),
    "or one that we make ourselves": (
        [track(0, "a"), seen(1, Recheck("garbage")), track(2, "ad"), track(3, "a")],
        [("a", 0, None), ("ad", 2, 3)],
    ),
    "or was over by then": (
        [track(0, "a"), drop(1), track(2, "ad"), track(3, "b")],
        [("a", 0, 1), ("ad", 2, 3), ("b", 3, None)],
    ),
}


@pytest.mark.parametrize(("observations", "expected"), PLAYS.values(), ids=PLAYS)
def test_plays(store, path, observations, expected):
    announced = [json.loads(entry.json) for entry in store.record(observations).entries]
    assert spans(path) == expected
    assert [data["title"] for data in announced if data["type"] == "play"] == [row[0] for row in expected]


@pytest.mark.parametrize("seed", range(3))
def test_tracks_may_come_twice_and_late(store, path, seed):
    observations = [track(second, f"song {second}") for second in range(20)] * 2
    random.Random(seed).shuffle(observations)
    changes = store.record(observations)
    assert spans(path) == [(f"song {at}", at, at + 1 if at < 19 else None) for at in range(20)]
    assert changes.states["A"].playing.title == "song 19"


def test_a_station_has_one_outage_at_a_time(store, path):
    dead_air = partial(seen, event=DeadAir(0.0, duration=10))
    store.record([drop(0), drop(1), header(2), dead_air(20), track(21, "a"), drop(30)])
    store.record([header(31), dead_air(32), seen(40, st.Silence(0.0, 1.0))])
    store.record([dead_air(60), header(70)])  # whoever listens now may not check for dead air
    expected = [("down", 0, 2), ("silence", 10, 30), ("down", 30, 31), ("silence", 31, 40)]
    assert spans(path, queries.outages, "kind") == [*expected, ("silence", 50, 70)]


@pytest.mark.parametrize("urls", [{"B": "http://radio.example/"}, {"A": "http://other.example/"}])
def test_a_play_ends_when_its_stream_leaves_the_list(store, path, urls):
    store.record([track(0, "a")])
    states = store.set_stations(urls).states
    assert spans(path)[0][2] is not None
    assert [state.playing for state in states.values() if state] == [None]


@pytest.mark.parametrize(("held", "end"), [(30, 30), (5, 10), (None, 10)])
def test_an_unassigned_play_ends_when_it_was_last_heard(store, path, held, end):
    store.record([track(0, "a"), header(10)])
    store.set_unassigned({"A": held and header(held).time})
    assert spans(path) == [("a", 0, end)]


def test_the_journal_keeps_what_a_webhook_waits_for(store, path, monkeypatch):
    def kept():
        store.trim_journal()
        with closing(connect(path, writing=False)) as connection:
            return [entry.id for entry in queries.journal(connection, 0, 100)]

    monkeypatch.setattr("streamtag.monitor.history.store._JOURNAL_LENGTH", 2)
    first = store.change(partial(webhook_cursors.open_cursors, keys=["key"]))["key"].delivered
    store.record([track(second, str(second)) for second in range(9)])
    assert kept() == list(range(first + 1, store.last_id + 1))
    store.change(partial(webhook_cursors.advance, key="key", delivered=store.last_id, refusals=[]))
    assert kept() == [store.last_id - 1, store.last_id]


@pytest.mark.anyio
async def test_a_reader_far_behind_is_served_from_the_database(path, monkeypatch):
    monkeypatch.setattr(async_store, "_RECENT_CHARACTERS", 5000)
    async with open_store(path, pytest.fail) as store:
        await store.write(partial(Store.record, observations=[track(at, str(at)) for at in range(700)]))
        titles = []
        while len(titles) < 700:
            titles += [json.loads(entry.json)["title"] for entry in await store.journal(len(titles))]
        assert titles == list(map(str, range(700)))
        assert [entry.id for entry in await store.journal(697)] == [698, 699, 700]
        assert len(store._recent) < 50


@pytest.mark.anyio
async def test_nothing_is_announced_or_lost_while_the_database_is_locked(path, monkeypatch):
    monkeypatch.setattr(async_store, "_SECONDS_TO_RETRY", 0.01)
    warnings = []
    async with open_store(path, warnings.append) as store, anyio.create_task_group() as tasks:
        store._writer._connection.execute("PRAGMA busy_timeout = 0")
        with closing(sqlite3.connect(path)) as other:
            other.execute("BEGIN IMMEDIATE")
            tasks.start_soon(store.write, partial(Store.record, observations=[track(0, "a")]))
            await anyio.sleep(0.1)
            assert store.last_id == 0
            while not store.error:  # noqa: ASYNC110
                await anyio.sleep(0.01)
        assert [entry.type for entry in await store.journal(0)] == ["play"]
    assert store.error is None
    assert [warning.split()[-1] for warning in warnings] == ["works", "again"]
    assert "locked" in warnings[0]


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_stopping_with_a_database_that_fails_is_an_error(path, monkeypatch):
    monkeypatch.setattr(in_process, "_SECONDS_TO_FINISH", 0.5)
    async with open_store(path, print) as store:
        with pytest.raises(st.TransportError, match="were not stored"):
            async with in_process.watching_in_process(store, {}):
                store._writer._connection.execute("PRAGMA query_only = 1")


@pytest.mark.anyio
async def test_an_endless_query_is_given_up(path, monkeypatch):
    monkeypatch.setattr(async_store, "_QUERY_TIMEOUT", 0)
    endless = "WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up) SELECT count(*) FROM up"
    async with open_store(path, pytest.fail) as store:
        with pytest.raises(st.LimitError, match="narrow it"):
            await store.read(lambda connection: connection.execute(endless).fetchone())
