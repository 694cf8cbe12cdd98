import json
from contextlib import aclosing

import anyio
import pytest

import streamtag as st
from streamtag.transports.nats.events import token
from tests.cluster.conftest import limit_events
from tests.nats_server import stored
from tests.support import FIXTURES, PATIENCE, iterate, of


def pipeline_of(batches):
    return st.Pipeline(lambda: aclosing(batches))


def run(pipeline, backend="asyncio"):
    async def collect():
        async with pipeline.open() as events:
            return [event async for event in events]

    return anyio.run(collect, backend=backend)


def test_every_event_but_audio_is_published_in_order(site):
    site.nats()
    source = st.source(min(FIXTURES.glob("*.ogg")), name="a b", packets=True) | st.tracks()
    events = run(source | st.publish_nats(site.url, prefix="radio"))
    assert of(st.Packet, events)
    told = [event for event in events if not isinstance(event, st.Packet)]
    assert [(message.subject, json.loads(message.data)) for message in stored(site.url, "radio-events")] == [
        (f"radio.events.{event.type}.a%20b", event.to_json()) for event in told
    ]


@pytest.mark.parametrize("limit", ["max_payload", "max_msg_size"])
def test_an_event_that_is_too_large_becomes_a_problem(site, limit):
    site.nats("max_payload: 1000" if limit == "max_payload" else "")
    sink = st.publish_nats(site.url)
    if limit == "max_msg_size":
        run(pipeline_of(iterate([])) | sink)
        limit_events(site.url, max_msg_size=1000)
    given = [st.Disconnected("x" * size) for size in (*range(780, 840), 0)]  # to the byte, with the headers
    events = run(pipeline_of(iterate([given])) | sink)
    assert of(st.Disconnected, events) == given
    over = len(events) - len(given)
    assert [(problem.kind, problem.code) for problem in of(st.Problem, events)] == [
        ("limit", "nats.event_too_large")
    ] * over
    messages = stored(site.url)
    types = [message.subject.split(".")[2] for message in messages]
    assert types == ["disconnected"] * (60 - over) + ["problem"] * over + ["disconnected"]
    assert json.loads(messages[-2].data)["code"] == "nats.event_too_large"
    largest = messages[59 - over]
    lines = ["NATS/1.0", *map(": ".join, largest.headers.items()), "", ""]
    assert len("\r\n".join(lines)) + len(largest.data) == 1000


@pytest.mark.parametrize("returns", [True, False])
def test_a_server_that_goes_away_is_waited_for(site, returns):
    server = site.nats()

    async def events():
        yield [st.Disconnected("before")]
        server.kill()
        if returns:
            server.start()
        yield [st.Disconnected("after")]

    pipeline = pipeline_of(events()) | st.publish_nats(site.url, timeout=PATIENCE if returns else 0.5)
    if returns:
        run(pipeline)
        assert [json.loads(message.data)["reason"] for message in stored(site.url)] == ["before", "after"]
    else:
        with pytest.raises(st.TransportError, match=r"NATS at .*: (no answer|the connection is lost)"):
            run(pipeline)


def test_trio_is_refused_in_words():
    with pytest.raises(st.TransportError, match="needs asyncio"):
        run(pipeline_of(iterate([])) | st.publish_nats("nats://127.0.0.1:9"), "trio")


def test_any_name_is_one_level_of_a_subject():
    names = [
        "",
        "%",
        "%25",
        "a.b",
        "a_b",
        "*",
        ">",
        "a b\r\nPUB x 0",
        "é",
        "\ud800",
        "x" * 999,
        "x" * 998 + "y",
    ]
    tokens = list(map(token, names))
    assert len(set(tokens)) == len(names)
    assert all(0 < len(each) <= 200 and not set(each) & set(".*> \r\n") for each in tokens)
