"""`titles="status"` against scripted servers."""

import gzip
import json
from itertools import pairwise

import anyio
import pytest

import streamtag as st
from tests.server import Authority, head, hold, redirect, reply, station, until
from tests.sources.running import QUICK, failure
from tests.status_documents import (
    azuracast_station,
    icecast,
    icecast_mount,
    seven,
    shoutcast_stream,
    statistics,
)
from tests.support import PATIENCE, of

pytestmark = pytest.mark.anyio

STATUS = "/status-json.xsl"
RIGHT, WRONG = "Band - Right", "Band - Wrong"
TWO_MOUNTS = icecast(icecast_mount("/other", WRONG), icecast_mount("/live", RIGHT))
TWO_STREAMS = statistics(shoutcast_stream(WRONG), shoutcast_stream(RIGHT, "/rock"))
ONE_STREAM = json.dumps(shoutcast_stream(RIGHT))
TWO_STATIONS = json.dumps(
    [
        azuracast_station("pop", "Wrong", "http://az.invalid:8000/radio.mp3"),
        azuracast_station("jazz", "Right", "http://az.invalid:8010/radio.mp3"),
    ]
)
OPTIONS = {"titles": "status", "poll": 0.1}


def source(target, **options):
    return st.source(target, **{**OPTIONS, "reconnect": QUICK, **options})


def playing(title, **fields):
    return reply(icecast(icecast_mount("/live", title, **fields)))


async def until_tracks(pipeline, count=1, **options):
    events = []
    with anyio.fail_after(PATIENCE):
        async with (pipeline | st.tracks(**options)).open() as items:
            while len(of(st.Track, events)) < count:
                events.append(await anext(items))
    return events


@pytest.mark.parametrize(
    ("target", "place", "document"),
    [
        ("/live?token=1", STATUS, TWO_MOUNTS),
        ("/radio/one/live", "/radio/one" + STATUS, TWO_MOUNTS),
        ("/a/b%20c", STATUS, icecast(icecast_mount("/b c", WRONG), icecast_mount("/a/b c", RIGHT))),
        ("/", STATUS, icecast(icecast_mount("/live", RIGHT))),
        ("/live.m3u", STATUS, TWO_MOUNTS),
        (STATUS, STATUS, icecast(icecast_mount("/live", RIGHT))),
        (STATUS + "#/live", STATUS, TWO_MOUNTS),
        ("/status.xsl?mount=/live", STATUS, TWO_MOUNTS),
        ("/own/now.json#live", "/own/now.json", TWO_MOUNTS),
        ("/stream/2/", "/statistics?json=1", TWO_STREAMS),
        ("/;?sid=2", "/statistics?json=1", TWO_STREAMS),
        ("/rock", "/statistics?json=1", TWO_STREAMS),
        ("/proxy/me?mp=/rock", "/proxy/me/statistics?json=1", TWO_STREAMS),
        ("/;stream.mp3", "/statistics?json=1", statistics(shoutcast_stream(RIGHT), shoutcast_stream(WRONG))),
        ("/statistics?json=1#2", "/statistics?json=1", TWO_STREAMS),
        ("/stream/3/", "/stats?sid=3&json=1", ONE_STREAM),
        ("/stats?sid=3&json=1", "/stats?sid=3&json=1", ONE_STREAM),
        ("/;", "/stats?sid=1", f"<SHOUTCASTSERVER><SONGTITLE>{RIGHT}</SONGTITLE></SHOUTCASTSERVER>"),
        ("/;", "/7.html", seven(RIGHT.encode())),
        ("/listen/jazz/radio.mp3", "/api/nowplaying", TWO_STATIONS),
        ("/radio/8010/radio.mp3", "/api/nowplaying", TWO_STATIONS),
        ("/api/nowplaying#jazz", "/api/nowplaying", TWO_STATIONS),
        ("/hls/jazz/live.m3u8", "/api/nowplaying/jazz", json.dumps(azuracast_station("jazz", "Right"))),
    ],
    ids=lambda value: value[:30],
)
async def test_the_document_and_the_mount_are_found(serve, target, place, document):
    server = serve({place: reply(document)})
    connected, _, track = await until_tracks(source(server.url(target)))
    assert (connected.url, track.artist, track.title) == (server.url(place), "Band", "Right")
    assert target == place or target.endswith(".m3u") or target not in server.targets


async def test_a_playlist_leads_to_the_first_entry_that_has_a_document(serve):
    bare, server = serve(), serve({STATUS: reply(TWO_MOUNTS)})
    lists = serve({"/a.pls": reply(f"[playlist]\nFile1={bare.url()}\nFile2={server.url()}\n")})
    events = await until_tracks(source(lists.url("/a.pls"), headers={"X-Key": "secret"}))
    assert events[-1].text == RIGHT
    assert [(each.target, each.headers.get("x-key")) for each in server.requests] == [(STATUS, None)]


