"""Cookies: their scope, their bounds, and the requests that carry them."""

import json
import logging

import pytest

import streamtag as st
from streamtag.parsers.http_head import read_head
from streamtag.transports.http import cookies
from streamtag.transports.http.url import Url
from tests.server import head, reply, station
from tests.sources.running import MP3, listen, listen_until
from tests.support import packets, parse, titles
from tests.transports.test_resume import opening, rest

pytestmark = pytest.mark.anyio
SETTER = "http://www.radio.co.uk/live/a.m3u8?x=/y"
FORBIDDEN = reply(status="403 Forbidden")


def jar_of(*lines, url=SETTER, date=b""):
    jar = cookies.CookieJar()
    for line in lines:
        jar.store(Url.parse(url), read_head(b"HTTP/1.1 200 OK\nDate: %s\nSet-Cookie: %s" % (date, line)))
    return jar


def sent(jar, url=SETTER, own=b""):
    return jar.header(Url.parse(url), own)


def received(server):
    return [request.headers.get("cookie") for request in server.requests]


@pytest.mark.parametrize(
    ("attributes", "url", "is_sent"),
    [
        ("", "https://www.radio.co.uk:8443/live/1.ts", True),
        ("", "http://www.radio.co.uk/live", True),
        ("", "http://www.radio.co.uk/lively", False),
        ("", "http://edge.www.radio.co.uk/live/", False),
        ("Path=/", "http://www.radio.co.uk/other", True),
        ("Path=other", "http://www.radio.co.uk/live/1.ts", True),
        ("path = /live/x/", SETTER, False),
        ("Domain=.Radio.co.uk", "http://edge.radio.co.uk/live/", True),
        ("Domain=radio.co.uk", "http://myradio.co.uk/live/", False),
        ("Domain=", SETTER, True),
        ("Domain=co.uk", SETTER, False),
        ("Domain=uk", "http://other.uk/live/", False),
        ("Domain=other.test", "http://other.test/live/", False),
        ("Secure", SETTER, False),
        ("secure; HttpOnly; SameSite=None", "https://www.radio.co.uk/live/", True),
        ("Max-Age=0", SETTER, False),
        ("Max-Age=soon; Expires=never", SETTER, True),
        ("Max-Age=" + "9" * 900, SETTER, True),
        ("Max-Age=60; Expires=Thu, 01 Jan 1970 00:00:00 GMT", SETTER, True),
        ("Expires=Thu, 01-Jan-70 00:00:01 GMT", SETTER, False),
        ("Expires=Fri, 31-Dec-9999 23:59:59 GMT", SETTER, True),
    ],
)
def test_scope(attributes, url, is_sent):
    assert sent(jar_of(f"a=1; {attributes}".encode()), url) == b"a=1" * is_sent


@pytest.mark.parametrize(
    ("host", "domain", "is_sent"),
    [
        ("localhost", "localhost", True),
        ("127.0.0.1", "127.0.0.1", True),
        ("127.0.0.1", "0.0.1", False),
        ("a.cloudfront.net", "cloudfront.net", False),
        ("a.xn--55qx5d.cn", "xn--55qx5d.cn", False),
    ],
)
def test_hosts_with_no_domain_of_their_own(host, domain, is_sent):
    url = f"http://{host}/"
    assert sent(jar_of(f"a=1; Domain={domain}".encode(), url=url), url) == b"a=1" * is_sent


def test_values_are_kept_as_they_are_and_malformed_cookies_are_ignored():
    good = [b'a="x, y"', b"b=k=v~p=/*%2f==", b"c=\xe9\xff", b"d="]
    assert sent(jar_of(*good, b"bare", b"=1", b"e=1\r2", b"f=\0", b"g=" + b"x" * 5000)) == b"; ".join(good)


def test_replacement_deletion_order_and_the_users_own():
    jar = jar_of(b"a=1; Path=/", b"a=2", b"a=3", b"b=1", b"b=; Max-Age=-1", b"c=1; Path=/")
    assert sent(jar) == b"a=3; a=1; c=1"
    assert sent(jar, own=b"z=0; a=mine;") == b"z=0; a=mine; c=1"


def test_expiry_is_counted_from_the_servers_date(monkeypatch):
    lines = b"a=1; Expires=Mon, 01 Jan 2001 00:01:00 GMT", b"b=1; Max-Age=600"
    jar = jar_of(*lines, date=b"Mon, 01 Jan 2001 00:00:00 GMT")
    assert sent(jar) == b"a=1; b=1"
    later = cookies.time.monotonic() + 61
    monkeypatch.setattr(cookies.time, "monotonic", lambda: later)
    assert sent(jar) == b"b=1"


def test_the_jar_and_the_header_are_bounded():
    lines = [b"n%d=1" % number for number in range(500)]
    assert sent(jar_of(*lines)) == b"; ".join(lines[-64:])
    lines = [line + b"x" * 3000 for line in lines[:9]]
    assert sent(jar_of(*lines)) == b"; ".join(lines[-2:])


async def test_cookies_follow_redirects_and_playlists_on_one_host_and_are_never_shown(serve, caplog):
    caplog.set_level(logging.DEBUG, "streamtag")
    other = serve({"/live": station("One", set_cookie="c=hush")}, host="127.0.0.2")
    listing = reply(f"#EXTM3U\n/dead\n{other.url()}\n", set_cookie="b=hush")
    server = serve({"/live": [head("302 Found", location="/live", set_cookie="a=hush"), listing]})
    events = await listen(server.url(), headers={"cookie": "own=1"})
    assert received(server) == ["own=1", "own=1; a=hush", "own=1; a=hush; b=hush"]
    assert (titles(events), received(other)) == (["One"], [None])
    assert "hush" not in caplog.text + json.dumps([event.to_json() for event in events]) + repr(events)


async def test_a_reconnection_sends_them_until_it_is_refused(serve):
    server = serve({"/live": [station("One", set_cookie="a=1"), station("Two"), FORBIDDEN, station("End")]})
    await listen_until("End", server.url())
    assert received(server) == [None, "a=1", "a=1", None]


async def test_each_opening_of_a_source_has_its_own(serve):
    server = serve({"/live": station("One", set_cookie="a=1")})
    pipeline = st.source(server.url(), reconnect=False)
    await pipeline.collect()
    await pipeline.collect()
    assert received(server) == [None, None]


async def test_a_resumed_download_and_a_probe_send_them(serve):
    server = serve({"/a": [opening(set_cookie="a=1"), rest()], "/live": station("One", set_cookie="b=1")})
    assert packets(await listen(server.url("/a"))) == packets(parse(MP3 * 8))
    await st.probe(server.url())
    assert received(server) == [None, "a=1", None, "b=1"]
