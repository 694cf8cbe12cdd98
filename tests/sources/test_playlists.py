"""Following playlists, from the network and from files."""

import pytest

import streamtag as st
from tests.builders import id3
from tests.server import head, redirect, refusing_port, reply, station
from tests.sources.running import MP3, failure, listen, listen_until
from tests.support import of, problems, titles

pytestmark = pytest.mark.anyio
FORMS = {
    "m3u": "#EXTM3U\n{}\n{}",
    "pls": "[playlist]\nFile1={}\nFile2={}\n",
    "xspf": "<playlist><trackList><track><location>{}</location></track><track><location>{}</location>",
    "asx": '<asx version="3.0"><entry><ref href="{}"/><ref href="{}"/></entry></asx>',
}


def song(title):
    return id3(TIT2=title) + MP3


@pytest.mark.parametrize("local", [False, True], ids=["network", "file"])
@pytest.mark.parametrize("form", FORMS)
async def test_a_dead_entry_is_passed_over(serve, tmp_path, form, local):
    server = serve({"/Live": station("One")})
    text = FORMS[form].format(server.url("/dead"), server.url("/Live"))
    server.routes["/list"] = reply(text, content_type="text/html")
    (tmp_path / "list.mp3").write_text(text)
    events = await listen(tmp_path / "list.mp3" if local else server.url("/list"))
    assert (titles(events), of(st.Connected, events)[0].url) == (["One"], server.url("/Live"))
    assert ["/dead: the server answered HTTP 404" in lost.message for lost in of(st.Problem, events)] == [
        True
    ]


async def test_every_kind_of_dead_entry(serve):
    server = serve(
        {"/page": reply("<html>"), "/busy": head("503 Full"), "/none": reply(), "/live": station("One")}
    )
    with refusing_port() as port:
        dead = [
            f"http://127.0.0.1:{port}/",
            "mms://127.0.0.1/",
            "http://[",
            "/page",
            "/busy",
            "/none",
            "/list",
        ]
        server.routes["/list"] = reply("\n".join([*dead, "/live"]))
        events = await listen(server.url("/list"))
    assert (titles(events), problems(events)) == (["One"], ["lost"] * len(dead))


async def test_nested_entries_resolve_against_the_final_url(serve):
    routes = {
        "/list": redirect("/a/outer"),
        "/a/outer": reply(FORMS["pls"].format("b/inner", "unused")),
        "/a/b/inner": reply(FORMS["asx"].format("jingle.mp3", "../café")),
        "/a/b/jingle.mp3": reply(song("Jingle")),
        "/a/caf%C3%A9": station("One"),
    }
    server = serve(routes)
    assert titles(await listen(server.url("/list"))) == ["Jingle", "One"]
    assert server.targets == list(routes)


async def test_a_mirror_takes_over(serve):
    server = serve({"/list": reply("/a\n/b"), "/a": [station("One"), head("404 Gone")], "/b": station("Two")})
    assert titles(await listen_until("Two", server.url("/list"))) == ["One", "Two"]


async def test_a_playlist_is_tried_again_if_any_entry_is_only_busy(serve):
    server = serve({"/list": reply("/dead\n/live"), "/live": [head("503 Full"), station("One")]})
    assert "503" in (await listen_until("One", server.url("/list")))[0].reason


async def test_the_whole_entries_of_a_cut_playlist_are_followed(serve):
    server = serve({"/list": head(content_length=99) + b"/song\n/ot", "/song": reply(song("One"))})
    assert titles(await listen(server.url("/list"))) == ["One"]
    assert server.targets == ["/list", "/song"]


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ({"/list": "/a\n/b"}, r"no entry of the playlist plays: /a: .*404.*\(1 more failed too\)"),
        ({"/list": "/a", "/a": "/list"}, "leads back to itself"),
        ({"/list": "/a", "/a": "/b", "/b": "/c", "/c": "/d"}, "playlist_depth"),
        ({"/list": "/dead\n" * 1000}, "3 more failed too"),
        ({"/list": "[playlist]\nNumberOfEntries=0"}, "the playlist is empty"),
    ],
)
async def test_a_playlist_that_cannot_play(serve, routes, message):
    server = serve({target: reply(text) for target, text in routes.items()})
    limits = st.Limits(playlist_depth=3, playlist_failures=3)
    await failure(server.url("/list"), st.StreamtagError, message, limits=limits)
    assert len(server.requests) <= 5


