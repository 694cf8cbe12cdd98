"""What is tried again, when, and from where."""

import time
from email.utils import formatdate

import pytest

import streamtag as st
from tests.builders import icy_body
from tests.server import chunk, head, hold, redirect, reply, reset, station
from tests.sources.running import MP3, QUICK, failure, listen, listen_until
from tests.support import of, packets, parse, titles

pytestmark = pytest.mark.anyio
AUDIO = packets(parse(MP3))
BODY = icy_body(["One"])


def refusal(status, **headers):
    return reply(status=f"{status} No", **headers)


@pytest.mark.parametrize("status", [429, 500, 502, 503])
async def test_a_busy_server_is_always_tried_again(serve, status):
    server = serve({"/live": [refusal(status), refusal(status), station("One")]})
    events = await listen_until("One", server.url())
    assert [event.reason for event in events[:2]] == [f"the server answered HTTP {status} No"] * 2
    _, error = await failure(serve({"/live": refusal(status)}).url(), st.HttpError, reconnect=False)
    assert error.status == status


@pytest.mark.parametrize("status", [400, 401, 403, 404, 410])
async def test_a_refusal_is_final_until_the_stream_has_worked(serve, status):
    server = serve({"/live": [refusal(503), refusal(status), station("One")]})
    _, error = await failure(server.url(), st.HttpError)
    assert (error.status, len(server.requests)) == (status, 2)


@pytest.mark.parametrize(
    "outage",
    [refusal(403), refusal(404), b"", reset, reply("<html>Off air</html>"), reply(), reply(MP3)],
    ids=["403", "404", "closed", "reset", "page", "empty", "announcement"],
)
async def test_once_it_has_worked_no_answer_is_final(serve, outage):
    server = serve({"/live": [station("One"), outage, outage, station("Two")]})
    assert titles(await listen_until("Two", server.url())) == ["One", "Two"]


@pytest.mark.parametrize(
    "script",
    [
        head(icy_metaint=1000) + BODY[:-200],
        (head(icy_metaint=1000) + BODY, 0.05, reset),
        head(icy_metaint=1000, content_length=2**31 - 1) + BODY,
        head(icy_metaint=1000, transfer_encoding="chunked") + chunk(BODY) + chunk(b""),
        head(icy_metaint=1000, transfer_encoding="chunked") + chunk(BODY) + b"junk\r\n",
        head(transfer_encoding="chunked") + chunk(MP3),
        head() + MP3,
    ],
    ids=["mid-frame", "reset", "pretended-length", "last-chunk", "bad-chunk", "cut-chunks", "bare"],
)
async def test_a_live_stream_is_reconnected_however_it_ends(serve, script):
    events = await listen_until("Two", serve({"/live": [script, station("Two")]}).url())
    changes = of(st.Connected | st.Disconnected, events)
    assert [event.type for event in changes] == ["connected", "disconnected", "connected"]
    assert 0 < changes[1].retry_delay <= QUICK.first
    assert packets(events)[: len(AUDIO) - 1] == AUDIO[:-1]


async def test_waits_double_and_start_over_once_audio_flows(serve):
    busy = refusal(503)
    server = serve({"/live": [busy, busy, busy, station("One"), busy, busy, station("Two")]})
    notices = of(st.Disconnected, await listen_until("Two", server.url()))
    for notice, factor in zip(notices, [1, 2, 4, 1, 2, 4], strict=True):
        assert factor / 2 <= notice.retry_delay / QUICK.first <= factor


async def test_retry_after(serve):
    async with st.source(serve({"/live": refusal(429, retry_after=120)}).url()).open() as events:
        assert (await anext(events)).retry_delay == 120


@pytest.mark.parametrize("lead_to", [redirect, reply], ids=["redirect", "playlist"])
async def test_reconnection_starts_from_the_first_url(serve, lead_to):
    server = serve({"/live": [lead_to("/a"), lead_to("/b")], "/a": station("One"), "/b": station("Two")})
    await listen_until("Two", server.url())
    assert server.targets == ["/live", "/a", "/live", "/b"]


