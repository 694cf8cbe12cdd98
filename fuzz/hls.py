"""HLS playlists and their player, on a clock that jumps. Nothing is fetched.

An input's parts are the playlists that a server gives, one after another. A segment's name chooses its bytes.
"""

import math
from contextlib import aclosing, asynccontextmanager, suppress

import trio
import trio.testing

from fuzz.targets import SEPARATOR, Target
from streamtag.errors import HttpError, StreamtagError, TransportError
from streamtag.limits import DEFAULT_LIMITS
from streamtag.sources.hls.player import HlsPlayer, HlsState
from streamtag.sources.retry import PlaybackEndedError
from streamtag.sources.session import Session
from streamtag.sources.settings import RtpOptions, Settings
from streamtag.transports.hls.fetch import Fetcher
from streamtag.transports.http.client import HttpOptions
from streamtag.transports.http.url import Url
from streamtag.transports.playlist import decode_text
from tests.builders import id3
from tests.parsers.test_mp4_packets import FRAGMENTS, INIT
from tests.parsers.test_mpegts import AUDIO, FRAMES, pes, tables
from tests.support import fixture

BASE = Url.parse("http://a.example/live/list.m3u8")
RTP = RtpOptions(None, None, 0.5, (), None)
SETTINGS = Settings("", True, "cp1252", None, DEFAULT_LIMITS, None, HttpOptions(), RTP, 64000, ())
AAC = b"".join(FRAMES[:3])
SEGMENTS = {
    "a": [id3(TIT2="One") + AAC[:100], AAC[100:]],
    "b": [fixture("mpeg25.mp3")[:700]],
    "t": [tables() + pes(AUDIO, AAC, 0xC0)],
    "i": [INIT],
    "f": [FRAGMENTS[0]],
    "c": [AAC[:400], TransportError],
    "e": [],
    "h": [b"<html><body>"],
    "j": [bytes(99)],
}


class Body:
    def __init__(self, chunks):
        self._chunks = iter(chunks)

    async def read(self, needed=1):
        if (chunk := next(self._chunks, b"")) is TransportError:
            raise TransportError("the connection broke")
        return chunk


class Served(Fetcher):
    def __init__(self, playlists):
        super().__init__(SETTINGS.http, None, None)
        self._playlists = iter(playlists)

    async def playlist(self, location):
        if (text := next(self._playlists, None)) is None:
            raise HttpError("the playlist is gone", 404)
        return location, decode_text(text)

    @asynccontextmanager
    async def _open(self, location, headers, *, is_random=False):
        name = str(location)[-1]
        if name not in SEGMENTS:
            raise HttpError("refused", (403, 404, 503)[ord(name) % 3])
        yield location, Body(SEGMENTS[name]), False


async def _play(playlists):
    session, fetcher = Session(SETTINGS), Served(playlists)
    state = HlsState(session)
    for _ in range(2):  # the state outlives a connection
        player = HlsPlayer(SETTINGS, state, fetcher)
        with suppress(StreamtagError, PlaybackEndedError):
            playlist = await player.choose(BASE, *await fetcher.playlist(BASE))
            async with aclosing(player.play(playlist)) as batches:
                async for _ in batches:
                    assert math.isfinite(state.feeder.position), "the position"


def run(data):
    trio.run(_play, data.split(SEPARATOR), clock=trio.testing.MockClock(autojump_threshold=0))


MASTER = """#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",DEFAULT=YES,URI="a.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1,AVERAGE-BANDWIDTH=1,CODECS="avc1,mp4a.40.2",AUDIO="a",RESOLUTION=1x1
v.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=99000,CODECS="ac-3",FRAME-RATE=1,PROGRAM-ID=1
w.m3u8
"""
MEDIA = """#EXTM3U
#EXT-X-TARGETDURATION:2
#EXT-X-MEDIA-SEQUENCE:{}
#EXT-X-PLAYLIST-TYPE:EVENT
#EXT-X-KEY:METHOD=NONE
"""
FRAGMENTED = """#EXT-X-MAP:URI="i",BYTERANGE="{}@0"
#EXTINF:2.0,One
f
#EXT-X-DISCONTINUITY
#EXT-X-GAP
#EXTINF:1,
#EXT-X-BYTERANGE:5@9
f
"""


def _media(first, names):
    return MEDIA.format(first) + "".join(f"#EXTINF:1,{name}\n{name}\n" for name in names)


def seeds():
    for playlists in (
        (MASTER, _media(5, "at"), _media(6, "tb") + "#EXT-X-ENDLIST"),
        (_media(5, "ac"), _media(9, "ehj"), _media(0, "ax"), _media(1, "xy"), _media(1, "xyz")),
        (MEDIA.format(0) + FRAGMENTED.format(len(INIT)),),
    ):
        yield SEPARATOR.join(text.encode() for text in playlists)


TARGET = Target(run, seeds, (SEPARATOR, b"#EXT-X-ENDLIST\n", b"#EXT-X-DISCONTINUITY\n", b"9" * 30, b"1e999"))
