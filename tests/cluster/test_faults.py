import json
import shutil
import signal
import sqlite3
import time

import pytest

from tests.cluster.conftest import limit_events
from tests.monitor.processes import eventually
from tests.nats_server import Cable, ask, nats_cluster, stored
from tests.support import PATIENCE


def watchers(monitor):
    return {station["worker"] for station in monitor.stations().values()}


def lateness(monitor):
    return {worker["name"]: worker["late"] for worker in monitor.json("/api/stations")["workers"]}


def published(url, title):
    return sum(json.loads(message.data).get("title") == title for message in stored(url))


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_another_worker_takes_over_in_mid_song(site, fate):
    site.nats()
    site.air(*"abc")
    monitor, first = site.monitor(), site.worker("first")
    site.expect(monitor, ["First"])
    site.worker("second")
    first.process.send_signal(fate)
    eventually(lambda: lateness(monitor) == {"first": True, "second": False})
    eventually(lambda: watchers(monitor) == {"second"})
    if fate == signal.SIGSTOP:
        first.process.send_signal(signal.SIGCONT)
        first.wait_for("let go of 3 of the stations")
    eventually(lambda: site.listeners() == [1, 1, 1])
    site.play("Second")
    site.expect(monitor, ["First", "Second"])


def test_a_play_ends_when_its_worker_was_last_heard(site):
    site.nats()
    site.air("a")
    monitor, worker = site.monitor(), site.worker("one")
    site.expect(monitor, ["First"])
    [play] = monitor.plays()
    eventually(lambda: any(each["seen"] > play["start"] for each in monitor.json("/api/stations")["workers"]))
    worker.kill()
    eventually(lambda: lateness(monitor) == {"one": True})
    [last] = monitor.json("/api/stations")["workers"]
    eventually(lambda: monitor.statuses() == {"a": "unassigned"})
    assert monitor.plays() == [{**play, "end": last["seen"]}]


@pytest.mark.parametrize("limit", ["max_msg_size", "max_payload", "max_payload, lowered meanwhile"])
def test_an_event_that_is_too_large_holds_up_no_other(site, limit):
    server = site.nats(f"max_payload: {2000 if limit == 'max_payload' else 99_999}")
    site.air("a")
    monitor, worker = site.monitor(), site.worker("one")
    site.expect(monitor, ["First"])
    if limit == "max_msg_size":
        limit_events(site.url, max_msg_size=2000)
    elif "lowered" in limit:
        server.kill()
    site.play("Long" * 300)
    if "lowered" in limit:
        time.sleep(1)  # four metadata blocks; nothing shows that the worker has read one
        site.nats("max_payload: 2000", port=server.port)
    worker.wait_for("a: dropped a track event: it is over")
    site.play("Second")
    site.expect(monitor, ["First", "Second"])
    eventually(lambda: 'streamtag_worker_dropped_total{worker="one"} 1.0' in monitor.get("/metrics").text)
    assert [message.subject for message in stored(site.url)].count("streamtag.events.problem.a") == 1


def test_a_station_that_is_too_large_to_offer_holds_up_no_other(site):
    site.nats("max_payload: 2000")
    url = site.air("a")["a"]
    monitor, _ = site.monitor({"long": f"{url}?{'x' * 2000}", "a": url}), site.worker("one")
    monitor.wait_for("long: the station cannot be offered")
    eventually(lambda: monitor.statuses() == {"long": "unassigned", "a": "up"})
    assert monitor.get("/healthz").status == 200


def test_a_monitor_catches_up_on_what_it_missed(site):
    site.nats()
    site.air(*"abc")
    monitor, _ = site.monitor(), site.worker("one")
    site.expect(monitor, ["First"])
    monitor.kill()
    for title in ("Second", "Third", "Fourth"):
        site.play(title)
        eventually(lambda title=title: published(site.url, title) == 3)

    monitor = site.monitor()
    site.expect(monitor, ["First", "Second", "Third", "Fourth"])
    plays = monitor.plays(station="a")
    assert [play["end"] for play in plays] == [*(play["start"] for play in plays[1:]), None]
    heard = [message.headers for message in stored(site.url) if message.subject.endswith("track.a")]
    starts = [headers["Streamtag-Time"] for headers in heard]
    assert [play["start"] for play in plays] == starts
    assert set(monitor.statuses().values()) == {"up"}


