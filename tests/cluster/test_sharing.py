import json

from tests.monitor.processes import eventually
from tests.nats_server import ask, stored
from tests.ports import free_port


def workers(monitor):
    return {worker["name"]: worker["stations"] for worker in monitor.json("/api/stations")["workers"]}


def test_workers_take_what_they_have_room_for(site):
    site.nats()
    site.air(*"abcde")
    monitor = site.monitor()
    site.worker("one", 2), site.worker("zwéi", 2)
    eventually(lambda: sorted(monitor.statuses().values()) == ["unassigned", "up", "up", "up", "up"])
    eventually(lambda: workers(monitor) == {"one": 2, "zwéi": 2})
    assert sorted(site.listeners()) == [0, 1, 1, 1, 1]
    assert {station["worker"] for station in monitor.stations().values()} == {"one", "zwéi", None}
    metrics = monitor.get("/metrics").text.splitlines()
    assert 'streamtag_stations{status="unassigned"} 1.0' in metrics
    assert 'streamtag_worker_stations{worker="one"} 2.0' in metrics

    site.worker("three", 2)
    site.expect(monitor, ["First"])
    assert set(monitor.statuses().values()) == {"up"}


def test_workers_may_have_one_name(site):
    site.nats()
    site.air(*"abc")
    monitor = site.monitor()
    site.worker("twin", 2)
    eventually(lambda: workers(monitor) == {"twin": 2})
    site.worker("twin", 2)
    eventually(lambda: workers(monitor) == {"twin": 1, "twin (2)": 2})


def test_a_changed_list_reaches_the_workers(site):
    site.nats()
    urls = site.air("stays", "moves", "leaves", "joins", "moved")
    site.worker("early", 3)
    monitor = site.monitor({name: urls[name] for name in ("stays", "moves", "leaves")})
    eventually(lambda: site.listeners() == [1, 1, 1, 0, 0])

    monitor.set_stations({"stays": urls["stays"], "moves": urls["moved"], "joins": urls["joins"]})
    eventually(lambda: site.listeners() == [1, 0, 0, 1, 1])
    eventually(lambda: monitor.statuses() == dict.fromkeys(("stays", "moves", "joins"), "up"))
    assert [message.subject for message in stored(site.url)].count("streamtag.events.header.stays") == 1


def test_a_worker_that_stops_hands_its_stations_back(site):
    site.nats()
    site.air(*"abc")
    monitor, first = site.monitor(), site.worker("first")
    site.expect(monitor, ["First"])
    site.worker("second")
    assert first.stop() == 0
    sooner_than_a_claim_lapses = 8
    eventually(lambda: workers(monitor) == {"second": 3}, sooner_than_a_claim_lapses)
    site.play("Second")
    site.expect(monitor, ["First", "Second"])
    assert monitor.outages() == []


def test_events_are_documented_json_without_passwords(site):
    site.nats()
    url = site.air("x")["x"].replace("//", "//dj:sesame@") + "?token=sesame"
    dead = f"http://dj:sesame@127.0.0.1:{free_port()}/"
    monitor = site.monitor({"Jazz. *24/7* >": url, "dead": dead})
    site.worker("one")
    eventually(lambda: monitor.plays() and monitor.outages())
    messages = {message.subject: message for message in stored(site.url)}
    track = messages["streamtag.events.track.Jazz%2E%20%2A24%2F7%2A%20%3E"]
    assert (
        json.loads(track.data).items()
        >= {"type": "track", "source": "Jazz. *24/7* >", "title": "First"}.items()
    )
    assert track.headers["Streamtag-Worker"] == "one"
    assert track.headers["Streamtag-Time"] == json.loads(track.data)["time"] == monitor.plays()[0]["start"]
    assert "streamtag.events.disconnected.dead" in messages
    assert "sesame" not in repr(messages) + monitor.log + monitor.get("/api/stations").text


def test_foreign_messages_do_no_harm(site):
    site.nats()
    site.air("a")
    monitor, worker = site.monitor(), site.worker("one")
    track = {"type": "track", "source": "a", "title": "Of some sink"}
    bodies = [b"\xff", b"[]", b"[" * 100_000, b'{"type": 1}', b'{"type": "track", "source": "\\ud800"}']
    bodies += [
        b'{"type": "silence", "source": "a", "duration": %s}' % odd for odd in (b'"x"', b"NaN", b"1e999")
    ]
    bodies += [
        json.dumps({"type": "header", "source": "a", **odd}).encode()
        for odd in ({"source": "a" * 3000}, {"codec": "a" * 3000}, {"bitrate": 10**400})
    ]
    report = json.dumps({"name": "vast", "capacity": 10**400, "dropped": 0, "keys": []}).encode()
    local = {
        "name": "file",
        "url": __file__,
        "encoding": None,
        "pattern": None,
        "ignore": [],
        "dead_air": None,
    }

    async def publish(jetstream):
        await jetstream.publish("streamtag.events.track.a", json.dumps(track).encode())
        await jetstream.publish("streamtag.stations.local", json.dumps(local).encode())
        await jetstream.publish("streamtag.workers.vast", report)
        for body in bodies:
            await jetstream.publish("streamtag.workers.x", body)
            await jetstream.publish("streamtag.events.track.a", body, headers={"Streamtag-Worker": "x"})

    site.expect(monitor, ["First"])
    ask(site.url, publish)
    site.play("Second")
    site.expect(monitor, ["First", "Second"])
    eventually(lambda: monitor.log.count("it is not an event") == len(bodies))
    worker.wait_for("streamtag.stations.local is not a station")
    eventually(lambda: workers(monitor) == {"one": 1})
