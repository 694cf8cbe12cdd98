"""`EXT-X-DEFINE`."""

import pytest

import streamtag as st
from tests.server import redirect, reply
from tests.sources.running import failure
from tests.sources.test_hls import FILES, OPENING, frames, play
from tests.support import packets, problems, titles

pytestmark = pytest.mark.anyio


async def test_values_imports_and_query_parameters_across_reloads():
    master = '#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM="t"\n#EXT-X-DEFINE:NAME="low-1",VALUE="b,c"\n'
    master += '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",URI="{$low-1}.m3u8?u=7"\n'
    media = OPENING + '#EXT-X-DEFINE:IMPORT="t"\n#EXT-X-DEFINE:QUERYPARAM="u"\n'
    media += '#EXT-X-DEFINE:NAME="none",VALUE=""\n#EXT-X-OTHER:A="{$unused}"\n'
    first, second = "#EXTINF:0.1,Ke{$ha}\n0.aac?{$t}{$none}\n", "#EXTINF:0.1,\n{$u}.aac\n#EXT-X-ENDLIST\n"
    events, _ = await play(
        {
            "/a.m3u8": redirect("/m.m3u8?t=x%3D1+2"),
            "/m.m3u8?t=x%3D1+2": reply(master),
            "/b,c.m3u8?u=7": [reply(media + first), reply(media + first + second)],
            "/0.aac?x=1+2": FILES["/0.aac"],
        }
    )
    assert (packets(events), problems(events), titles(events)) == (frames(0, 7), [], ["Ke{$ha}"])


DOUBLING = "\n".join(f'#EXT-X-DEFINE:NAME="v{n + 1}",VALUE="{{$v{n}}}{{$v{n}}}"' for n in range(99))


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ("", "'a' is not defined"),
        ('#EXT-X-DEFINE:IMPORT="a"', "'a' is not defined in a master"),
        ('#EXT-X-DEFINE:QUERYPARAM="a"', "'a' is not in the query"),
        ('#EXT-X-DEFINE:QUERYPARAM="q"', "control character"),
        ('#EXT-X-DEFINE:NAME="a"', "no value"),
        ('#EXT-X-DEFINE:VALUE="a"', "no name"),
        ('#EXT-X-DEFINE:NAME="a",VALUE="1"\n#EXT-X-DEFINE:NAME="a",VALUE="2"', "twice"),
        pytest.param('#EXT-X-DEFINE:NAME="v0",VALUE="xx"\n' + DOUBLING, "playlist_bytes", id="bomb"),
    ],
)
async def test_a_bad_variable_is_named(serve, tags, cause):
    server = serve({"/a?q=1%0A2": reply(f"{OPENING}{tags}\n#EXTINF:1,\n{{$a}}.aac\n")})
    await failure(server.url("/a?q=1%0A2"), st.StreamtagError, cause)
    assert len(server.requests) == 1
