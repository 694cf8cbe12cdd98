"""What a release has stored still opens whole. tests/fixtures/stored/make.py had the release write these."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice

import pytest
from nats.js.api import ConsumerConfig, StreamConfig

import streamtag as st
from streamtag.monitor.cluster.event_codec import decode_event, encode_event
from streamtag.monitor.cluster.protocol import decode_station, encode_station
from streamtag.monitor.history.async_store import open_store
from streamtag.monitor.lists import read_stations
from streamtag.monitor.models import DeadAir, Observation, Recheck
from streamtag.monitor.webhooks.dispatcher import Webhook
from streamtag.testing import Station
from tests.cluster.conftest import site  # noqa: F401
from tests.monitor.processes import Monitor, eventually
from tests.monitor.receiver import SECRET, receiving
from tests.nats_server import ask, stored
from tests.rtp.wire import STEREO, Wire, capture, replay
from tests.support import FIXTURES, json_lines, packets, streamtag


@pytest.fixture(params=["d00adeb"])
def release(request, tmp_path):
    """A copy, since opening a database or a cache changes it."""
    return shutil.copytree(FIXTURES / "stored" / request.param, tmp_path / request.param)


@pytest.fixture
def history(release):
    return json.loads((release / "history.json").read_text("utf-8"))


@pytest.fixture
def jetstream(release):
    # The monitor takes no time from the future, so the recording must be in the past on any machine.
    return json.loads(re.sub(r"\d{4}(?=-\d\d-\d\dT)", "2020", (release / "nats.json").read_text("utf-8")))


def messages_of(jetstream, name):
    return next(stream["messages"] for stream in jetstream["streams"] if stream["config"]["name"] == name)


def test_the_history_command_reads_every_row(release, history):
    def read(*flags):
        return json_lines(streamtag("history", "--db", release / "history.db", "--json", *flags).stdout)

    plays, outages = read(), read("--outages")
    assert (plays, outages) == (history["expected"]["plays"], history["expected"]["outages"])
    assert [play["title"] for play in plays if play["ad"]] == ["Buy Soap"]
    assert {(outage["station"], outage["kind"], outage["end"] is None) for outage in outages} == {
        ("dead", "down", True),
        ("flaky", "down", False),
        ("ogg", "down", True),
        ("pause", "silence", False),
        ("silent", "silence", True),
    }
    assert [play["artist"] for play in read("--search", "soren bla")] == ["Søren Blå"]


@pytest.mark.anyio
async def test_the_stations_keep_their_states(release, history):
    expected = history["expected"]["stations"]
    async with open_store(str(release / "history.db"), pytest.fail) as store:
        await store.write(
            lambda writer: writer.set_stations({each["name"]: each["url"] for each in expected})
        )
        assert json.dumps([state.to_json() for state in store.stations.values()]) == json.dumps(expected)


@pytest.mark.slow
def test_a_monitor_resumes_the_journal_and_the_webhooks(release, history):
    expected = history["expected"]
    [refused_id] = expected["refused"]
    database_id = refused_id.partition("-")[0]
    owed = {
        f"{database_id}-{at}": data for at, kind, data in expected["journal"] if kind in ("play", "outage")
    }
    with receiving() as refusing, receiving() as away, Station(["Band - New"]) as radio:
        with closing(sqlite3.connect(release / "history.db")) as database, database:
            # The receivers have new ports, and a webhook is known by the hash of its URL.
            for name, receiver in (("refusing", refusing), ("away", away)):
                keys = [Webhook(url, SECRET).key for url in (receiver.url, history["webhooks"][name])]
                for table in ("webhooks", "refusals"):
                    database.execute(f"UPDATE {table} SET url_sha256 = ? WHERE url_sha256 = ?", keys)
        refusing.refusal = away.refusal = 204
        hooks = "--webhook", refusing.url, "--webhook", away.url, "--webhook-secret", SECRET
        with Monitor(release, {"new": radio.url}, *hooks) as monitor:
            with monitor.events(after=0) as events:
                assert list(map(list, islice(events, len(expected["journal"])))) == expected["journal"]
            eventually(lambda: refused_id in refusing.accepted and away.accepted.keys() >= owed.keys())
            eventually(lambda: monitor.titles("new"))
            assert sorted(play["id"] for play in monitor.plays()) == list(
                range(1, len(expected["plays"]) + 2)
            )
            assert [play["title"] for play in monitor.plays() if play["end"] is None] == ["New"]
        assert {key: away.accepted[key] for key in owed} == owed
        assert {key: data for key, data in refusing.accepted.items() if key in owed} == expected["refused"]


@pytest.mark.slow
def test_a_monitor_reads_the_nats_streams(jetstream, site):  # noqa: F811
    async def restore(context):
        for stream in jetstream["streams"]:
            await context.add_stream(StreamConfig.from_response(dict(stream["config"])))
            for consumer in stream["consumers"]:
                await context.add_consumer(stream["config"]["name"], ConsumerConfig.from_response(consumer))
            for message in stream["messages"]:
                await context.publish(
                    message["subject"], message["body"].encode(), headers=message["headers"]
                )

    site.nats()
    ask(site.url, restore)
    expected, queue = jetstream["expected"], stored(site.url, "streamtag-stations")
    monitor = site.monitor(jetstream["list"])
    eventually(lambda: monitor.json("/api/stations")["stations"] == expected["stations"])
    assert (monitor.plays(), monitor.outages()) == (expected["plays"], expected["outages"])
    assert (monitor.titles("garbled"), monitor.outages(station="garbled")) == (["Long"], [])
    [worker] = eventually(lambda: monitor.json("/api/stations")["workers"])
    assert {**worker, "seen": None, "late": False} == {**expected["workers"][0], "seen": None}
    assert stored(site.url, "streamtag-stations") == queue
    assert "skipped" not in monitor.log


def test_stations_are_queued_with_the_same_keys_and_messages(jetstream):
    messages = messages_of(jetstream, "streamtag-stations")
    queued = {message["subject"].rpartition(".")[2]: message["body"].encode() for message in messages}
    stations, _ = read_stations(jetstream["list"].encode())
    assert dict(map(encode_station, stations)) == queued
    assert set(map(decode_station, queued.values())) == set(stations)


def test_a_worker_still_sends_all_that_the_release_sent(jetstream):
    """A site can then upgrade its workers before its monitor."""
    now = datetime.now(UTC)
    bodies = [json.loads(message["body"]) for message in messages_of(jetstream, "streamtag-events")]
    events = {
        ("garbled", "disconnected"): Recheck("any words", 0.0, source="garbled"),
        ("silent", "silence"): DeadAir(0.0, duration=2.0, source="silent"),
        ("ogg", "header"): st.Header("ogg", "vorbis", 44100, 2, 96000, source="ogg"),
    }
    for key, event in events.items():
        [released] = [body for body in bodies if (body["source"], body["type"]) == key]
        sent = encode_event(Observation(now, event)).body
        assert json.loads(sent).items() >= released.items()
        assert (
            type(decode_event(sent, now))
            is type(decode_event(json.dumps(released).encode(), now))
            is type(event)
        )


@pytest.mark.parametrize("has_cache", [True, False])
def test_the_codebook_cache_stands_in_for_a_missing_vorb(release, has_cache):
    files = sorted((release / "codebooks").iterdir())
    assert sorted(file.read_bytes() for file in files) == sorted([STEREO.setup, STEREO.setup[7:]])
    sdp = (release / "draft.sdp").read_text()
    for file in files:
        described = re.sub(r"audio \d+", "audio 5004", re.sub(r"md5key:\w+", f"md5key:{file.stem}", sdp))
        (release / "a.sdp").write_text(described)
        cache = release / ("codebooks" if has_cache else "empty")
        events = replay(capture(Wire("draft-02").audio(STEREO)), sdp=release / "a.sdp", codebook_cache=cache)
        assert packets(events) == (STEREO.audio if has_cache else [])
