"""ICY, titles, addresses, playlists and station lists. Nothing is fetched."""

from contextlib import suppress
from functools import partial

from fuzz.streams import check, stream
from fuzz.targets import Target
from streamtag.errors import StreamtagError
from streamtag.monitor.lists import read_stations
from streamtag.transports import playlist
from streamtag.transports.http.url import Url, redact_within
from tests.builders import icy_body, stream_title
from tests.monitor import test_lists
from tests.support import fixture
from tests.tags import test_titles

BASE = Url.parse("http://a.example/live/list.m3u8")


def icy(data):
    options = {"packets": bool(len(data) % 2), "encoding": "cp1252"}
    check(partial(stream, **options, icy_metaint=None if data.startswith((b"ICY", b"HTTP")) else 64), data, 7)


def title(data):
    block = data[:4080] + bytes(-len(data[:4080]) % 16)
    check(partial(stream, icy_metaint=1), b"\0" + bytes([len(block) // 16]) + block, 999)


def address(data):
    text = data.decode(errors="surrogateescape")
    redact_within(text)
    str(BASE.join(text)).encode()


def station_playlist(data):
    text = playlist.decode_text(data)
    playlist.is_text(data[: playlist.SNIFFED_BYTES]), playlist.is_web_page(data, "text/html")
    playlist.is_hls(text), playlist.is_sdp(text)
    for entry in playlist.read_playlist(data) or ():
        BASE.join(entry)


def station_list(data):
    for station in read_stations(data)[0]:
        (station.name + station.url).encode()  # as the database will


def _cases(module, name):
    """The values that a module's tests are parametrised with."""
    for test in vars(module).values():
        for mark in getattr(test, "pytestmark", ()):
            if mark.name == "parametrize" and name in (mark.args[0], mark.args[0][0]):
                yield from (case if mark.args[0] == name else case[0] for case in mark.args[1])


PLAYLISTS = (
    "#EXTM3U\n#EXTINF:-1,One\nhttp://a.example/\n'b.mp3'",
    "[playlist]\nFile2=http://a.example/;\nFile1=/b",
    '<asx version="3"><!-- x --><entry><ref href="http://a.example/?a&amp;b&#65;"/></entry></asx>',
    "<playlist><trackList><location><![CDATA[a]]></location><location>b</location></trackList>",
)


BODY = icy_body(["A - One", b"", "B - Two", b"adw_ad='true';"], 64, fixture("mpeg25.mp3")[:600])
REPLY = b"ICY 200 OK\r\nicy-name:Caf\xe9\r\nicy-metaint:64, 64\r\nContent-Length: 9\r\nLocation: /a\r\n\r\n"
WORDS = (
    b"StreamTitle=' StreamUrl=' '; http:// \\ud800 &#x &# xn-- 1e999 nan \xef\xbb\xbf \xef\xbc\x8f \xc2\xb2"
)


def _target(read, *texts):
    def run(data):
        with suppress(StreamtagError):
            read(data)

    seeds = [text.encode() if isinstance(text, str) else text for text in texts if len(text) < 2000]
    return Target(run, seeds.copy, (b"9" * 30, *WORDS.split()))


ICY = _target(icy, BODY, BODY[9:], REPLY + BODY, b"HTTP/1.1 302 Found\n\n" + REPLY + BODY)
TITLE = _target(
    title, *(stream_title(case) if isinstance(case, str) else case for case in _cases(test_titles, "block"))
)
ADDRESS = _target(address, "https://u:p%40@bücher.example:8000/a;?token=x#y", "//[::1%25a]:80/../b")
PLAYLIST = _target(station_playlist, *PLAYLISTS, PLAYLISTS[1].encode("utf-16"))
STATION_LIST = _target(station_list, *_cases(test_lists, "text"), test_lists.ROWS.encode("utf-16"))
