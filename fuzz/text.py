"""ICY, HTTP heads, titles, playlists, HLS playlists, addresses and station lists. Nothing is fetched.

An input's first byte chooses the parser.
"""

from contextlib import suppress
from functools import partial

from fuzz.streams import check, stream
from fuzz.targets import SEPARATOR, Target
from streamtag.errors import StreamtagError
from streamtag.monitor.lists import read_stations
from streamtag.parsers.head import read_head
from streamtag.transports import playlist
from streamtag.transports.hls.cursor import Cursor
from streamtag.transports.hls.playlist import MediaPlaylist, in_order_of_choice, read_hls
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


def head(data):
    found = read_head(data)
    found.texts(None), found.number("content-length")
    address(found.get("location") or b"")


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


def hls(data):
    """The parts are one playlist as it changes."""
    cursor = Cursor()
    for part in data.split(SEPARATOR):
        found = read_hls(playlist.decode_text(part))
        if isinstance(found, MediaPlaylist):
            for segment in cursor.news(found).segments:
                BASE.join(segment.resource.uri)
                cursor.done(segment)
        else:
            for uri in in_order_of_choice(found, 64000):
                BASE.join(uri)


def station_list(data):
    for station in read_stations(data)[0]:
        (station.name + station.url).encode()  # as the database will


PARSERS = (icy, title, head, address, station_playlist, hls, station_list)


def run(data):
    with suppress(StreamtagError):
        PARSERS[int.from_bytes(data[:1]) % len(PARSERS)](data[1:])


def _cases(module, name):
    """The values that a module's tests are parametrised with."""
    for test in vars(module).values():
        for mark in getattr(test, "pytestmark", ()):
            if mark.name == "parametrize" and name in (mark.args[0], mark.args[0][0]):
                yield from (case if mark.args[0] == name else case[0] for case in mark.args[1])


MEDIA = """#EXTM3U
#EXT-X-TARGETDURATION:2
#EXT-X-MEDIA-SEQUENCE:5
#EXT-X-PLAYLIST-TYPE:EVENT
#EXT-X-MAP:URI="i.mp4",BYTERANGE="9@0"
#EXT-X-KEY:METHOD=NONE
#EXTINF:2.0,One
#EXT-X-BYTERANGE:5@9
a.ts
#EXT-X-DISCONTINUITY
#EXT-X-GAP
#EXTINF:1,
b.ts
"""
MASTER = """#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",DEFAULT=YES,URI="a.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1,AVERAGE-BANDWIDTH=1,CODECS="avc1,mp4a.40.2",AUDIO="a",RESOLUTION=1x1
v.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=99000,CODECS="ac-3",FRAME-RATE=1,PROGRAM-ID=1
w.m3u8
"""
PLAYLISTS = (
    "#EXTM3U\n#EXTINF:-1,One\nhttp://a.example/\n'b.mp3'",
    "[playlist]\nFile2=http://a.example/;\nFile1=/b",
    '<asx version="3"><!-- x --><entry><ref href="http://a.example/?a&amp;b&#65;"/></entry></asx>',
    "<playlist><trackList><location><![CDATA[a]]></location><location>b</location></trackList>",
)


def seeds():
    body = icy_body(["A - One", b"", "B - Two", b"adw_ad='true';"], 64, fixture("mpeg25.mp3")[:600])
    reply = (
        b"ICY 200 OK\r\nicy-name:Caf\xe9\r\nicy-metaint:64, 64\r\nContent-Length: 9\r\nLocation: /a\r\n\r\n"
    )
    blocks = (stream_title(case) if isinstance(case, str) else case for case in _cases(test_titles, "block"))
    texts = {
        icy: (body, body[9:], reply + body, b"HTTP/1.1 302 Found\n\n" + reply + body),
        title: blocks,
        head: (reply,),
        address: ("https://u:p%40@bücher.example:8000/a;?token=x#y", "//[::1%25a]:80/../b"),
        station_playlist: (*PLAYLISTS, PLAYLISTS[1].encode("utf-16")),
        hls: (MASTER, MEDIA.encode() + SEPARATOR + MEDIA.replace(":5", ":6").encode() + b"#EXT-X-ENDLIST"),
        station_list: (*_cases(test_lists, "text"), test_lists.ROWS.encode("utf-16")),
    }
    for number, parser in enumerate(PARSERS):
        for text in texts[parser]:
            if len(text) < 2000:
                yield bytes([number]) + (text.encode() if isinstance(text, str) else text)


WORDS = (
    b"StreamTitle=' StreamUrl=' '; http:// \\ud800 &#x &# xn-- 1e999 nan \xef\xbb\xbf \xef\xbc\x8f \xc2\xb2"
)
TARGET = Target(run, seeds, (SEPARATOR, b"9" * 30, *WORDS.split()))