def test_only_what_is_stored_is_acknowledged(site):
    site.nats()
    site.air("a")
    monitor, _ = site.monitor(), site.worker("one")
    site.expect(monitor, ["First"])
    lock = sqlite3.connect(monitor.database, isolation_level=None)
    lock.execute("BEGIN IMMEDIATE")
    site.play("Second")

    async def is_unacknowledged(jetstream):
        return (await jetstream.consumers_info("streamtag-events"))[0].num_ack_pending

    eventually(lambda: published(site.url, "Second") and ask(site.url, is_unacknowledged))
    monitor.kill()
    lock.close()
    site.play("Third")
    monitor = site.monitor()
    site.expect(monitor, ["First", "Second", "Third"])
    assert [play["id"] for play in monitor.plays()] == [1, 2, 3]


def test_a_worker_that_is_cut_off_buffers_and_lets_go(site):
    cable = site.enter(Cable(site.nats()))
    site.air(*"abc")
    monitor, worker = site.monitor(), site.worker("far", 10, "--buffer", 6, url=cable.url)
    site.expect(monitor, ["First"])
    cable.is_cut = True
    for title in ("Second", "Third", "Lost"):
        site.play(title)
        time.sleep(1)  # four metadata blocks; nothing shows that the worker has read one
    worker.wait_for("the buffer of 6 events is full")
    worker.wait_for("let go of 3 of the stations")
    eventually(lambda: site.listeners() == [0, 0, 0])
    eventually(lambda: set(monitor.statuses().values()) == {"unassigned"})

    site.play("Fourth")
    cable.is_cut = False
    site.expect(monitor, ["First", "Second", "Third", "Fourth"])
    worker.wait_for(r"dropped 3 events \(3 track\) from .* UTC, of a, b, c")
    eventually(lambda: 'streamtag_worker_dropped_total{worker="far"} 3.0' in monitor.get("/metrics").text)


@pytest.mark.parametrize("loses_its_disk", [False, True])
def test_the_server_restarts(site, loses_its_disk):
    server = site.nats()
    site.air(*"abc")
    monitor, _ = site.monitor(), site.worker("one")
    site.expect(monitor, ["First"])
    server.kill()
    site.play("Second")
    eventually(lambda: monitor.get("/healthz").status == 503)
    if loses_its_disk:
        shutil.rmtree(server.store)
    server.start()
    eventually(lambda: monitor.get("/healthz").status == 200)
    site.expect(monitor, ["First", "Second"])
    site.play("Third")
    site.expect(monitor, ["First", "Second", "Third"])
    eventually(lambda: site.listeners() == [1, 1, 1])


@pytest.mark.timeout(8 * PATIENCE)
def test_a_cluster_loses_any_one_node(site):
    nodes = site.enter(nats_cluster(site.folder))
    site.url = ",".join(node.url for node in nodes.values())
    site.air(*"abc")
    monitor, _ = site.monitor(), site.worker("one", url=nodes["a"].url)  # it is told of the others
    titles = ["First"]
    site.expect(monitor, titles)

    async def is_whole(jetstream):
        streams = await jetstream.streams_info()
        return all(
            stream.cluster.leader and [peer.current for peer in stream.cluster.replicas] == [True] * 2
            for stream in streams
        )

    for name, node in nodes.items():
        eventually(lambda node=node: ask(node.url, is_whole), 2 * PATIENCE)
        monitor.stop()  # so that these events are in NATS alone
        site.play(acknowledged := f"Before {name}")
        eventually(lambda node=node, title=acknowledged: published(node.url, title) == 3)
        node.kill()
        site.play(f"After {name}")
        titles += [acknowledged, f"After {name}"]
        monitor = site.monitor()
        site.expect(monitor, titles, 2 * PATIENCE)
        node.start()
