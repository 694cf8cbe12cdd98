"""Receiving RTP on real sockets: from FFmpeg, from GStreamer, and from senders that the tests play."""

import os
import socket
import subprocess
import sys
import time
from unittest import mock

import anyio
import numpy as np
import pytest

import streamtag as st
from streamtag.rtp import Goodbye, ReceiverReport, RtpPacket, SourceDescription, read_rtcp
from streamtag.transports.rtp.udp import RtpSockets
from tests.builders import ogg_packets
from tests.rtp.loopback import (
    MONO,
    assert_close,
    finish,
    is_bound,
    link,
    neighbours,
    packetized,
    pcm,
    port_of,
    process,
    receiving,
    reference,
    send_at_once,
    until,
    waiting,
)
from tests.support import FIXTURES, ROOT, collect, of, problems, program, titles

pytestmark = pytest.mark.anyio
BOTH_LOOPS = pytest.mark.parametrize("anyio_backend", ["asyncio", "trio"])
SSRC = 1234


@pytest.fixture
def anyio_backend():
    return "asyncio"


def send(each, outgoing, port):
    for _, data, is_rtcp in outgoing:
        each.sendto(data, ("127.0.0.1", port + is_rtcp))


def say_goodbye(ssrc, port):
    with socket.socket(type=socket.SOCK_DGRAM) as each:
        each.sendto(Goodbye((ssrc,)).to_bytes(), ("127.0.0.1", port))


def comings_and_goings(events):
    changes = of(st.Connected | st.Disconnected, events)
    return [getattr(event, "reason", "connected") for event in changes]


def assert_starts(samples, expected):
    """Both peers keep back their last payload."""
    assert len(samples) > 0.6 * len(expected)
    assert_close(samples, expected[: len(samples)])


async def ffmpeg(path, port, *options, pace=()):
    source = [program("ffmpeg"), "-v", "error", *pace, "-i", path, "-c", "copy", *options]
    await anyio.run_process(
        [*source, "-ssrc", str(SSRC), "-f", "rtp", f"rtp://127.0.0.1:{port}?localaddr=127.0.0.1"]
    )
    say_goodbye(SSRC, port)


async def gstreamer(elements, port, *, sync):
    sink = f"rtpvorbispay config-interval=1 ssrc={SSRC} ! udpsink host=127.0.0.1 port={port} sync={sync}"
    await anyio.run_process([program("gst-launch-1.0"), "-q", *f"{elements} ! {sink}".split()])
    say_goodbye(SSRC, port)


@pytest.mark.slow
@pytest.mark.parametrize("by_url", [False, True], ids=["SDP", "URL with SDP"])
async def test_from_ffmpeg(port, url, by_url, tmp_path):
    sdp, path = tmp_path / "ffmpeg.sdp", FIXTURES / "paged.ogg"
    await ffmpeg(path, port, "-sdp_file", sdp)
    async with receiving(url, port, sdp=sdp) if by_url else receiving(sdp, port) as events:
        await ffmpeg(path, port, pace=[] if by_url else ["-re"])
    assert problems(events) == []
    assert_starts(pcm(events), reference(path.read_bytes()))


async def test_a_chain_from_ffmpeg(port, tmp_path):
    sdp, path, links = tmp_path / "ffmpeg.sdp", tmp_path / "chain.ogg", (link("One"), link("Two", serial=2))
    path.write_bytes(b"".join(links))
    await ffmpeg(path, port, "-sdp_file", sdp)
    async with receiving(sdp, port) as events:
        await ffmpeg(path, port)
    assert (titles(events), problems(events)) == (["Two"], [])
    assert len(pcm(events)) > len(reference(links[0])) * 1.5
    assert_starts(pcm(events), reference(*links))


async def test_ffmpeg_without_its_sdp_is_explained_once(port, url):
    async with receiving(url, port) as events:
        await ffmpeg(FIXTURES / "paged.ogg", port)
    (problem,) = of(st.Problem, events)
    assert "--sdp" in problem.message


@pytest.mark.slow
async def test_in_band_from_gstreamer(port, url):
    path = FIXTURES / "paged.ogg"
    async with receiving(url, port) as events:
        await gstreamer(f"filesrc location={path} ! oggdemux", port, sync=True)
    assert (titles(events), problems(events)) == (["Paper Boats"], [])
    assert_starts(pcm(events), reference(path.read_bytes()))


