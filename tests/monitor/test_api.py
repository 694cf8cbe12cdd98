"""The API of one monitor, on a history that was made for it."""

import json
from itertools import islice, takewhile

import pytest
from prometheus_client.parser import text_string_to_metric_families
from starlette.responses import Response

from streamtag.monitor.web.auth import AuthMiddleware
from streamtag.testing import Station
from tests.monitor.history import drop, track, write_history
from tests.monitor.processes import Monitor, eventually
from tests.support import streamtag

NAME, TITLE = 'Radio "1" \\ } 9', "<b>bold</b> event: reload"
TOKEN = {"Authorization": "Bearer sesame"}


@pytest.fixture(scope="module")
def station():
    with Station([TITLE], speed=4) as station:
        yield station


@pytest.fixture(scope="module")
def monitor(tmp_path_factory, station):
    folder = tmp_path_factory.mktemp("api")
    # Each moment has two plays, so that a page can end between them.
    plays = [track(at, f"Café - {name}{at}", name) for at in range(600) for name in "AB"]
    write_history(folder / "history.db", [*plays, drop(700)])
    url = station.url.replace("//", "//me:hunter2@") + "?token=hunter2"
    with Monitor(folder, {NAME: url}, "--allow-host", "https://Radio.example:8443/") as monitor:
        eventually(lambda: monitor.stations()[NAME]["playing"])
        yield monitor


def test_stations(monitor):
    [station] = monitor.stations().values()
    assert (station["status"], station["codec"], station["bitrate"]) == ("up", "mp3", 128_000)
    assert station["playing"] == monitor.plays(station=NAME)[-1]
    assert not any(b"hunter2" in path.read_bytes() for path in monitor.list.parent.glob("history.db*"))
    assert monitor.json("/healthz") == {"status": "ok"}


def test_pages_give_each_play_once(monitor):
    pages = [monitor.json("/api/plays", station=["A", "B"], limit=333)]
    while pages[-1]["next"]:
        pages.append(monitor.json(pages[-1]["next"]))
    assert [len(page["plays"]) for page in pages] == [333, 333, 333, 201]
    titles = [play["title"] for page in pages for play in page["plays"]]
    assert titles[::-1] == [f"{name}{at}" for at in range(600) for name in "AB"]
    assert [len(monitor.json(f"/api/plays?{query}")["plays"]) for query in ("", "limit=9999")] == [100, 1000]


@pytest.mark.parametrize(
    ("query", "titles"),
    [
        ({"search": "cafe 599"}, ["A599", "B599"]),
        (
            {"station": "B", "since": "2020-01-31T18:00:05", "until": "2020-01-31T19:00:07 01:00"},
            ["B5", "B6"],
        ),
        ({"search": "' OR 1=1 --"}, []),
        ({"station": "\0"}, []),
    ],
)
def test_filters(monitor, query, titles):
    assert [play["title"] for play in monitor.plays(**query)] == titles


@pytest.mark.parametrize(
    ("target", "status"),
    [
        ("/api/plays?limit=-1", 400),
        ("/api/plays?before=" + "9" * 30, 400),
        ("/api/outages?since=0001-01-01T00:00%2B01:00", 400),
        pytest.param("/api/plays?" + "station=A&" * 501, 400, id="501 stations"),
        ("/api/events?last_event_id=x", 400),
        ("/api/nothing", 404),
        ("/page/../api.py", 404),
        ("/page/%00", 404),
    ],
)
def test_bad_requests(monitor, target, status):
    reply = monitor.get(target)
    assert (reply.status, list(json.loads(reply.text))) == (status, ["error"])


def test_events_resume(monitor, station):
    with monitor.events() as events:
        station.play("One\n\nid: 1")
        first = next(events)
    assert (first.type, first.data["text"]) == ("play", "One\n\nid: 1")
    station.play("Two")
    eventually(lambda: "Two" in monitor.titles(NAME))
    with monitor.events(after=first.id) as events:
        second = next(events)
        station.play("Three")
        assert (second.id, second.data["title"], next(events).data["title"]) == (first.id + 1, "Two", "Three")
    with monitor.events(after=0) as events:  # of an earlier run too
        assert [event.id for event in islice(events, second.id)] == list(range(1, second.id + 1))


def test_an_id_of_another_database_gets_a_reload(monitor):
    with monitor.events(after=10**9) as events:
        assert list(takewhile(lambda event: event.type != "reload", events)) == []


def test_metrics(monitor):
    families = {
        family.name: family for family in text_string_to_metric_families(monitor.get("/metrics").text)
    }
    [up] = families["streamtag_station_up"].samples
    assert (up.labels, up.value) == ({"station": NAME}, 1)
    assert families["streamtag_plays"].samples[0].value == len(monitor.titles(NAME))


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:1", "[::1]:80", "RADIO.example.")),
        *(
            (host, 400)
            for host in ("evil.example", "localhost.evil.example", "evil@localhost", "[", "", "10.0.0.1")
        ),
    ],
)
def test_host_header(monitor, host, status):
    reply = monitor.get("/", {"Host": host})
    assert reply.status == status
    assert "default-src 'self'" in reply.headers["content-security-policy"]


@pytest.mark.anyio
@pytest.mark.parametrize(("host", "status"), [(b"10.0.0.1:8400", 200), (b"evil.example", 400)])
async def test_off_loopback_any_address_is_a_host_but_not_any_name(host, status):
    async def send(message):
        sent.append(message)

    sent, scope = [], {"type": "http", "path": "/healthz", "headers": [(b"host", host)]}
    await AuthMiddleware(Response(), (), "sesame", is_loopback=False)(scope, None, send)
    assert sent[0]["status"] == status


def test_token(start_monitor, station):
    monitor = start_monitor({"A": station.url}, "--token", "sesame")
    signed_in = monitor.get("/?token=sesame")
    cookie = signed_in.headers["set-cookie"]
    assert (signed_in.status, "HttpOnly" in cookie, "sesame" in cookie + monitor.log) == (303, True, False)
    for target in ("/", "/page/index.html", "/api/stations", "/api/plays", "/api/events", "/metrics"):
        for headers in ({}, {"Authorization": "Bearer sésame"}, {"Cookie": cookie.replace("=", "=x", 1)}):
            assert monitor.get(target + "?token=", headers).status == 401
        for headers in (TOKEN, {"Cookie": cookie.partition(";")[0]}):
            with monitor.open(target, headers) as response:
                assert response.status == 200
    assert [monitor.get(target).status for target in ("/healthz", "/metrics?token=sesame")] == [200, 200]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--listen", "0.0.0.0:0"], 2, "needs a token"),
        (["--listen", "127.0.0.1:{port}"], 1, "in use"),
        (["--listen", "127.0.0.1:0"], 1, "another monitor"),
        (["--webhook", "http://127.0.0.1:{port}/"], 2, "--webhook-secret"),
        (["--webhook", "http://127.0.0.1:{port}/", "--webhook-secret", "whsec_!"], 2, "base64"),
    ],
)
def test_refusals_to_start(monitor, arguments, status, message):
    arguments = [argument.format(port=monitor.port) for argument in arguments]
    result = streamtag("monitor", monitor.list, "--db", monitor.database, *arguments)
    assert (result.returncode, message in result.stderr.decode()) == (status, True), result.stderr
