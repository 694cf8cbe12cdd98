"""The monitor among good and bad stations, stopped and killed."""

import random
import resource
import socket
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, suppress
from http.client import IncompleteRead
from itertools import islice, pairwise

import pytest

from streamtag.testing import Station
from tests.builders import icy_body
from tests.monitor.processes import eventually
from tests.ports import free_port
from tests.server import head, hold, redirect, refusing_port, reply, reset, station
from tests.support import FIXTURES, PATIENCE, fixture, json_lines, program, streamtag

SONGS = [f"Song {number}" for number in range(5000)]


def test_healthy_stations_miss_nothing_among_bad_ones(start_monitor, serve):
    def flood(connection):
        while True:
            connection.sendall(junk)

    junk = random.Random(1).randbytes(100_000)
    bad = {
        "mute": hold,
        "stalls": [(station("Stalled"), hold), hold],
        "drops": (station("Dropped")[:5000], reset),
        "flaps": [station("Flapped"), reply(status="503 Busy"), station("Flapped")],
        "trickles": (head(icy_metaint=1000), *(b"x", 0.2) * 1000),
        "garbage": junk,
        "junk": (head(), flood),
        "icy-junk": (head(icy_metaint=1000), flood),
        "page": reply("<html></html>", content_type="text/html"),
        "loop": redirect("/loop"),
    }
    server = serve({f"/{name}": script for name, script in bad.items()})
    with Station(SONGS, speed=8, track_seconds=0.25) as healthy, refusing_port() as port:
        urls = {name: server.url(f"/{name}") for name in bad} | {"refuses": f"http://127.0.0.1:{port}/"}
        monitor = start_monitor(urls | {"1": healthy.url, "2": healthy.url}, "--idle-timeout", 2)
        eventually(lambda: {outage["station"] for outage in monitor.outages()} >= set(urls))
        eventually(lambda: server.targets.count("/flaps") >= 3)
        for name in "12":
            titles = monitor.titles(name)
            assert titles == SONGS[SONGS.index(titles[0]) :][: len(titles)]
            assert len(titles) > 20
            assert not monitor.outages(station=name)
    assert [monitor.titles(name) for name in ("stalls", "drops", "flaps")] == [
        ["Stalled"],
        ["Dropped"],
        ["Flapped"],
    ]
    [outage] = monitor.outages(station="refuses")
    assert (outage["kind"], outage["end"], "refused" in outage["reason"]) == ("down", None, True)


def test_an_advert_ends_at_its_stated_length(start_monitor, serve):
    advert = b"StreamTitle='';adw_ad='true';durationMilliseconds='1000';"
    body = icy_body([advert], 1000, fixture("cbr.mp3") * 10)
    monitor = start_monitor({"A": serve({"/": (head(icy_metaint=1000), body, hold)}).url("/")})
    eventually(lambda: [(play["ad"], bool(play["end"])) for play in monitor.plays()] == [(True, True)])
    assert not monitor.outages()


