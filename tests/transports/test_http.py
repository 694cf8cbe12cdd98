"""Requests, heads, redirects and framing."""

import socket

import pytest

import streamtag as st
from tests.builders import icy_body
from tests.server import chunk, head, hold, redirect, refusing_port, reply, reset, station
from tests.sources.running import MP3, failure, listen
from tests.support import collect, fixture, of, packets, parse, pieces, problems, titles

pytestmark = pytest.mark.anyio
BODY = icy_body(["One", "Two"])
AUDIO = packets(parse(MP3))
PAGE = reply("<!DOCTYPE html>\n<html><body>Status</body></html>", content_type="text/html")


@pytest.mark.parametrize(
    "opening",
    [
        b"ICY 200 OK\r\nicy-name:Caf\xe9\r\nicy-metaint:1000\r\n\r\n",
        b"ICY 200\nICY-NAME: Caf\xc3\xa9 \r\nIcy-MetaInt : 1000\n\n",
        b"\r\nHTTP/1.0 200 OK\nice-name: Caf\xe9\nno colon\n: no name\nicy-metaint: 1000, 1000\n\r\n",
        b"HTTP/1.1 200 OK\r\nicy-name: Caf\xe9\r\nicy-name: Caf\xe9\r\nicy-br: \0\r\nicy-metaint: 1000\r\n"
        b"Content-Length: -1\r\nContent-Type: text/html\r\n\r\n",
        head("100 Continue") + head("103 Early Hints", link="x") + head(icy_name="Café", icy_metaint=1000),
    ],
    ids=["shoutcast", "bare-newlines", "broken-lines", "lies", "interim"],
)
@pytest.mark.parametrize("dribble", [False, True])
async def test_odd_heads(serve, opening, dribble):
    steps = (*((piece, 0.001) for piece in pieces(opening, 7)), BODY) if dribble else opening + BODY
    events = await listen(serve({"/live": steps}).url())
    assert (events[0].station, titles(events), packets(events)) == ("Café", ["One", "Two"], AUDIO)


async def test_the_request_is_one_plain_get_and_custom_headers_replace_ours(serve):
    server = serve({"/live": station()})
    await listen(server.url())
    await listen(server.url(), headers={"user-agent": "mine", "X-Station": " é "})
    plain, custom = (request.headers for request in server.requests)
    assert (plain["host"], plain["icy-metadata"]) == (server.endpoint, "1")
    assert plain["user-agent"] == f"streamtag/{st.__version__}"
    assert "range" not in plain
    assert custom == {**plain, "user-agent": "mine", "x-station": "é"}


@pytest.mark.parametrize(
    ("status", "location", "target"),
    [
        (301, "{origin}/B?x=%2f%7E+a&&y=[1]|z=a/../b", "/B?x=%2f%7E+a&&y=[1]|z=a/../b"),
        (302, "/;", "/;"),
        (302, "{origin}/;stream.mp3#part", "/;stream.mp3"),
        (303, "next;", "/a/next;"),
        (307, "../up?u=http://x//y", "/up?u=http://x//y"),
        (307, "?other=2", "/a/start?other=2"),
        (308, "//{endpoint}/b", "/b"),
        (302, "/café live", "/caf%C3%A9%20live"),
        (302, "/caf\udce9", "/caf%E9"),
    ],
)
async def test_redirects(serve, status, location, target):
    server = serve({target: station("One")})
    location = location.format(origin=server.url(""), endpoint=server.endpoint)
    server.routes["/a/start?first=1"] = redirect(location, status)
    events = await listen(server.url("/a/start?first=1"))
    assert (events[0].url, events[0].source) == (server.url(target), server.url("/a/start?first=1"))
    assert titles(events) == ["One"]
    assert [request.headers["icy-metadata"] for request in server.requests] == ["1", "1"]


async def test_a_redirect_loop_ends(serve):
    server = serve({"/live": redirect("/live")})
    await failure(server.url(), st.LimitError, "more than 3 redirects", limits=st.Limits(redirects=3))
    assert len(server.requests) == 4


@pytest.mark.parametrize(
    "routes",
    [
        {"/": PAGE},
        {"/": redirect("/index.html?sid=1"), "/index.html?sid=1": PAGE},
        {"/listen": redirect("/"), "/": PAGE},
        {"/listen": reply("/\n"), "/": PAGE},
    ],
)
async def test_a_status_page_at_the_root_leads_to_the_stream(serve, routes):
    server = serve({**routes, "/;": station("One")})
    assert titles(await listen(server.url(next(iter(routes))))) == ["One"]


@pytest.mark.parametrize("others", [{}, {"/;": PAGE}, {"/;": redirect("/")}])
async def test_a_web_site_is_asked_for_a_stream_only_once(serve, others):
    server = serve({"/": PAGE, **others})
    await failure(server.url(""), st.FormatError, "web page")
    assert server.targets.count("/;") == 1


