"""What streamtag sends, as FFmpeg, GStreamer, streamtag and a bare socket receive it."""

import os
import re
import signal
import time

import anyio
import numpy as np
import pytest

import streamtag as st
from streamtag.rtp import Goodbye, Packetizer, RtpPacket, SenderReport, read_rtcp, timestamp_delta
from tests import libvorbis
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
from tests.server import Server, reply
from tests.support import FIXTURES, STREAMTAG, iterate, of, problems, program, streamtag, titles

pytestmark = pytest.mark.anyio
DIALECTS = pytest.mark.parametrize("dialect", ["rfc5215", "draft-02"])
BOTH_LOOPS = pytest.mark.parametrize("anyio_backend", ["asyncio", "trio"])


@pytest.fixture
def anyio_backend():
    return "asyncio"


async def described(data, port, folder):
    await send_at_once(data, f"rtp://127.0.0.1:{port}", sdp=folder / "sent.sdp")
    return folder / "sent.sdp"


async def play(data, port, output, samples):
    """`streamtag send`, kept from its goodbye until the peer has written that many samples."""
    await until(lambda: is_bound(port))
    with process(*STREAMTAG, "send", "-", f"rtp://127.0.0.1:{port}") as sender:
        sender.stdin.write(data)
        sender.stdin.flush()
        await until(lambda: output.exists() and output.stat().st_size >= 4 * samples)
        assert finish(sender)[0] == 0
    return np.fromfile(output, np.float32)


def gstreamer(port, output, caps):
    source = (
        f"udpsrc address=127.0.0.1 port={port} caps=application/x-rtp,media=audio,encoding-name=VORBIS,{caps}"
    )
    sink = f"filesink buffer-mode=unbuffered location={output}"
    return process(
        program("gst-launch-1.0"), "-q", *f"{source} ! rtpvorbisdepay ! vorbisdec ! {sink}".split()
    )


def as_one_stream(*links):
    """A peer that keeps its decoder overlaps the end of one link with the start of the next."""
    identification, _, setup, *_ = ogg_packets(links[0])
    audio = [packet for each in links for packet in ogg_packets(each)[3:]]
    return libvorbis.decode_packets(identification, setup, audio).ravel()


@pytest.mark.slow
async def test_ffmpeg_plays_on_through_a_chain_and_ends_at_the_goodbye(port, tmp_path):
    links, output = (link("One"), link("Two", serial=2)), tmp_path / "out.raw"
    expected, sdp = as_one_stream(*links), await described(links[0], port, tmp_path)
    source = f"-protocol_whitelist file,udp,rtp -probesize 32 -localaddr 127.0.0.1 -i {sdp}"
    with process(program("ffmpeg"), *f"-v fatal {source} -flush_packets 1 -f f32le {output}".split()) as peer:
        played = await play(b"".join(links), port, output, len(expected))
        assert finish(peer)[0] == 0
    assert_close(played, expected)


@pytest.mark.slow
async def test_gstreamer_plays_from_the_sdp(port, tmp_path):
    sdp, expected = (await described(MONO, port, tmp_path)).read_text(), reference(MONO)
    rate, configuration = re.search(r"vorbis/(\d+).*configuration=(\S+)", sdp, re.DOTALL).groups()
    with gstreamer(port, tmp_path / "out.raw", f'clock-rate={rate},configuration=(string)"{configuration}"'):
        assert_close(await play(MONO, port, tmp_path / "out.raw", len(expected)), expected)


@pytest.mark.slow
async def test_gstreamer_plays_in_band_and_across_track_changes(port, tmp_path):
    same = link("One"), link("Two", serial=2)
    expected = np.concatenate([reference(MONO), as_one_stream(*same)])
    with gstreamer(port, tmp_path / "out.raw", "clock-rate=22050"):
        assert_close(await play(MONO + b"".join(same), port, tmp_path / "out.raw", len(expected)), expected)


@pytest.mark.slow
@DIALECTS
@pytest.mark.parametrize(("anyio_backend", "mtu"), [("asyncio", 64), ("trio", 1400), ("asyncio", 65000)])
async def test_streamtag_plays_a_chain(port, dialect, mtu):
    cover = "METADATA_BLOCK_PICTURE=" + "A" * 200_000
    links = link("One", cover), link("Two", "LYRICS=" + "la" * 40_000, serial=2), MONO, link("Four", serial=4)
    url = f"rtp://127.0.0.1:{port}"
    async with receiving(url, port) as events:
        await send_at_once(b"".join(links), url, dialect=dialect, mtu=mtu)
    assert titles(events) == ["One", "Two", "Nordlys", "Four"]
    assert [header.sample_rate for header in of(st.Header, events)] == [44100, 44100, 22050, 44100]
    assert problems(events) == []
    assert_close(pcm(events), reference(*links))


