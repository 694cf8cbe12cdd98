"""What a source logs, and what it must not. Every secret here holds the word `hush`."""

import logging
from base64 import b64encode

import pytest

from streamtag.transports.http.client import HttpOptions, post
from streamtag.transports.http.pool import open_pool
from streamtag.transports.http.url import Url, loggable
from tests.server import fake_names, head, redirect, reply, station
from tests.sources.running import MP3, failure, listen, listen_until

pytestmark = pytest.mark.anyio


@pytest.fixture
def logged(caplog):
    """Returns the messages from a level up, once it has checked that no record holds a secret."""
    caplog.set_level(logging.DEBUG, "streamtag")

    def messages(level=logging.INFO):
        for record in caplog.records:
            text = record.getMessage() + repr(record.args)
            assert "hush" not in text
            assert b64encode(b"me:hush").decode() not in text
            assert text.isprintable()
            assert record.levelno <= logging.INFO  # a program that configures nothing prints nothing
        return [record.getMessage() for record in caplog.records if record.levelno >= level]

    return messages


async def test_a_connection_through_a_redirect_and_a_playlist(serve, logged):
    server = serve({"/list?jwt=hush": reply("/dead?hush\n/live;sid=hush\n")})
    server.routes["/?token=hush"] = redirect(server.url("/list?jwt=hush", "me:hush"))
    server.routes["/live;sid=hush"] = station("One", set_cookie="id=hush")
    await listen(server.url("/?token=hush", "me:hush"), headers={"X-Key": "hush"}, auth=("me", "hush"))
    lines = [line.replace(server.endpoint, "host") for line in logged()]
    assert lines[:4] == [
        "connecting to host",
        "GET http://host/?token=***: HTTP 302 Moved, content-length: 0",
        "closed the connection to host",
        "redirected to http://host/list?jwt=***",
    ]
    assert [line.removeprefix("http://host/?token=***: ") for line in lines if line.startswith("http")] == [
        "trying the playlist entry /dead?***",
        "skipping the entry /dead?***: the server answered HTTP 404 Not Found",
        "trying the playlist entry /live;sid=***",
        "the server closed the stream; the source ends",
    ]
    assert lines.count("connecting to host") == lines.count("closed the connection to host") == 4


async def test_retries_have_their_cause_and_delay(serve, logged):
    server = serve({"/live": [head("503 Full\x1b[2J"), head("500 Down"), station("One")]})
    await listen_until("One", server.url(), name="Jazz")
    assert [line for line in logged() if line.startswith("Jazz")] == [
        "Jazz: the server answered HTTP 503 Full\ufffd[2J; retry 1 in 0.0 s",
        "Jazz: the server answered HTTP 500 Down; retry 2 in 0.0 s",
    ]


async def test_a_proxy_is_named_without_its_credentials(serve, logged, monkeypatch):
    fake_names(monkeypatch, lambda name: ["127.0.0.1"])
    proxy = serve({"http://radio.test/live": station("One")})
    monkeypatch.setenv("http_proxy", proxy.url("", "me:hush"))
    await listen("http://radio.test/live")
    assert logged()[0] == f"connecting to radio.test:80 through the proxy {proxy.endpoint}"


async def test_hls_segments_are_details(serve, logged):
    text = "#EXTM3U\n#EXTINF:2,\n0.mp3?hdntl=hush\n#EXTINF:2,\n1.mp3?a=1&hdntl=hush\n#EXT-X-ENDLIST\n"
    server = serve({"/a.m3u8?s=hush": reply(text), "/0.mp3?hdntl=hush": reply(MP3)})
    await listen(server.url("/a.m3u8?s=hush"), name="Jazz")
    assert f"Jazz: playing the HLS playlist {server.url('/a.m3u8?s=***')}" in logged()
    assert "Jazz: HLS segment 1 failed: the server answered HTTP 404 Not Found" in logged()
    assert not any("0.mp3" in line for line in logged())
    assert any(line.startswith(f"GET {server.url('/0.mp3?hdntl=***')}: ") for line in logged(logging.DEBUG))


async def test_an_error_that_quotes_an_entry(serve, logged):
    await failure(serve({"/list": reply("/dead?jwt=hush\n")}).url("/list"))
    assert "no entry of the playlist plays: /dead?jwt=***: " in logged()[-1]


async def test_the_path_of_a_webhook_is_left_out(serve, logged):
    server = serve({"/hush": reply()})
    async with open_pool() as pool:
        await post(Url.parse(server.url("/hush")), b"", {"webhook-signature": "hush"}, HttpOptions(), pool)
    assert f"POST to {server.endpoint}: HTTP 200 OK, content-length: 0" in logged(logging.DEBUG)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("http://me:hush@host/a?b=hush&c=hush:hush==&hush", "http://host/a?b=***&c=***&***"),
        ("http://host/a?b[0]=hush&b=", "http://host/a?***&***"),
        ("http://host/;", "http://host/;"),
        ("Rock & Roll: why? Because; it is", "Rock & Roll: why? Because; it is"),
    ],
)
def test_loggable(text, shown):
    assert loggable(text) == shown
