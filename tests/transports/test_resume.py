"""Downloads that break: from nginx, and from scripted servers that misbehave."""

import gzip
import hashlib
import logging
import os
import re

import anyio
import pytest

import streamtag as st
from tests.nginx import Nginx
from tests.server import chunk, head, hold, redirect, reply, reset, until
from tests.support import collect, fixture, packets, parse

pytestmark = pytest.mark.anyio
MP3 = fixture("cbr.mp3") * 8
LONG = MP3 * (12_000_000 // len(MP3))  # more than the kernel buffers
SIZE, CUT = len(MP3), 20_001
DATE = "Mon, 01 Jan 2024 00:00:00 GMT"
TAG = {"etag": '"a"'}
QUICK = st.Backoff(0.001, 0.002)


def opening(validators=TAG, data=MP3, **headers):
    return head(content_length=len(data), **validators, **headers) + data[:CUT]


def rest(start=CUT, end=SIZE, size=SIZE, validators=TAG, data=MP3, **headers):
    sent = f"bytes {start}-{end - 1}/{size}"
    return reply(data[start:end], "206 Partial Content", content_range=sent, **validators, **headers)


def cut(response, kept):
    return response[: response.index(b"\r\n\r\n") + 4 + kept]


def play(server, target="/a", **options):
    return collect(st.source(server.url(target), **{"name": "", "reconnect": QUICK, **options}))


def assert_unbroken(events, data=MP3):
    connected, *between, disconnected = events
    assert isinstance(connected, st.Connected)
    assert between == parse(data)
    assert disconnected.complete


def ranges(server):
    return [request.headers.get("range") for request in server.requests]


@pytest.mark.parametrize("ending", [(), reset, hold])
@pytest.mark.parametrize(
    ("validators", "sent"),
    [
        ({**TAG, "last_modified": DATE}, '"a"'),
        ({"last_modified": DATE}, DATE),
        ({"etag": 'W/"a"', "last_modified": DATE}, DATE),
    ],
)
async def test_a_break_leaves_no_trace_in_the_events(serve, ending, validators, sent):
    server = serve({"/a": [(opening(validators), 0.05, ending), rest(validators=validators)]})
    assert_unbroken(await play(server, idle_timeout=0.4))
    assert ranges(server) == [None, f"bytes={CUT}-"]
    assert server.requests[1].headers["if-range"] == sent


async def test_breaks_are_not_counted_while_there_is_progress(serve):
    starts = range(0, SIZE, 3001)
    later = [step for start in starts for step in (reply(status="503 Busy"), cut(rest(start), 3001))]
    server = serve({"/a": [cut(opening(), 0), *later]})
    assert_unbroken(await play(server, limits=st.Limits(resume_tries=2)))


async def test_tee_gets_each_byte_once(serve):
    chunks = []
    await play(serve({"/a": [cut(opening(), 3), cut(rest(3), CUT - 3), rest()]}), tee=chunks.append)
    assert b"".join(chunks) == MP3


async def test_a_server_may_send_less_than_was_asked_for(serve):
    assert_unbroken(await play(serve({"/a": [opening(), rest(end=CUT + 10), rest(CUT + 10)]})))


async def test_a_chunked_download_is_resumed_if_the_server_offers_ranges(serve):
    first = head(transfer_encoding="chunked", accept_ranges="bytes", **TAG) + chunk(MP3[:CUT])
    assert_unbroken(await play(serve({"/a": [first, rest(end=CUT + 10), rest(CUT + 10)]})))


async def test_a_range_of_the_users_own_is_continued(serve):
    start = SIZE // 8
    server = serve({"/a": [cut(rest(start), 5000), rest(start + 5000)]})
    assert_unbroken(await play(server, headers={"range": f"bytes={start}-"}), MP3[start:])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (reply(MP3, etag='"b"'), "file changed"),
        (reply(MP3), "file changed"),
        (reply(MP3, **TAG), "ignores ranges"),
        (rest(validators={"etag": '"b"'}), "file changed"),
        (rest(size=SIZE + 1), "file changed"),
        (rest(CUT - 1), "another range"),
        (rest(CUT + 1), "another range"),
        (reply(MP3[CUT:], "206 Partial Content", **TAG), "another range"),
        (rest().replace(b"content-length: ", b"content-length: 1"), "not as stated"),
        (rest(content_encoding="gzip"), "another form"),
        (reply(status="412 Precondition Failed"), "file changed"),
        (reply(status="416 Range Not Satisfiable"), "file changed"),
        (reply(status="404 Not Found"), "cannot be resumed.*404"),
        (reply(status="503 Busy", retry_after=3600), "cannot be resumed.*503"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_nothing_else_is_spliced_on(serve, second, message):
    server, seen = serve({"/a": [opening(), second]}), []
    with pytest.raises(st.TransportError, match=message):
        await collect(st.source(server.url("/a"), reconnect=QUICK) | st.map(lambda each: seen.append(each)))
    assert packets(seen) == packets(parse(MP3[:CUT]))
    assert len(server.requests) == 2


@pytest.mark.parametrize(
    "first",
    [
        opening({}),
        opening({"etag": 'W/"a"'}),
        opening({"etag": '"a\0"'}),
        opening(accept_ranges="none"),
        opening(icy_name="FM"),
        head(content_length=SIZE, content_encoding="gzip", **TAG) + gzip.compress(MP3, 0)[:CUT],
        head(transfer_encoding="chunked", last_modified=DATE) + chunk(MP3[:CUT]),
        head(transfer_encoding="chunked", accept_ranges="bytes", **TAG) + chunk(MP3[:CUT]) + b"junk\r\n",
    ],
    ids=lambda _: "",
)
async def test_what_cannot_be_resumed_safely_is_not_asked_for_again(serve, first):
    server = serve({"/a": [first, rest()]})
    with pytest.raises(st.TransportError, match=r"closed after|framing"):
        await play(server)
    assert ranges(server) == [None]


async def test_a_station_never_gets_a_range(serve):
    server = serve({"/a": head(icy_name="FM", accept_ranges="bytes", **TAG) + MP3})
    async with st.source(server.url("/a"), reconnect=QUICK).open() as events:
        async for _ in events:
            if len(server.requests) > 2:
                break
    assert set(ranges(server)) == {None}


@pytest.mark.parametrize(
    "failure", [reply(status="503 Busy"), b"", cut(rest(), 0)], ids=["503", "mute", "head"]
)
@pytest.mark.parametrize(
    ("options", "tries"), [({}, 7), ({"reconnect": False}, 1), ({"limits": st.Limits(resume_tries=0)}, 0)]
)
async def test_tries_are_bounded_and_never_start_from_the_beginning(serve, failure, options, tries):
    server = serve({"/a": [opening(), failure]})
    with pytest.raises(st.TransportError, match=str(CUT)):
        await play(server, **options)
    assert ranges(server) == [None, *[f"bytes={CUT}-"] * tries]


async def test_an_expired_address_is_renewed_and_secrets_stay_at_home(serve, caplog):
    caplog.set_level(logging.INFO, "streamtag")
    cdn = serve({"/a?s=hush1": [opening(), reply(status="403 Forbidden")], "/a?s=hush2": rest()})
    home = serve({"/a": [redirect(cdn.url("/a?s=hush1")), redirect(cdn.url("/a?s=hush2"))]})
    assert_unbroken(await play(home, auth=("me", "hush"), headers={"X-Key": "hush"}))
    assert cdn.targets == ["/a?s=hush1", "/a?s=hush1", "/a?s=hush2"]
    assert all({"authorization", "x-key"} <= set(request.headers) for request in home.requests)
    assert not any({"authorization", "x-key"} & set(request.headers) for request in cdn.requests)
    assert f"resuming at byte {CUT}" in caplog.text
    assert "hush" not in caplog.text


async def test_a_first_address_that_works_only_once(serve):
    routes = {
        "/a": [redirect("/b"), reply(status="410 Gone")],
        "/b": [opening(), reply(status="502 No"), rest()],
    }
    assert_unbroken(await play(serve(routes)))


async def test_an_entry_of_a_playlist_is_resumed(serve):
    server = serve({"/list": reply("#EXTM3U\n/a\n"), "/a": [opening(), rest()]})
    assert_unbroken(await play(server, "/list"))
    assert server.targets == ["/list", "/a", "/a"]


@pytest.mark.slow
async def test_analyze_and_read_audio_wait_for_the_server(serve):
    def url():
        return serve({"/a": [opening(), reply(status="503 Busy"), rest()]}).url("/a")

    assert (await st.analyze(url())).sha256 == hashlib.sha256(MP3).hexdigest()
    found, expected = [await anyio.to_thread.run_sync(st.read_audio, target) for target in (url(), MP3)]
    assert found.samples.tobytes() == expected.samples.tobytes()


def ranged(server, steps):
    """Answers each range. `steps` says what to do with the first responses."""

    def answer(connection):
        start, last = re.findall("[0-9]+|$", server.requests[-1].headers["range"])[:2]
        response = rest(int(start), min(int(last or SIZE) + 1, SIZE))
        connection.sendall(steps.pop(0)(response) if steps else response)

    server.routes["/a"] = answer
    return server.url("/a")


@pytest.mark.parametrize(
    "steps",
    [
        [lambda sent: cut(sent, 0)],
        [lambda sent: cut(sent, 5000)] * 9,
        [bytes, lambda _: reply(status="503 No")],
    ],
)
async def test_a_probe_that_verifies_is_resumed(serve, steps):
    url = ranged(server := serve(), list(steps))
    assert await st.probe(url, verify=True) == await st.probe(url, verify=True)
    assert len(server.requests) > len(steps)


async def test_a_probe_that_verifies_reads_only_one_version(serve):
    url = ranged(serve(), [bytes, lambda sent: sent.replace(b'"a"', b'"b"', 1)])
    with pytest.raises(st.TransportError, match="file changed"):
        await st.probe(url, verify=True)


@pytest.fixture
def nginx(tmp_path):
    (tmp_path / "a.mp3").write_bytes(LONG)
    with Nginx(tmp_path) as server:
        yield server


async def stall(nginx, path, meanwhile=lambda: None):
    """Stop reading until nginx has given up."""
    async with st.source(nginx.url(path), name="", reconnect=st.Backoff(0.2, 2)).open() as events:
        found = [await anext(events)]
        await anyio.to_thread.run_sync(until, lambda: nginx.requests)
        meanwhile()
        return found + [event async for event in events]


@pytest.mark.slow
@pytest.mark.parametrize("path", ["/a.mp3", "/dated/a.mp3"])
async def test_nginx_drops_a_slow_reader(nginx, path):
    assert_unbroken(await stall(nginx, path), LONG)
    assert re.fullmatch(r"206 bytes=[0-9]+-", until(lambda: nginx.requests[1:])[0])


@pytest.mark.slow
async def test_nginx_restarts(nginx, caplog):
    async def restart():
        await anyio.to_thread.run_sync(until, lambda: "connection refused" in caplog.text)
        nginx.start()

    caplog.set_level(logging.INFO, "streamtag")
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(restart)
        assert_unbroken(await stall(nginx, "/a.mp3", nginx.kill), LONG)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "message"), [("/a.mp3", "file changed"), ("/dated/a.mp3", "file changed"), ("/whole/a.mp3", "")]
)
async def test_nginx_has_another_file_or_no_ranges(nginx, path, message):
    def touch():
        if message:
            os.utime(nginx.folder / "a.mp3", (1e9, 1e9))

    with pytest.raises(st.TransportError, match=message or "ignores ranges"):
        await stall(nginx, path, touch)