def test_hls_is_up_again_after_a_break(start_monitor, serve):
    def playlist(first):
        segments = "".join("#EXTINF:0.5,Band - Song\n/a.mp3\n" for _ in range(3))
        return reply(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n{segments}")

    server = serve({"/live": playlist(0), "/a.mp3": reply(fixture("cbr.mp3"))})
    monitor = start_monitor(
        f"name,url,ignore\nA,{server.url()}\nB,{server.url()},Song\n", "--idle-timeout", 1
    )
    eventually(lambda: monitor.statuses() == {"A": "up", "B": "up"})
    server.routes["/live"] = reply(status="404 Gone")
    eventually(lambda: monitor.statuses() == {"A": "down", "B": "down"})
    server.routes["/live"] = [playlist(first) for first in range(1, 200)]
    eventually(lambda: monitor.statuses() == {"A": "up", "B": "up"})
    assert eventually(lambda: monitor.stations()["A"]["playing"]) == monitor.plays()[0]
    assert len(monitor.plays()) == 1


def test_rtp_is_down_when_its_sender_has_left(start_monitor):
    url = f"rtp://127.0.0.1:{free_port()}"
    monitor = start_monitor({"A": url}, "--idle-timeout", 1)
    eventually(lambda: monitor.statuses() == {"A": "down"})
    assert streamtag("send", FIXTURES / "vorbis.ogg", url).returncode == 0
    eventually(lambda: monitor.stations()["A"]["reason"] == "the sender has left")
    assert (monitor.statuses(), monitor.titles("A")) == ({"A": "down"}, ["Paper Boats"])


def test_titles_in_one_burst_keep_their_order(start_monitor, serve):
    titles = ["One", "Two"] * 5
    monitor = start_monitor({"A": serve({"/live": (station(*titles), hold)}).url()})
    eventually(lambda: monitor.titles("A") == titles)


def test_a_song_is_one_play_through_a_drop_a_stop_and_a_kill(start_monitor):
    with Station(["Long"], speed=4) as radio:
        monitor = start_monitor({"A": radio.url})
        play = eventually(lambda: monitor.stations()["A"]["playing"])
        radio.drop_listeners()
        eventually(lambda: [outage for outage in monitor.outages() if outage["end"]])
        eventually(lambda: monitor.plays() == [play])
        with monitor.events():
            assert monitor.stop() == 0
        [stored] = json_lines(streamtag("history", "--db", monitor.database, "--json").stdout)
        assert stored["end"] > stored["start"]
        for _ in range(2):
            monitor.kill()
            monitor = start_monitor({"A": radio.url})
            assert eventually(lambda m=monitor: m.stations()["A"]["playing"]) == play
        radio.play("Next")
        eventually(lambda: monitor.titles("A") == ["Long", "Next"])
        assert len(monitor.outages()) == 1


def test_every_announced_play_outlasts_a_kill(start_monitor):
    chance, announced, last_id = random.Random(7), {}, 0
    with Station(SONGS, speed=8, track_seconds=0.25) as radio:
        for _ in range(4):
            monitor = start_monitor(dict.fromkeys("ABCDEFGH", radio.url))
            with monitor.events(last_id) as events, suppress(IncompleteRead, ConnectionError):
                heard = list(islice(events, chance.randrange(1, 150)))
                time.sleep(chance.uniform(0, 0.2))
                monitor.kill()
                heard.extend(events)
            assert [event.id for event in heard] == list(range(last_id + 1, last_id + 1 + len(heard)))
            last_id = heard[-1].id
            announced |= {event.data["id"]: event.data["title"] for event in heard if event.type == "play"}
            with closing(sqlite3.connect(f"{monitor.database.as_uri()}?mode=ro", uri=True)) as database:
                assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
                assert announced.items() <= set(database.execute("SELECT id, title FROM plays"))
                plays = database.execute("SELECT station, title, start_ms, end_ms FROM plays").fetchall()
    assert len(announced) > 50
    assert len({play[:2] for play in plays}) == len(plays)
    assert all(one[3] <= other[2] for one, other in pairwise(play for play in plays if play[0] == "A"))


def test_dead_air_lasts_through_a_reconnection_until_sound_is_back(start_monitor, serve):
    def mp3(signal):
        command = [program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", signal, "-t", "4", "-f", "mp3", "-"]
        return subprocess.run(command, capture_output=True, check=True).stdout

    def outages():
        return [(outage["kind"], outage["end"] is None) for outage in monitor.outages()]

    quiet, tone = mp3("anullsrc=r=44100:cl=mono"), mp3("sine")
    drop, sound = threading.Event(), threading.Event()
    scripts = [
        (head(icy_metaint=1000), icy_body(["Song"], audio=quiet), drop),
        (head(), quiet, sound, tone, hold),
    ]
    monitor = start_monitor(f"name,url,dead air\nA,{serve({'/live': scripts}).url()},2\n")
    eventually(lambda: monitor.statuses() == {"A": "silence"})
    drop.set()
    eventually(lambda: outages() == [("silence", False), ("down", False), ("silence", True)])
    sound.set()
    eventually(lambda: monitor.statuses() == {"A": "up"})
    assert outages() == [("silence", False), ("down", False), ("silence", False)]


def test_a_changed_list_keeps_the_connections_that_stay(start_monitor, serve):
    server = serve({f"/{name}": (station(name), hold) for name in "abcd"})
    a, b, c, d = (server.url(f"/{name}") for name in "abcd")
    monitor = start_monitor(f"name,url\nStays,{a}\nLeaves,{b}\nBad,ftp://x\nMoves,{c}\n")
    monitor.wait_for("line 4: Bad")
    eventually(lambda: len(monitor.plays()) == 3)
    monitor.set_stations("")
    monitor.wait_for("the stations stay as they were")
    monitor.set_stations({"Moves": d, "Stays": a})
    eventually(lambda: monitor.titles("Moves") == ["c", "d"])
    assert list(monitor.statuses().items()) == [("Moves", "up"), ("Stays", "up")]
    assert sorted(server.targets) == ["/a", "/b", "/c", "/d"]
    assert [play["title"] for play in monitor.plays() if play["end"] is None] == ["a", "d"]
    assert monitor.outages() == []


def test_a_reader_that_does_not_read_holds_up_nothing(start_monitor):
    songs = [f"{song} {'я' * 1900}" for song in SONGS[:500]]  # 23 kB an event
    with Station(songs, speed=8, track_seconds=0.25) as radio, socket.socket() as reader:
        monitor = start_monitor(dict.fromkeys("ABCDEFGH", radio.url))
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader.connect(("127.0.0.1", monitor.port))
        reader.sendall(b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        with monitor.events() as events:
            assert len(list(islice(events, 400))) == 400
        assert monitor.stop() == 0


@pytest.mark.parametrize(
    ("hard", "message"), [(100, "raise it with `ulimit -n"), (400, "monitoring 100 stations")]
)
@pytest.mark.slow
def test_open_file_limit(tmp_path, hard, message):
    with refusing_port() as port:
        (tmp_path / "list").write_text("".join(f"http://127.0.0.1:{port}/{at}\n" for at in range(100)))
        result = streamtag(
            *("monitor", "list", "--listen", "127.0.0.1:0", "--duration", 2 if hard == 400 else PATIENCE),
            cwd=tmp_path,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (100, hard)),
        )
    assert (result.returncode, message in result.stderr.decode()) == (hard == 100, True), result.stderr