@pytest.mark.parametrize("with_packets", [True, False])
async def test_position_goes_on_across_connections(serve, with_packets):
    server = serve({"/live": [station("One"), refusal(404), station("Two"), station("Six")]})
    tags = of(st.TagFound, await listen_until("Six", server.url(), packets=with_packets))
    length = sum(packet.duration for packet in of(st.Packet, parse(MP3)))
    offsets = [tag.position - tags[0].position for tag in tags]
    assert offsets == pytest.approx([0, length, 2 * length], abs=0.1)


async def test_without_reconnection_a_live_stream_just_ends(serve):
    events = await listen(serve({"/live": station("One")}).url())
    assert (events[-1].reason, events[-1].retry_delay) == ("the server closed the stream", None)


@pytest.mark.parametrize(
    "script",
    [
        (reply(MP3), hold),
        reply(MP3, icy_name="Archive") + b"beyond the length",
        head(transfer_encoding="chunked") + chunk(MP3) + chunk(b""),
        head(last_modified="Mon, 01 Jan 2024 00:00:00 GMT") + MP3,
    ],
    ids=["length", "on-demand", "chunked", "dated"],
)
async def test_a_download_ends(serve, script):
    server = serve({"/live": script})
    events = await listen(server.url(), reconnect=QUICK)
    assert (packets(events), events[-1].retry_delay, server.targets) == (AUDIO, None, ["/live"])


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (head(content_length=99999) + MP3, f"closed after {len(MP3)} of 99999 bytes"),
        (head(etag="1", transfer_encoding="chunked") + chunk(MP3), f"closed after {len(MP3)} bytes"),
        (head(etag="1", transfer_encoding="chunked") + chunk(MP3) + b"junk\r\n", "framing is broken"),
    ],
    ids=["length", "chunked", "bad-chunk"],
)
async def test_a_cut_download_gives_what_came_and_then_an_error(serve, script, message):
    server = serve({"/live": script})
    events, _ = await failure(server.url(), match=message)
    assert (packets(events), events[-1].retry_delay, server.targets) == (AUDIO, None, ["/live"])


@pytest.mark.parametrize("start", [b"", MP3[:30], b"#EXTM3U\n", b"/li", b"[playlist]\nFile1=/li"])
async def test_a_download_cut_at_its_start_is_called_cut(serve, start):
    server = serve({"/live": head(content_length=99999) + start})
    await failure(server.url(), match=f"closed after {len(start)} of")
    assert server.targets == ["/live"]


@pytest.mark.parametrize(
    ("retry_after", "seconds"),
    [
        ("Sun, 06 Nov 1994 08:51:00 GMT", 120),
        ("Sunday, 06-Nov-94 08:51:00 GMT", 120),
        ("Sun Nov  6 08:51:00 1994", 120),
        ("Fri, 31 Dec 9999 23:59:59 GMT", 3600),
        ("Sat, 05 Nov 1994 08:51:00 GMT", 0),
        ("Sun, 99 Nov 1994 99:99:99 GMT", 0),
        (None, 600),
    ],
)
async def test_retry_after_may_be_a_date(serve, retry_after, seconds):
    headers = {"retry_after": retry_after, "date": "Sun, 06 Nov 1994 08:49:00 GMT"}
    if retry_after is None:  # with no `Date`, our own clock counts
        headers = {"retry_after": formatdate(time.time() + seconds, usegmt=True)}
    server = serve({"/live": head("503 Busy", **headers)})
    async with st.source(server.url(), reconnect=st.Backoff(0.001, 0.001)).open() as events:
        event = await anext(aiter(events))
    assert event.retry_delay == pytest.approx(seconds, rel=0.05, abs=0.01)
