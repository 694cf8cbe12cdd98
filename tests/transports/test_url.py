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


@pytest.mark.parametrize(
    "name",
    """__token__ hdntl hdnts hdnea wmsAuthSign wowzatokenhash wowzatokenendtime jwt X-Amz-Signature Policy
    X-Amz-Security-Token Key-Pair-Id auth_key wsSecret txSecret md5 rj-tok aw_0_1st.skey sessionId JSESSIONID
    nimblesessionid APIKEY accessKey listen_key passcode_pw bcdn_token sig passcode passphrase privatekey
    securehash userpass oauth tkn checksum auth[id] token%5B0%5D""".split(),  # noqa: SIM905
)
def test_secret_names(name):
    shown = redact(f"https://host/a.m3u8?sid=1&{name}=exp=9~acl=/*~hmac=ab&v=2")
    assert shown == redact(shown) == f"https://host/a.m3u8?sid=1&{name}=***&v=2"


@pytest.mark.parametrize("name", ["sid", "author", "design", "keyword", "bypass", "type", "station", "spin"])
def test_names_that_tell_stations_apart_stay(name):
    assert redact(f"http://host/live?{name}=7") == f"http://host/live?{name}=7"


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("http://host/hdntl=exp=9~acl=%2f*~hmac=ab/a.m3u8", "http://host/hdntl=***/a.m3u8"),
        ("http://host/exp=9~acl=%2f*~hmac=ab/a.m3u8", "http://host/exp=9~acl=%2f*~hmac=***/a.m3u8"),
        ("http://host/live#access_token=ab", "http://host/live#access_token=***"),
        ("http://host/live;jsessionid=ab?v=2", "http://host/live;jsessionid=***"),
        ("http://host/a?zt=eyJhbGciOiJIUzI1NiJ9.eyJhIjoxfQ.c2ln-_&v=2", "http://host/a?zt=***&v=2"),
        ("http://host/eyJhbGciOiJIUzI1NiJ9.eyJhIjoxfQ.c2ln/a.aac", "http://host/***/a.aac"),
        (
            "http://host/?u=http%3A%2F%2Fb%2F%3Ftoken%3Dab&v=2",
            "http://host/?u=http%3A%2F%2Fb%2F%3Ftoken%3D***&v=2",
        ),
    ],
)
def test_secrets_outside_a_plain_query(address, shown):
    assert redact(address) == shown


def test_repr_holds_no_secret():
    assert repr(Url.parse("http://me:secret@host/?token=secret")) == repr(Url.parse("http://host/"))