async def test_azuracast_gives_album_art_and_listeners(serve):
    server = serve({"/api/nowplaying": reply(TWO_STATIONS)})
    connected, _, track = await until_tracks(source(server.url("/listen/jazz/radio.mp3")))
    assert (connected.station, track.album, track.artwork) == ("Jazz", "LP", "https://art.invalid/api/art/5f")
    assert track.to_json()["listeners"] == 9


async def test_titles_are_read_like_those_of_a_stream(serve):
    titles = ["One by A", "One by A", "Jingle", "CafÃ© by B", "ADWTAG_1"]
    server = serve({STATUS: [playing(title, listeners=count) for count, title in enumerate(titles)]})
    events = await until_tracks(source(server.url()), 3, pattern="{title} by {artist}", ignore="jingle")
    assert [tag.native.listeners for tag in of(st.TagFound, events)] == [0, 1, 2, 3, 4]
    tracks = [(track.artist, track.title, track.ad, track.listeners) for track in of(st.Track, events)]
    assert tracks == [("A", "One", False, 0), ("B", "Café", False, 3), (None, None, True, 4)]


@pytest.mark.slow
async def test_an_advert_ends_at_its_stated_length(serve):
    server = serve({STATUS: playing('Shop - text="Sale" song_spot="T" length="00:00:01"')})
    pipeline = source(server.url()) | st.tracks() | st.only(st.Track, st.TrackEnded) | st.take(2)
    with anyio.fail_after(PATIENCE):
        advert, end = await pipeline.collect()
    assert (advert.ad, type(end)) == (True, st.TrackEnded)


async def test_sources_that_share_a_document_have_their_own_charsets(serve):
    names = {"cp1251": "Кино", "cp1250": "Žluťoučký"}
    # Icecast reads a title as Latin-1, and writes that as UTF-8.
    mounts = [icecast_mount(f"/{page}", name.encode(page).decode("latin-1")) for page, name in names.items()]
    server = serve({STATUS: reply(icecast(*mounts))})
    sources = [source(server.url(f"/{page}"), encoding=page, name=page, poll=600) for page in names]
    tracks = of(st.Track, await until_tracks(st.merge(*sources), 2))
    assert ({track.source: track.title for track in tracks}, server.targets) == (names, [STATUS])


async def test_shoutcast_1_is_asked_as_a_browser_and_its_audio_is_closed(serve):
    audio = (station("A - B"), hold)
    pages = [reply(seven(title.encode("cp1251"))) for title in ("Кино - Раз, два", "A - B")]
    server = serve({STATUS: audio, "/statistics?json=1": (head(), b"\xff\xfb" * 99, hold), "/7.html": pages})
    events = await until_tracks(source(server.url("/;"), encoding="cp1251", headers={"User-Agent": "Own"}), 2)
    assert of(st.Track, events)[0].title == "Раз, два"
    assert server.targets.count(STATUS) == 1
    assert "Mozilla" in server.requests[-1].headers["user-agent"]


@pytest.mark.parametrize(
    "outage",
    [reply(icecast()), reply(status="503 Busy"), reply(status="404 Gone"), reply('{"icestats":'), ()],
    ids=["no mount", "busy", "missing", "ill-formed", "closed"],
)
async def test_an_outage_is_a_disconnection(serve, outage):
    server = serve({STATUS: [playing("A - 1"), outage, outage, playing("A - 2")]})
    events = await until_tracks(source(server.url()), 2)
    kinds = [kind for kind, following in pairwise(event.type for event in events) if kind != following]
    assert kinds == ["connected", "tag", "track", "disconnected", "connected", "tag"]
    assert all(event.retry_delay > 0 for event in of(st.Disconnected, events))


async def test_without_reconnection_the_source_ends_with_its_mount(serve):
    server = serve({STATUS: [playing("A - 1"), reply(icecast())]})
    events = await source(server.url(), reconnect=False).collect()
    assert [event.type for event in events] == ["connected", "tag", "disconnected"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "first",
    [
        reply(status="502 Bad Gateway"),
        head(content_length=500) + b'{"icestats"',
        reply(icecast({"listeners": 0, "listenurl": "http://localhost/live"})),
    ],
    ids=["busy", "cut", "no source"],
)
async def test_a_passing_failure_at_the_start_is_retried(serve, first):
    events = await until_tracks(source(serve({STATUS: [first, playing(RIGHT)]}).url()))
    assert [event.type for event in events] == ["disconnected", "connected", "tag", "track"]


@pytest.mark.slow
async def test_a_server_that_changes_its_kind_is_found_again(serve):
    server = serve({STATUS: [playing("A - 1"), reply(status="404 No")], "/7.html": reply(seven(b"A - 2"))})
    assert (await until_tracks(source(server.url()), 2))[-1].title == "2"


async def test_retry_after_is_obeyed(serve):
    server = serve({STATUS: [playing(RIGHT), reply(status="429 Slow", retry_after=120)]})
    (event,) = await (source(server.url()) | st.only(st.Disconnected) | st.take(1)).collect()
    assert 100 < event.retry_delay <= 120


