"""Loss and jitter as events, and in `watch`."""

import re

import anyio
import pytest

import streamtag as st
from tests.rtp.loopback import is_bound, until
from tests.rtp.wire import HOST, Wire, capture, replay, song
from tests.support import PATIENCE, json_lines, of, streamtag


def lossy():
    """Datagrams, of which three are missing."""
    wire = Wire(bundle=1).play(song("vorbis.ogg", 3), "One")
    return [item for index, item in enumerate(wire) if index not in (20, 21, 60)]


def test_nothing_is_emitted_unless_asked():
    plain, asked = replay(capture(lossy())), replay(capture(lossy()), stats=True)
    assert of(st.RtpStatistics, plain) == []
    assert [event for event in asked if not isinstance(event, st.RtpStatistics)] == plain


def test_a_capture_has_totals_on_its_own_clock_and_at_its_end():
    datagrams = lossy()
    step = 9 / len(datagrams)
    events = of(st.RtpStatistics, replay(capture(datagrams, step=step), stats=True))
    assert len(events) == 5
    assert [event.received for event in events] == sorted({event.received for event in events})
    assert (events[-1].received, events[-1].lost) == (len(datagrams), 3)


def test_jitter_is_in_seconds():
    track = song("vorbis.ogg", 3)
    wire = Wire(bundle=1).headers(track)
    for index, packet in enumerate(track.audio):
        wire.packet(packet, time=index * 441)  # 10 ms apart, but they come 13 ms apart
    events = replay(capture(wire, step=0.013), stats=True)
    expected = abs(0.013 - 441 / of(st.Header, events)[0].sample_rate)
    assert of(st.RtpStatistics, events)[-1].jitter == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.anyio
async def test_the_last_totals_come_although_the_sender_has_gone_quiet(port, url):
    datagrams = lossy()[:70]

    async def send():
        await until(lambda: is_bound(port))
        async with await anyio.create_connected_udp_socket(HOST, port) as sender:
            for item in datagrams:
                await sender.send(item.data)

    with anyio.fail_after(PATIENCE):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(send)
            source = st.source(url, stats=True, idle_timeout=2 * PATIENCE)
            [event] = await (source | st.only(st.RtpStatistics) | st.take(1)).collect()
    assert (event.received, event.lost, event.source) == (70, 3, url)


@pytest.mark.slow
def test_watch_prints_a_line_or_json():
    datagrams = lossy()
    data = capture(datagrams)
    line = streamtag("watch", "-", "--stats", stdin=data).stdout.decode().splitlines()[-1]
    assert re.fullmatch(rf"[\d:]+  received {len(datagrams)}  lost 3 \(\d\.\d%\)  jitter [\d.]+ ms", line)
    for command in ("watch", "events"):
        lines = json_lines(streamtag(command, "-", "--stats", "--json", stdin=data).stdout)
        assert [each["lost"] for each in lines if each["type"] == "rtp_statistics"][-1] == 3
    assert b"received" not in streamtag("watch", "-", stdin=data).stdout