@DIALECTS
async def test_streamtag_plays_from_the_sdp(port, dialect, tmp_path):
    url, sdp = f"rtp://127.0.0.1:{port}", tmp_path / "sent.sdp"
    await send_at_once(MONO, url, sdp=sdp, dialect=dialect)
    async with receiving(sdp, port) as events:
        await send_at_once(MONO, url, dialect=dialect)
    assert (titles(events), problems(events)) == (["Nordlys"], [])
    assert_close(pcm(events), reference(MONO))


@DIALECTS
@pytest.mark.parametrize("mtu", [64, 1400, 65000])
def test_datagrams_fit_and_are_due_at_their_timestamps(dialect, mtu):
    packetizer, outgoing = packetized(MONO, dialect, mtu=mtu)
    rtp = [each for each in outgoing if not each.rtcp]
    stamps = [RtpPacket.from_bytes(each.data).timestamp for each in rtp]
    times = [each.time for each in rtp]
    assert max(len(each.data) for each in rtp) <= mtu
    assert times == pytest.approx([timestamp_delta(stamp, stamps[0]) / 22050 for stamp in stamps])
    assert max(np.diff(times)) < 0.15
    assert packetizer.time == pytest.approx(len(reference(MONO)) / 22050)


async def test_sending_takes_as_long_as_the_audio_and_passes_events_on():
    with neighbours() as (rtp, rtcp):
        source, seen = st.source(iterate([MONO])), []
        start = time.monotonic()
        sink = st.send_rtp(f"rtp://127.0.0.1:{port_of(rtp)}", delay=0.1)
        await (source | sink | st.map(lambda event: seen.append((time.monotonic(), event)))).run()
        assert time.monotonic() - start >= 1.1
        sent, (report, _, goodbye) = waiting(rtp), read_rtcp(waiting(rtcp)[-1])
    passed = [(at - start, event) for at, event in seen if isinstance(event, st.Packet)]
    assert [event.data for _, event in passed] == ogg_packets(MONO)[3:]
    assert all(at >= event.position - 0.05 for at, event in passed)
    assert isinstance(report, SenderReport)
    assert (report.packets, report.octets) == (len(sent), sum(len(data) - 12 for data in sent))
    assert goodbye == Goodbye((RtpPacket.from_bytes(sent[0]).ssrc,))


@pytest.mark.slow
@pytest.mark.parametrize("interrupt", [True, False], ids=["Ctrl-C", "duration"])
async def test_stopping_says_goodbye(interrupt):
    with neighbours() as (rtp, rtcp):
        flags = [] if interrupt else ["--duration", 1]
        with process(*STREAMTAG, "send", "-", f"rtp://127.0.0.1:{port_of(rtp)}", *flags) as sender:
            sender.stdin.write(link("One"))
            sender.stdin.flush()
            await until(lambda: waiting(rtp))
            if interrupt:
                sender.send_signal(signal.SIGINT)
            await until(lambda: sender.poll() is not None)
            assert finish(sender) == (130 if interrupt else 0, "", "sending One\n")
        assert isinstance(read_rtcp(waiting(rtcp)[-1])[-1], Goodbye)


@BOTH_LOOPS
async def test_cancelling_at_any_point_leaves_nothing(tmp_path):
    with neighbours() as (rtp, rtcp):
        sink = st.send_rtp(f"rtp://127.0.0.1:{port_of(rtp)}", sdp=tmp_path / "sent.sdp")
        before = len(os.listdir("/proc/self/fd")), len(anyio.get_running_tasks())
        for seconds in (0, *np.geomspace(1e-4, 0.15, 12)):
            with anyio.move_on_after(seconds):
                await (st.source(iterate([MONO])) | sink).run()
            assert (len(os.listdir("/proc/self/fd")), len(anyio.get_running_tasks())) == before
            if waiting(rtp):
                assert isinstance(read_rtcp(waiting(rtcp)[-1])[-1], Goodbye)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("opus.opus", [], "only Vorbis can be sent over RTP, and this is opus"),
        ("cbr.mp3", [], "only Vorbis can be sent over RTP, and this is mp3"),
        ("vorbis.ogg", ["--sdp", "missing/sent.sdp"], "cannot write missing/sent.sdp"),
    ],
)
def test_a_failure_is_one_line(name, flags, message, tmp_path):
    with neighbours() as (rtp, rtcp):
        result = streamtag("send", FIXTURES / name, f"rtp://127.0.0.1:{port_of(rtp)}", *flags, cwd=tmp_path)
        assert waiting(rtp) + waiting(rtcp) == []
    (line,) = result.stderr.decode().splitlines()
    assert result.returncode == 1
    assert message in line


