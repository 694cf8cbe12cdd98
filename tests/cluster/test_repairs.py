"""However the history, the streams and the workers come to differ, they agree again."""

import json
import time
from datetime import UTC, datetime

import pytest

import streamtag as st
from streamtag.monitor.cluster.worker.outbox import LastState
from streamtag.monitor.models import DeadAir, Observation, Recheck
from tests.cluster.conftest import limit_events
from tests.monitor.processes import eventually
from tests.nats_server import ask, stored


def test_a_station_that_has_waited_long_stays_up_once_it_is_taken(site):
    site.nats()
    site.air("a")
    monitor = site.monitor()
    eventually(lambda: monitor.statuses() == {"a": "unassigned"})
    time.sleep(13)  # past all the monitor's patience
    site.worker("one")
    eventually(lambda: [worker["stations"] for worker in monitor.json("/api/stations")["workers"]] == [1])
    site.play("Second")
    with monitor.events(after=0) as events:
        statuses = []
        while (event := next(events)).data.get("title") != "Second":
            statuses += [event.data["status"]] if event.type == "station" else []
    assert "unassigned" not in statuses[statuses.index("up") :]


def test_a_new_database_learns_of_stations_whose_events_have_expired(site):
    site.nats()
    site.air("a")
    monitor, _ = site.monitor(), site.worker("one")
    site.expect(monitor, ["First"])
    monitor.stop()
    for file in site.folder.glob("history.db*"):
        file.unlink()
    ask(site.url, lambda jetstream: jetstream.purge_stream("streamtag-events"))
    monitor = site.monitor()
    site.expect(monitor, ["First"])
    assert monitor.stations()["a"].items() >= {"status": "up", "codec": "mp3", "worker": "one"}.items()


def test_deleted_streams_and_consumers_come_back(site):
    async def shape(jetstream):
        return {stream.config.name: stream.state.consumer_count for stream in await jetstream.streams_info()}

    site.nats()
    site.air("a")
    monitor = site.monitor()
    whole = ask(site.url, shape)
    for name in whole:
        ask(site.url, lambda jetstream, name=name: jetstream.delete_stream(name))
        eventually(lambda: ask(site.url, shape) == whole)
    site.worker("one")
    site.expect(monitor, ["First"])
    ask(site.url, lambda jetstream: jetstream.delete_consumer("streamtag-stations", "workers"))
    sooner_than_a_claim_lapses = 10
    eventually(lambda: ask(site.url, shape) == whole, sooner_than_a_claim_lapses)
    site.play("Second")
    site.expect(monitor, ["First", "Second"])


def test_the_playing_track_is_sent_again_after_a_full_stream(site):
    site.nats()
    site.air("a")
    monitor, worker = site.monitor(), site.worker("one", 1, "--buffer", 2)
    site.expect(monitor, ["First"])
    limit_events(site.url, max_msgs=1, discard="new")
    for title in ("Second", "Third", "Dropped"):
        site.play(title)
        time.sleep(1)  # four metadata blocks; nothing shows that the worker has read one
    worker.wait_for("the buffer of 2 events is full")
    limit_events(site.url, max_msgs=-1)
    site.expect(monitor, ["First", "Second", "Third", "Dropped"])


def test_a_station_that_two_workers_hold_is_left_to_the_newer(site):
    site.nats()
    site.air("a")
    monitor, _ = site.monitor(), site.worker("one", 1)
    site.expect(monitor, ["First"])
    key = stored(site.url, "streamtag-stations")[0].subject.rpartition(".")[2]
    report = json.dumps({"name": "two", "capacity": 1, "dropped": 0, "keys": [key]}).encode()

    def has_let_go():
        ask(site.url, lambda jetstream: jetstream.publish("streamtag.workers.newer", report))
        return site.listeners() == [0]

    eventually(has_let_go)


@pytest.mark.parametrize(
    ("sent", "resent"),
    [
        ("header track1 track2", "header track2"),
        ("header track1 disconnected", "disconnected"),
        ("header track1 recheck", "recheck"),
        ("disconnected header", "header"),
        ("header silence track1", "header silence track1"),
        ("header silence silence1", "header"),
        ("header silence header", "header"),
    ],
)
def test_the_last_state_is_only_what_still_holds(sent, resent):
    events = {
        "header": st.Header("mpeg", "mp3", 44100, 2, source="a"),
        "track1": st.Track(None, "One", source="a"),
        "track2": st.Track(None, "Two", source="a"),
        "disconnected": st.Disconnected("closed", source="a"),
        "recheck": Recheck("garbage", source="a"),
        "silence": DeadAir(0.0, source="a"),
        "silence1": st.Silence(0.0, 1.0, source="a"),
    }

    def observed(words, time):
        return [Observation(time, events[word]) for word in words.split()]

    last_state, now = LastState(), datetime(2001, 1, 1, tzinfo=UTC)
    for observation in observed(sent, now.replace(year=2000)):
        last_state.note(observation)
    assert last_state.of("a", now) == observed(resent, now)