@pytest.mark.parametrize(
    ("target", "response", "kind", "words"),
    [
        ("/live", reply("<html>Welcome</html>"), st.FormatError, "has no status document"),
        ("/live", reply('{"icestats": {"source": "x" "y"}}'), st.FormatError, "status-json.xsl.*ill-formed"),
        ("/live", reply(status="403 Forbidden"), st.HttpError, "status-json.xsl.*403"),
        ("/gone", reply(TWO_MOUNTS), st.FormatError, "no mount /gone; it has /other, /live$"),
        ("/gone", playing(WRONG), st.FormatError, "no mount /gone; it has /live$"),
        ("/gone", reply(icecast(icecast_mount("/\x1b[2J"))), st.FormatError, "it has /\ufffd"),
        (STATUS, reply(TWO_MOUNTS), st.FormatError, "/other, /live: choose one.*xsl#/other"),
        (STATUS, reply(gzip.compress(b"[" + b" " * 9_000_000)), st.LimitError, "status_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_bad_input_is_one_error(serve, target, response, kind, words):
    events, _ = await failure(serve({STATUS: response}).url(target), kind, words, **OPTIONS)
    assert events == []


async def test_a_redirect_stays_on_the_server(serve):
    other = serve({STATUS: playing(WRONG)})
    await failure(serve({STATUS: redirect(other.url(STATUS))}).url(), match="another server", **OPTIONS)
    assert other.requests == []
    server = serve({STATUS: redirect("/moved"), "/moved": playing(RIGHT)})
    assert (await until_tracks(source(server.url())))[-1].text == RIGHT


async def test_one_request_serves_every_mount_but_not_other_credentials(serve, tmp_path):
    authority = Authority(tmp_path)
    mounts = [icecast_mount(f"/{number}", f"A - {number}") for number in range(20)]
    server = serve({STATUS: reply(icecast(*mounts))}, tls=authority.context())
    trusting = {"ca_file": authority.file, "poll": 600}
    sources = [source(server.url(f"/{number}"), **trusting) for number in range(16)]
    sources += [
        source(server.url("/16", "user:pass"), **trusting),
        source(server.url("/17"), auth=("other", "pass"), **trusting),
        source(server.url("/18"), headers={"X-Key": "1"}, **trusting),
        source(server.url("/19"), insecure=True, **trusting),
    ]
    tracks = of(st.Track, await until_tracks(st.merge(*sources), 20))
    assert all(track.source.endswith(f"/{track.title}") for track in tracks)
    assert server.targets == [STATUS] * 5
    await failure(server.url("/0"), match="certificate", **OPTIONS)


async def test_the_others_go_on_when_the_source_that_fetches_is_closed(serve):
    server = serve({STATUS: [hold, reply(TWO_MOUNTS)]})
    async with anyio.create_task_group() as tasks:
        leader = anyio.CancelScope()

        async def lead():
            with leader:
                await source(server.url("/other")).run()

        async def cancel():
            await anyio.wait_all_tasks_blocked()
            leader.cancel()

        tasks.start_soon(lead)
        await anyio.to_thread.run_sync(until, lambda: server.requests)
        tasks.start_soon(cancel)
        assert (await until_tracks(source(server.url())))[-1].text == RIGHT


async def test_polls_are_conditional_compressed_and_on_one_connection(serve):
    later = []

    def read_request(connection):
        later.append(connection.recv(4096).lower())

    first = reply(gzip.compress(icecast(icecast_mount("/live", "A - 1")).encode()), etag='"v1"')
    script = first, read_request, head("304 Not Modified"), read_request, playing("A - 2"), hold
    server = serve({STATUS: script})
    events = await until_tracks(source(server.url()), 2)
    assert [event.type for event in events] == ["connected", "tag", "track", "tag", "track"]
    assert [each.headers["accept-encoding"] for each in server.requests] == ["gzip"]
    assert [b'if-none-match: "v1"' in request for request in later] == [True, True]


def test_what_needs_audio_says_so_at_once():
    with pytest.raises(ValueError, match=r'needs packets.*titles="status"'):
        source("http://radio.invalid/") | st.decode()
    for target, options in [
        ("http://radio.invalid/", {"tee": print}),
        ("http://radio.invalid/", {"poll": 0}),
        ("http://radio.invalid/", {"titles": "both"}),
        ("rtp://127.0.0.1:5004", {}),
        (b"bytes", {}),
    ]:
        with pytest.raises(ValueError, match=r"titles|poll"):
            source(target, **options)


async def test_a_secret_in_the_path_stays_out_of_the_error(serve):
    server = serve({"/token=hidden" + STATUS: reply(status="403 Forbidden")})
    with pytest.raises(st.HttpError, match="403") as raised:
        await until_tracks(source(server.url("/token=hidden/live")))
    assert "hidden" not in str(raised.value)


async def test_an_azuracast_mount_is_found_on_the_port_that_it_names(serve):
    server = serve()
    other = azuracast_station("pop", "Wrong", "http://az.invalid:1/radio.mp3")
    own = azuracast_station("jazz", "Right", server.url("/radio.mp3"))
    server.routes["/api/nowplaying"] = reply(json.dumps([other, own]))
    assert (await until_tracks(source(server.url("/radio.mp3"))))[-1].title == "Right"