@pytest.mark.parametrize("entry", ["{}", "file://{}", "FILE:{}", "-"])
async def test_a_playlist_from_the_network_never_leads_to_a_file(serve, tmp_path, entry):
    (tmp_path / "song.mp3").write_bytes(song("Private"))
    server = serve({"/list": reply("#EXTM3U\n" + entry.format(tmp_path / "song.mp3"))})
    (tmp_path / "outer.m3u").write_text(server.url("/list"))
    events, _ = await failure(tmp_path / "outer.m3u", match="no entry of the playlist plays")
    assert events == []


@pytest.mark.parametrize(
    "entry",
    [
        "music/é #1.mp3",
        ".\\music\\é #1.mp3",
        "music/%C3%A9%20%231.mp3",
        "{}/music/é #1.mp3",
        "file://{}/music/%C3%A9%20%231.mp3",
        "file://localhost{}/music/é #1.mp3",
        "file:{}/music/%C3%A9%20%231.mp3",
    ],
)
@pytest.mark.parametrize("form", ["m3u", "xspf"])
async def test_local_entries_play_one_after_another(tmp_path, form, entry):
    (tmp_path / "music").mkdir()
    (tmp_path / "music" / "é #1.mp3").write_bytes(song("One"))
    (tmp_path / "100%25.mp3").write_bytes(song("Two"))
    (tmp_path / "list").write_bytes(FORMS[form].format(entry.format(tmp_path), "100%25.mp3").encode())
    events = await listen(tmp_path / "list")
    assert (titles(events), problems(events)) == (["One", "Two"], [])
    assert of(st.TagFound, events)[1].position == pytest.approx(2, abs=0.1)


async def test_a_local_loop_plays_each_entry_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "song.mp3").write_bytes(song("One"))
    (tmp_path / "list.m3u").write_text(f"song.mp3\n{tmp_path}/list.m3u\nmissing.mp3")
    events = await listen("./list.m3u")
    assert (titles(events), problems(events)) == (["One"], ["lost", "lost"])


@pytest.mark.parametrize("scheme", ["icy", "ICYX"])
async def test_icy_means_http(serve, scheme):
    server = serve({"/live": station("One")})
    icy = f"{scheme}://{server.endpoint}"
    server.routes |= {"/a": redirect(f"{icy}/b"), "/b": reply(f"[playlist]\nFile1={icy}/live\n")}
    assert titles(await listen(f"{icy}/a")) == ["One"]
    assert (await st.probe(f"{icy}/live")).codec == "mp3"


MPD = '<?xml version="1.0"?>\n<!-- a packager -->\n<MPD\n type="dynamic"><Period/></MPD>'


@pytest.mark.parametrize(
    "manifest",
    [reply(MPD), reply(MPD, content_type="text/html"), reply("<a/>", content_type="application/dash+xml")],
)
async def test_dash_is_refused_by_name_even_after_the_stream_has_played(serve, manifest):
    server = serve({"/a": manifest, "/live": [station("One"), manifest]})
    await failure(server.url("/a"), st.FormatError, "DASH")
    await failure(server.url(), st.FormatError, "DASH")
    await failure(MPD.encode(), st.FormatError, "DASH")
    assert server.targets == ["/a", "/live", "/live"]


async def test_a_dash_entry_does_not_end_the_retries_of_another(serve):
    visits = [station("One"), reply(status="404 Not Found"), station("Two")]
    server = serve({"/a": reply("#EXTM3U\n/dash\n/live\n"), "/dash": reply(MPD), "/live": visits})
    assert titles(await listen_until("Two", server.url("/a"))) == ["One", "Two"]
