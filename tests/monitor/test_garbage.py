"""Stations that turn to garbage on an open connection, and those that only look so."""

import random

from tests.builders import icy_body
from tests.monitor.processes import eventually
from tests.server import head
from tests.support import fixture

MP3, OGG, ICY = fixture("cbr.mp3"), fixture("vorbis.ogg"), head(icy_metaint=1000)
SONG, MORE = icy_body(["Song"], audio=MP3[:16_000]), icy_body([], audio=MP3[:16_000])
NOISE = random.Random(1).randbytes(16_000)


def endless(data):
    return (data, 0.02) * 3000


def test_garbage_is_an_outage(start_monitor, serve):
    garbage = endless(NOISE)
    routes = {
        "/icy": [(ICY, SONG, garbage), (ICY, garbage)],
        "/page": [(ICY, SONG, endless(b"<p>Sorry</p>" * 1000)), (ICY, garbage)],
        "/mp3": [(head(), MP3, garbage), (head(), garbage)],
        "/ogg": [(head(), OGG, garbage), (head(), garbage)],
        "/ts": [(head(), fixture("segments/tone.ts"), garbage), (head(), garbage)],
        "/zeros": [(ICY, SONG, endless(bytes(16_000))), (ICY, garbage)],
        "/untitled": [(ICY, MORE, garbage), (ICY, garbage)],
        "/every-time": (ICY, SONG, garbage),
    }
    server = serve(routes)
    monitor = start_monitor({path: server.url(path) for path in routes}, "--idle-timeout", 2)
    eventually(lambda: {outage["station"] for outage in monitor.outages()} == routes.keys())
    assert monitor.outages(station="/every-time")[0]["reason"] == "the stream has turned to garbage"
    assert monitor.titles("/every-time") == ["Song"]
    for path in routes.keys() - {"/every-time"}:
        [outage] = monitor.outages(station=path)
        assert (monitor.statuses()[path], outage["end"]) == ("down", None)
        assert all(play["end"] <= outage["start"] for play in monitor.plays(station=path))

    server.routes["/icy"] = (ICY, SONG, endless(MORE))
    eventually(lambda: monitor.statuses()["/icy"] == "up")


def test_damage_that_passes_is_no_outage(start_monitor, serve):
    routes = {
        "/slips": [(ICY, SONG, NOISE[:77], endless(MORE)), (ICY, SONG, endless(MORE))],
        "/slips-before-a-title": (ICY, SONG, NOISE[:77], SONG, endless(MORE)),
        "/sends-no-metadata": (ICY, endless(MP3)),
        "/miscounts": (head(icy_metaint=1500), SONG, endless(MORE)),
        "/odd-block": (ICY, SONG, MP3[:1000], b"\1" + b'{"cue":"next"}\0\0', endless(MORE)),
        "/crackles": (head(), endless(MP3 + NOISE[:500])),
        "/clock": (ICY, SONG, endless(NOISE)),
    }
    server = serve(routes)
    monitor = start_monitor({path: server.url(path) for path in routes}, "--idle-timeout", 2)
    eventually(lambda: server.targets.count("/clock") >= 3 and monitor.stations()["/slips"]["playing"])
    del routes["/clock"]
    assert monitor.outages(station=list(routes)) == []
    assert sorted(target for target in server.targets if target in routes) == sorted([*routes, "/slips"])
    assert [(play["title"], play["end"]) for play in monitor.plays(station="/slips")] == [("Song", None)]