@pytest.mark.slow
def test_a_url_is_fetched_with_the_http_flags():
    with neighbours() as (rtp, _), Server({"/live": reply((FIXTURES / "vorbis.ogg").read_bytes())}) as server:
        flags = "--header", "X-Key: open", "--duration", 20
        result = streamtag("send", server.url(), f"rtp://127.0.0.1:{port_of(rtp)}", *flags)
        assert waiting(rtp)
    assert (result.returncode, server.requests[0].headers["x-key"]) == (0, "open")


def test_a_bad_destination_is_wrong_usage():
    result = streamtag("send", FIXTURES / "vorbis.ogg", "rtp://127.0.0.1")
    assert result.returncode == 2
    assert b"needs the form rtp://HOST:PORT" in result.stderr


@pytest.mark.parametrize("option", [{"mtu": 63}, {"dialect": "rfc"}, {"delay": -1}])
def test_bad_arguments_are_refused_at_once(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        st.send_rtp("rtp://127.0.0.1:5004", **option)


@pytest.mark.parametrize("container", ["mp4", "webm"])
async def test_vorbis_is_sent_from_any_container(container, tmp_path):
    wrapped = tmp_path / f"vorbis.{container}"
    await anyio.run_process([program("ffmpeg"), "-i", FIXTURES / "vorbis.ogg", "-c", "copy", wrapped])
    with neighbours() as (rtp, _):
        await send_at_once(wrapped.read_bytes(), f"rtp://127.0.0.1:{port_of(rtp)}")
        sent = b"".join(waiting(rtp))
    assert all(packet in sent for packet in ogg_packets((FIXTURES / "vorbis.ogg").read_bytes())[3:])


@pytest.mark.parametrize("name", ["vorbis.ogg", "vorbis-mono.ogg"])
def test_vorb_is_repeated_within_rtcps_share_of_the_bandwidth(name):
    identification, _, setup, *audio = ogg_packets((FIXTURES / name).read_bytes())
    packetizer, sizes, vorbs = Packetizer("draft-02"), {True: 0, False: 0}, 0
    packetizer.start_track(identification, setup)
    while packetizer.time < 200:
        for _, data, is_rtcp in packetizer.packetize(audio):
            sizes[is_rtcp] += len(data)
            vorbs += is_rtcp
            assert vorbs == 1 or sizes[True] <= 0.05 * sizes[False]
    assert vorbs >= 3


async def test_the_header_file_at_the_sdps_url_replaces_vorb(port, tmp_path):
    sdp, file, routes = tmp_path / "sent.sdp", tmp_path / "sent.vorb", {"/h": reply(b"")}
    with Server(routes) as server:
        options = {"dialect": "draft-02", "sdp": sdp, "header_url": server.url("/h"), "header_file": file}
        await send_at_once(MONO, f"rtp://127.0.0.1:{port}", **options)
        assert f"s=streamtag\r\nu={server.url('/h')}\r\nc=".encode() in sdp.read_bytes()
        server.routes["/h"] = reply(file.read_bytes())
        async with receiving(sdp, port, codebook_cache=tmp_path / "empty") as events:
            with neighbours() as (rtp, _):
                packetizer, outgoing = packetized(MONO, "draft-02")
                for data in (each.data for each in outgoing if not each.rtcp):
                    rtp.sendto(data, ("127.0.0.1", port))
                rtp.sendto(packetizer.report(0, 0, goodbye=True), ("127.0.0.1", port + 1))
    assert problems(events) == []
    assert_close(pcm(events), reference(MONO))


@pytest.mark.parametrize(
    "options",
    [
        {"header_url": "http://127.0.0.1/h", "sdp": "a"},
        {"header_file": "h"},
        {"header_url": "http://127.0.0.1/h", "dialect": "draft-02"},
        {"header_url": "http://127.0.0.1/h\r\na=x", "sdp": "a", "dialect": "draft-02"},
    ],
)
def test_bad_header_arguments_are_refused_at_once(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        st.send_rtp("rtp://127.0.0.1:5004", **options)