async def test_a_chain_from_gstreamer(port, url, tmp_path):
    links = link("One"), MONO
    feeds = ""
    for number, data in enumerate(links):
        (tmp_path / f"{number}.ogg").write_bytes(data)
        feeds += f"filesrc location={tmp_path}/{number}.ogg ! oggdemux ! queue ! chain. "
    async with receiving(url, port) as events:
        await gstreamer(f"{feeds} concat name=chain", port, sync=False)
    assert titles(events) == ["One", "Nordlys"]
    first, second = (
        pcm([block for block in of(st.PcmBlock, events) if block.sample_rate == rate])
        for rate in (44100, 22050)
    )
    assert_starts(first[:150_000], reference(links[0]))
    # GStreamer discards the payload that it was filling at the change, with the new track's first packets.
    tail, expected = second[-8000:], reference(MONO)
    starts = range(0, len(expected) - len(tail), 32)
    assert any(np.allclose(tail, expected[at : at + len(tail)], rtol=0, atol=1e-5) for at in starts)


@pytest.mark.parametrize("dialect", ["rfc5215", "draft-02"])
async def test_a_late_receiver_starts_at_the_next_configuration(port, url, dialect):
    data = link("One")
    packetizer, outgoing = packetized(data, dialect)
    while dialect == "draft-02" and sum(each.rtcp for each in outgoing) < 2:  # as the bandwidth allows
        outgoing += packetizer.packetize(ogg_packets(data)[3:])
    outgoing += packetizer.packetize(ogg_packets(data)[3:] * 2)
    with neighbours() as (rtp, _):
        async with receiving(url, port) as events:
            send(rtp, [each for each in outgoing if 0.3 < each.time < 1.9], port)
            await until(lambda: problems(events))
            send(rtp, [each for each in outgoing if each.time >= 1.9], port)
            say_goodbye(packetizer.ssrc, port)
    assert (titles(events), problems(events)) == (["Sent"], ["lost"])
    assert_close(pcm(events)[-44100:], reference(data)[-44100:])


async def test_a_sender_that_restarts_is_followed(port, url):
    """First after a crash, then right after a goodbye."""
    packetizer, outgoing = packetized(link(""))
    with neighbours() as (rtp, _):
        async with receiving(url, port, reconnect=True) as events:
            send(rtp, packetized(MONO)[1], port)
            await until(lambda: titles(events))
            send(rtp, outgoing, port)
            await until(lambda: len(titles(events)) == 2)
            say_goodbye(packetizer.ssrc, port)
            packetizer, outgoing = packetized(MONO, "draft-02")
            send(rtp, outgoing, port)
            await until(lambda: len(titles(events)) == 3)
            say_goodbye(packetizer.ssrc, port)
            await until(lambda: len(of(st.Disconnected, events)) == 3)
    changes = comings_and_goings(events)
    assert changes[::2] == ["connected"] * 3
    assert (changes[1], changes[-1]) == ("a new sender has taken over", "the sender has left")
    assert_close(pcm(events), reference(MONO, link(""), MONO))


async def round_trip(listen, send_to, port, **options):
    """The draft's headers travel in RTCP, so both ports must work."""
    async with receiving(listen, port, **options) as events:
        await send_at_once(MONO, send_to, dialect="draft-02")
    assert comings_and_goings(events) == ["connected", "the sender has left"]
    assert (events[-1].retry_delay, problems(events)) == (None, [])
    assert_close(pcm(events), reference(MONO))


@pytest.mark.parametrize(
    "address", ["[::1]:{0}", "localhost:{0}", "127.0.0.1:{0}?rtcp=mux", "127.0.0.1:{0}?rtcp={1}"]
)
async def test_addresses(port, address):
    url = "rtp://" + address.format(port, port + 3)
    await round_trip(url, url, port)


@pytest.mark.parametrize(("rtcp", "by_url"), [("mux", False), ("mux", True), ("{}", False), ("{}", True)])
async def test_the_sdp_says_where_rtcp_goes(port, url, rtcp, by_url, tmp_path):
    destination, sdp = f"{url}?rtcp={rtcp.format(port + 3)}", tmp_path / "sent.sdp"
    await send_at_once(MONO, destination, dialect="draft-02", sdp=sdp)
    await round_trip(url if by_url else sdp, destination, port, sdp=sdp if by_url else None)


NETWORK = """
ip link set lo up
ip link add name near type veth peer name far
for end in near far; do ip link set $end addrgenmode none up; done
ip address add 10.0.0.1/24 dev near
ip address add fe80::1/64 dev near nodad
ip route add 224.0.0.0/4 dev near
"""


