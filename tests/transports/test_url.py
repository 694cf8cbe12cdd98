import pytest

import streamtag as st
from streamtag.transports.http.url import Url, redact


@pytest.mark.parametrize(
    ("address", "absolute"),
    [
        (" HTTP://Radio.Example:80/Live#top\n", "http://radio.example/Live"),
        ("https://radio.example:443", "https://radio.example/"),
        ("http://radio.example:8000?a=%2f+b&c", "http://radio.example:8000/?a=%2f+b&c"),
        ("http://me:p@ss@[::1]:8000/;", "http://[::1]:8000/;"),
        ("http://bücher.example/é 1", "http://xn--bcher-kva.example/%C3%A9%201"),
        ("http://Fußball.example", "http://xn--fuball-cta.example/"),
        ("http://☃.example", "http://xn--n3h.example/"),
    ],
)
def test_parse(address, absolute):
    assert Url.parse(address).absolute == absolute


@pytest.mark.parametrize(
    ("base", "reference", "joined"),
    [
        ("/b/c/d;p?q", "g;x?y#s", "/b/c/g;x?y"),
        ("/b/c/d;p?q", "?y", "/b/c/d;p?y"),
        ("/b/c/d;p?q", "../../../g", "/g"),
        ("/b/c/d;p?q", "g;x=1/../y", "/b/c/y"),
        ("/b/c/d;p?q", "g?y/../x", "/b/c/g?y/../x"),
        ("/b/c/d;p?q", ";", "/b/c/;"),
        ("/b/c/d;p?q", "/;", "/;"),
        ("/b/c/d;p?q", "//radio.test/a//g", "/a//g"),
        ("/live//128k/index.m3u8", "1.ts", "/live//128k/1.ts"),
        ("/live//128k/index.m3u8", "../../1.ts", "/live/1.ts"),
        ("//index.m3u8", "a///1.ts?from=//b", "//a///1.ts?from=//b"),
        ("/relay/https://origin.test/index.m3u8", "1.ts", "/relay/https://origin.test/1.ts"),
    ],
)
def test_references_are_resolved_as_in_rfc_3986(base, reference, joined):
    assert Url.parse(f"http://radio.test{base}").join(reference).absolute == f"http://radio.test{joined}"


@pytest.mark.parametrize(
    "authority", ["", ":80", "a b", "a..b", "[::1", "host:port", "host:0", "host:65536", "me:se/cret@host"]
)
def test_an_invalid_address_is_refused_without_quoting_it(authority):
    with pytest.raises(st.TransportError, match="URL") as caught:
        Url.parse(f"http://{authority}/live")
    assert "cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("http://me:secret@host/live", "http://host/live"),
        ("http://secret@host", "http://host"),
        ("http://me:s@cret@radio.test:80/?user=a@b", "http://radio.test:80/?user=a@b"),
        ("http://me:se@cr/et@host/live", "http://host/live"),
        ("http://me:se/c#r?et@host/live", "http://host/live"),
        ("me:secret@host/live", "host/live"),
        ("http:/me:secret@host/live", "http:/host/live"),
        ("https:me:secret@host/live", "host/live"),
        ("http:///me:secret@host/live", "http:///host/live"),
        (
            "http://host/live?id=1&access_token=secret&Pass=x",
            "http://host/live?id=1&access_token=***&Pass=***",
        ),
        ("http://host:8000/@dj?monkey=1", "http://host:8000/@dj?monkey=1"),
        ("C:\\music\\live@home.mp3", "C:\\music\\live@home.mp3"),
    ],
)
def test_redact(address, shown):
    assert redact(address) == shown


def test_repr_holds_no_secret():
    assert repr(Url.parse("http://me:secret@host/?token=secret")) == repr(Url.parse("http://host/"))
