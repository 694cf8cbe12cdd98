"""`--titles status` in `watch`, the monitor and workers, with a real Icecast."""

import json
from contextlib import ExitStack
from urllib.request import urlopen

import pytest

from streamtag.monitor.cluster.protocol import decode_station, encode_station
from streamtag.monitor.lists import read_stations
from streamtag.monitor.models import StationConfig
from tests.icecast import Icecast
from tests.monitor.processes import Monitor, Service, eventually
from tests.nats_server import NatsServer
from tests.server import Server, head, hold, reply, station
from tests.status_documents import icecast as icecast_document
from tests.status_documents import icecast_mount
from tests.support import fixture, streamtag

URL = "https://radio.invalid/live"
STATUS = "--titles", "status", "--poll", 0.2


@pytest.fixture
def icecast():
    with Icecast() as server:
        yield server


def go_on_air(icecast, *mounts):
    for mount in mounts:
        icecast.mount(mount, "audio/mpeg", lambda: fixture("cbr.mp3"))


@pytest.mark.slow
def test_watch_follows_a_real_icecast_with_no_listener(icecast):
    go_on_air(icecast, "/mp3", "/two")
    icecast.set_title("/two", "-")  # makes the JSON ill-formed
    icecast.set_title("/mp3", "Björk - Jóga")
    with Service("watch", *STATUS, "--json", icecast.url("/mp3"), icecast.url("/two.m3u")) as watch:
        watch.wait_for(r'"title": ?"J\\u00f3ga".*"listeners": ?0')
        icecast.set_title("/two", "1.50")
        watch.wait_for(r'two.m3u".*"title": ?"1.50"')
        with urlopen(icecast.url("/status-json.xsl")) as response:
            sources = json.load(response)["icestats"]["source"]
        assert [each["listener_peak"] for each in sources if "title" in each] == [0, 0]

        icecast.kill()
        watch.wait_for("trying again")
        icecast.start()
        go_on_air(icecast, "/mp3")
        icecast.set_title("/mp3", "Back - Again")
        watch.wait_for("Back - Again")
    assert "try --titles" not in watch.log


@pytest.mark.slow
@pytest.mark.parametrize("on_workers", [False, True])
def test_a_station_is_up_without_audio_or_a_title(icecast, tmp_path, on_workers):
    go_on_air(icecast, "/mp3")
    rows = f"name,url,titles,dead air\nA,{icecast.url('/mp3')},status,yes\nB,{icecast.url('/spare')},status,"
    options = "--poll", 0.2, "--idle-timeout", 5
    with ExitStack() as stack:
        if on_workers:
            nats = "--nats", stack.enter_context(NatsServer(tmp_path / "nats")).url
            stack.enter_context(Service("worker", *nats, *options))
        monitor = stack.enter_context(Monitor(tmp_path, rows, *(nats if on_workers else options)))
        eventually(lambda: monitor.statuses() == {"A": "up", "B": "down"})
        assert "line 2: A: dead air is not checked" in monitor.log
        icecast.set_title("/mp3", "Band - One")
        eventually(lambda: monitor.titles("A") == ["One"])
        icecast.kill()
        eventually(lambda: monitor.statuses()["A"] == "down")
        icecast.start()
        go_on_air(icecast, "/mp3")
        eventually(lambda: monitor.statuses()["A"] == "up")


@pytest.mark.slow
def test_watch_suggests_status_once_for_streams_without_titles():
    bare = head(protocol="ICY") + fixture("cbr.mp3")
    routes = {"/a": bare, "/b": bare, "/open": (bare, hold), "/titled": station("A - B")}
    with Server(routes) as server:
        ended = streamtag("watch", "--no-reconnect", server.url("/a"), server.url("/b"))
        titled = streamtag("watch", "--no-reconnect", "--ignore", "A", server.url("/titled"))
        with Service("watch", "--json", server.url("/open")) as running:
            running.wait_for("--titles status")
    assert (ended.stdout, ended.stderr.count(b"--titles status")) == (b"", 1)
    assert b"--titles" not in titled.stderr


@pytest.mark.slow
def test_a_title_stays_text_and_audio_commands_refuse(tmp_path):
    document = icecast_document(icecast_mount("/live", "A - \x1b[2JB", server_name="\x1b]0;x"))
    with Server({"/status-json.xsl": reply(document)}) as server:
        shown = streamtag("watch", "-v", *STATUS, "--count", 1, server.url())
        refused = streamtag("record", *STATUS, server.url(), tmp_path)
        forgotten = streamtag("watch", server.url("/status-json.xsl"))
    assert b"[2JB" in shown.stdout
    assert b"\x1b" not in shown.stdout + shown.stderr
    assert (refused.returncode, b"needs the audio" in refused.stderr) == (2, True)
    assert (forgotten.returncode, b"--titles status" in forgotten.stderr) == (1, True)


@pytest.mark.parametrize(
    "text",
    [
        f"Name;URL;Titles;Insecure\nX;{URL}; Status ;TRUE",
        f"X,{URL},,,,,status,1",
        json.dumps([{"name": "X", "url": URL, "titles": "status", "insecure": True}]),
        f'#EXTM3U\n#EXTINF:-1 titles="status" insecure=yes,X\n{URL}',
        f"[playlist]\nFile1={URL}\nTitles1=status\nTitle1=X\nInsecure1=yes",
    ],
)
def test_every_list_format_has_the_columns(text):
    assert read_stations(text.encode()) == ([StationConfig("X", URL, titles="status", insecure=True)], [])


def test_the_default_fills_empty_cells_and_a_bad_value_costs_its_row():
    rows = [f"a,{URL},", f"b,{URL},stream", "c,rtp://127.0.0.1:5004,", f"d,{URL},both", f"e,{URL},,maybe"]
    text = "\n".join(["name,url,titles,insecure", *rows, "f,rtp://127.0.0.1:5006,status"])
    stations, warnings = read_stations(text.encode(), titles="status")
    assert [each.titles for each in stations] == ["status", "stream", "stream"]
    assert [warning.line for warning in warnings] == [5, 6, 7]


def test_only_a_station_with_a_new_column_has_a_new_message():
    first_release = {
        "name": "X",
        "url": URL,
        "encoding": None,
        "pattern": None,
        "ignore": [],
        "dead_air": None,
    }
    assert encode_station(StationConfig("X", URL))[1] == json.dumps(first_release).encode()
    for config in (StationConfig("X", URL, titles="status"), StationConfig("X", URL, insecure=True)):
        message = encode_station(config)[1]
        assert decode_station(message) == config
        assert "url" not in json.loads(message)  # without which that release refuses it
    assert decode_station(json.dumps({**first_release, "titles": "later"}).encode()) is None