async def inside_a_namespace():
    async with anyio.create_task_group() as tasks:
        for number, address in enumerate(
            [
                "239.1.2.3:{}",
                "239.1.2.3:{}?interface=near&ttl=2",
                "239.1.2.3:{}?interface=10.0.0.1&rtcp=mux",
                "[ff15::5]:{}?interface=near",
                "[ff02::5%25near]:{}",
                "[fe80::1%near]:{}",
            ]
        ):
            port = 5004 + 2 * number
            url = "rtp://" + address.format(port)
            tasks.start_soon(round_trip, url, url, port, name=url)
    for address, message in [("[ff02::5]", "needs an interface"), ("10.0.0.2", "not an address of this")]:
        with pytest.raises(st.TransportError, match=message):
            await st.source(f"rtp://{address}:5004").run()


@pytest.mark.slow
def test_multicast_and_link_local_addresses():
    program("ip")
    namespace = [program("unshare"), "-rn", "sh", "-ec"]
    if subprocess.run([*namespace, NETWORK], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("a network namespace cannot be made here")
    code = f"import anyio, {__name__} as tests; anyio.run(tests.inside_a_namespace)"
    with process(*namespace, NETWORK + 'exec "$@"', "sh", sys.executable, "-c", code, cwd=ROOT) as child:
        status, _, errors = finish(child)
    assert status == 0, errors


@pytest.mark.parametrize("route", ["next port", "where its RTCP is from", "multiplexed"])
async def test_reports_go_to_the_sender_alone(port, url, route, monkeypatch):
    monkeypatch.setattr("streamtag.rtp.statistics._SHORTEST_INTERVAL", 0)
    packetizer, outgoing = packetized(MONO)
    last = RtpPacket.from_bytes(outgoing[-1].data).sequence
    blocks = []

    def has_full_report(each):
        for data in waiting(each):
            report, description = read_rtcp(data)
            assert (type(report), type(description)) == (ReceiverReport, SourceDescription)
            blocks.extend(report.blocks)
        return blocks and blocks[-1].highest_sequence % 65536 == last

    with neighbours(5) as sockets:
        rtp, following, elsewhere, stray, _ = sockets
        expected = {"next port": following, "multiplexed": rtp}.get(route, elsewhere)
        async with receiving(url + "?rtcp=mux" * (expected is rtp), port, reconnect=True):
            if expected is elsewhere:
                elsewhere.sendto(report := packetizer.report(time.time(), 0), ("127.0.0.1", port + 1))
            send(rtp, outgoing[:-3] + outgoing[-2:], port)
            other, its_datagrams = packetized(MONO)
            send(stray, its_datagrams[:1], port)
            stray.sendto(other.report(time.time(), 0), ("127.0.0.1", port + (expected is not rtp)))
            await until(lambda: has_full_report(expected))
        assert not any(waiting(each) for each in sockets if each is not expected)
    assert (blocks[-1].ssrc, blocks[-1].lost) == (packetizer.ssrc, 1)
    assert blocks[-1].last_report == (int.from_bytes(report[10:14]) if expected is elsewhere else 0)


@pytest.mark.parametrize("anyio_backend", ["trio"])
async def test_reports_keep_to_the_rate_of_rfc_3550(port, url):
    """A minute of audio, on a clock that the test turns."""
    packetizer, outgoing = packetized(MONO)
    outgoing += packetizer.packetize(ogg_packets(MONO)[3:] * 59)
    now, times = 0.0, []
    with neighbours() as (rtp, rtcp), mock.patch("anyio.current_time", side_effect=lambda: now + 1):
        datagrams = iter(outgoing)

        async def wait(*_):
            nonlocal now
            times.extend(now for _ in waiting(rtcp))
            if each := next(datagrams, None):
                send(rtp, [each], port)
            now = each.time if each else now + 60

        with mock.patch.object(RtpSockets, "wait", wait):
            await st.source(url, reconnect=False).run()
    assert 1 < times[0] < 3.3
    assert 2 < min(np.diff(times)) < max(np.diff(times)) < 6.4


@BOTH_LOOPS
async def test_with_no_sender_the_idle_timeout_is_an_error(url):
    with pytest.raises(st.TransportError, match=r"no RTP came in 0\.05 s"):
        await st.source(url, reconnect=False, idle_timeout=0.05).run()


async def test_rtp_of_another_codec_is_not_taken_for_no_rtp(port, url):
    with neighbours() as (rtp, _):
        async with receiving(url, port, reconnect=True, idle_timeout=1) as events:
            for number in range(9):
                opus = RtpPacket(97, number, 960 * number, 1, b"\xfc\xff\xfe" + bytes([0xA5]) * 80)
                rtp.sendto(opus.to_bytes(), ("127.0.0.1", port))
            await until(lambda: events)
    (reason,) = comings_and_goings(events)
    assert reason.startswith(
        "no audio for 1 s: the RTP that comes has payload type 97, whose codec is unknown"
    )
    assert "?payload=" in reason


async def test_the_idle_timeout_ends_a_stream_with_all_its_audio(port, url):
    with neighbours() as (rtp, _):
        async with receiving(url, port, idle_timeout=0.5, latency=60) as events:
            send(rtp, packetized(MONO)[1], port)
    assert comings_and_goings(events) == ["connected", "no RTP for 0.5 s"]
    assert_close(pcm(events), reference(MONO))


@BOTH_LOOPS
async def test_a_pause_is_said_once_and_waited_out_at_rest(port, url):
    outgoing = packetized(MONO)[1]
    wakes = mock.patch.object(RtpSockets, "receive", autospec=True, side_effect=RtpSockets.receive)
    with neighbours() as (rtp, _), wakes as receive:
        async with receiving(url, port, reconnect=True, idle_timeout=0.1) as events:
            await until(lambda: events)
            send(rtp, outgoing[:-3], port)
            await until(lambda: len(of(st.Disconnected, events)) == 2)
            await anyio.sleep(0.25)
            send(rtp, outgoing[-3:], port)
            await until(lambda: len(of(st.Disconnected, events)) == 3)
    assert receive.call_count < 20
    assert comings_and_goings(events) == ["no RTP for 0.1 s", *("connected", "no RTP for 0.1 s") * 2]
    assert_close(pcm(events), reference(MONO))


async def test_ports_in_use():
    with neighbours() as (rtp, _):
        url = f"rtp://127.0.0.1:{port_of(rtp)}"
        with pytest.raises(
            st.TransportError, match=r"cannot listen on 127.0.0.1:\d+: address already in use"
        ):
            await st.source(url).run()
        rtp.close()
        (problem,) = await collect(st.source(url) | st.take(1))
    assert "is in use, so RTCP" in problem.message


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("127.0.0.1", "needs the form"),
        ("127.0.0.1:0", "needs the form"),
        ("127.0.0.1:65536", "needs the form"),
        ("[::1:5004", "needs the form"),
        ("127.0.0.1:5004?rtcp=0", "from 1 to 65535"),
        ("127.0.0.1:5004?ttl=x", "from 0 to 255"),
        ("127.0.0.1:5004?pkt_size=1", "not pkt_size"),
        ("[::1%nowhere]:5004", "no network interface nowhere"),
        ("a..b:5004", "does not resolve"),
    ],
)
async def test_bad_addresses(address, message):
    with pytest.raises(st.TransportError, match=message):
        await st.source(f"rtp://{address}").run()