@pytest.mark.parametrize("size", [7, 1001, 100_000])
async def test_chunk_framing_is_removed_before_counting(serve, size):
    body = b"".join(map(chunk, pieces(BODY, size))).replace(b"\r\n", b";extension=1\r\n", 1)
    opening = head(transfer_encoding="Chunked", content_length=5, icy_metaint=1000)
    events = await listen(serve({"/live": opening + body + b"0\r\nTrailer: 1\r\n\r\n"}).url())
    assert (titles(events), packets(events), problems(events)) == (["One", "Two"], AUDIO, [])


@pytest.mark.parametrize(
    ("script", "kind", "message"),
    [
        (reply(status="404 Not Found"), st.HttpError, "HTTP 404 Not Found"),
        (b"ICY 401 Service Unavailable\r\n", st.HttpError, "ICY 401"),
        (head("204 No Content"), st.HttpError, "204"),
        (head("302 Found"), st.HttpError, "302"),
        (redirect("file:///song.mp3"), st.TransportError, "redirect.*file addresses"),
        (redirect("file:/song.mp3"), st.TransportError, "redirect.*file addresses"),
        (redirect("//[broken"), st.TransportError, "redirect.*not valid"),
        (b"", st.TransportError, "closed the connection"),
        (reset, st.TransportError, "connection"),
        (b"HTTP/1.1 200 OK\r\nicy-na", st.TransportError, "without a whole reply"),
        ((b"220 mail.example ESMTP is at your service\r\n", hold), st.FormatError, "does not speak HTTP"),
        ((b"ICY" + b" " * 40 + b"200 OK\r\n\r\n", hold), st.FormatError, "does not speak HTTP"),
        ((b"HTTP/1.1 200 OK\r\n" + b"a: b\r\n" * 12_000, hold), st.LimitError, "http_head_bytes"),
        (PAGE, st.FormatError, "web page"),
        (reply("<p>Off air</p>", content_type="text/html"), st.FormatError, "web page"),
        (reply("<html>" + "word " * 9000), st.FormatError, "web page"),
        ((head(), b"word " * 9000, hold), st.LimitError, "playlist_bytes"),
        (reply('{"error": "off air"}', content_type="audio/mpeg"), st.FormatError, "unknown format"),
        ((head(icy_name="x"), bytes(range(200)) * 200, hold), st.FormatError, "unknown format"),
        (reply(), st.FormatError, "empty"),
        (head(protocol="ICY", icy_metaint=1000), st.FormatError, "empty"),
        ((head(icy_metaint=10**9), MP3, hold), st.LimitError, "icy_metaint"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bad_reply_is_one_error_that_names_the_cause(serve, script, kind, message):
    server = serve({"/live": script})
    limits = st.Limits(playlist_bytes=20_000, junk_bytes=20_000)
    events, error = await failure(server.url(), kind, message, limits=limits)
    assert (error.source, server.targets) == (server.url(), ["/live"])
    assert len(of(st.Connected, events)) == len(of(st.Disconnected, events))


async def test_a_refused_connection():
    with refusing_port() as port:
        await failure(f"http://127.0.0.1:{port}/", match=f"connect to 127.0.0.1:{port}: connection refused")


async def test_names_go_through_the_resolver(serve, monkeypatch):
    server = serve({"/live": station("One")})

    def resolve(host, port, family=0, type=0, proto=0, flags=0):
        host = host.decode() if isinstance(host, bytes) else host
        if host not in ("radio.test", "127.0.0.1") or (flags & socket.AI_NUMERICHOST and host[0] == "r"):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", ("127.0.0.1", server.port))]

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    assert titles(await listen(f"http://radio.test:{server.port}/live")) == ["One"]
    assert server.requests[0].headers["host"] == f"radio.test:{server.port}"
    await failure("http://missing.test/live", match="missing.test:80: the host name does not resolve")


async def test_ipv6(serve):
    try:
        server = serve({"/start": redirect("live"), "/live": station("One")}, host="::1")
    except OSError:
        pytest.skip("there is no IPv6 loopback")
    events = await listen(server.url("/start"))
    assert (events[0].url, titles(events)) == (f"http://[::1]:{server.port}/live", ["One"])
    assert server.requests[0].headers["host"] == f"[::1]:{server.port}"


async def test_a_head_at_the_limit_may_have_its_end_split(serve):
    whole = head(icy_name="FM")
    server = serve({"/live": (whole[:-1], 0.05, whole[-1:] + fixture("cbr.mp3"))})
    source = st.source(server.url(), reconnect=False, limits=st.Limits(http_head_bytes=len(whole) - 3))
    assert of(st.Connected, await collect(source))[0].station == "FM"