@BOTH_LOOPS
async def test_leaving_at_any_point_leaves_nothing(port):
    source = st.source(f"rtp://127.0.0.1:{port}", latency=0) | st.decode()
    outgoing = packetized(MONO, "draft-02")[1]

    async def feed():
        while True:
            send(rtp, outgoing, port)
            await anyio.sleep(0.005)

    def held():
        return len(os.listdir("/proc/self/fd")), len(anyio.get_running_tasks()), is_bound(port)

    with neighbours() as (rtp, _):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(feed)
            before = held()
            for count in range(1, 5):
                await (source | st.take(count)).run()
                assert held() == before
            for seconds in (0, *np.geomspace(1e-4, 0.1, 12)):
                with anyio.move_on_after(seconds):
                    await source.run()
                assert held() == before
            tasks.cancel_scope.cancel()


async def test_listening_and_each_senders_start_and_end_are_logged(port, url, caplog):
    caplog.set_level("INFO", "streamtag.sources.rtp")
    packetizer, outgoing = packetized(MONO)
    with neighbours() as (rtp, _):
        async with receiving(url, port):
            send(rtp, outgoing, port)
            say_goodbye(packetizer.ssrc, port)
        assert [record.getMessage().removeprefix(f"{url}: ") for record in caplog.records] == [
            f"listening on 127.0.0.1:{port}",
            f"receiving rfc5215 from 127.0.0.1:{port_of(rtp)}, SSRC {packetizer.ssrc:08x}",
            "the sender has left",
        ]
