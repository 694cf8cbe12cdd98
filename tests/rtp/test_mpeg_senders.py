"""MPEG audio, AAC and MPEG-TS from FFmpeg and GStreamer."""

import random
import socket
import subprocess
from typing import NamedTuple

import anyio
import numpy as np
import pytest

import streamtag as st
from streamtag.pcm.decoders import choose_decoder
from tests.builders import id3
from tests.parsers import test_mpegts as ts
from tests.rtp.loopback import is_bound, neighbours, port_of, process, until, waiting
from tests.rtp.mpeg_payloads import play, timed
from tests.rtp.wire import capture, datagram, replay, rtp
from tests.support import PATIENCE, fixture, json_lines, of, packets, parse, program, streamtag

pytestmark = pytest.mark.slow
RATE = 44100
GENERIC = "MPEG4-GENERIC/44100/2", "mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3;config=1210"
MPA, MP2T = ("MPA/90000", ""), ("MP2T/90000", "")


class Case(NamedTuple):
    file: str
    sender: str
    """FFmpeg's options, or GStreamer's elements."""
    format: tuple[str, str]


CASES = {
    "ffmpeg mp3": Case("a.mp3", "-f rtp", MPA),
    "ffmpeg mp2 in fragments": Case("a.mp2", "-f rtp -packetsize 300", MPA),
    "ffmpeg generic": Case("a.m4a", "-f rtp", GENERIC),
    "ffmpeg generic in fragments": Case("a.m4a", "-f rtp -packetsize 200", GENERIC),
    "ffmpeg latm": Case(
        "a.m4a", "-f rtp -rtpflags latm", ("MP4A-LATM/44100/2", "cpresent=0;config=400024203fc0")
    ),
    "ffmpeg ts": Case("a.m4a", "-f rtp_mpegts", MP2T),
    "gstreamer mp3 in fragments": Case("a.mp3", "mpegaudioparse ! rtpmpapay mtu=200", MPA),
    "gstreamer generic": Case("a.m4a", "qtdemux ! rtpmp4gpay", GENERIC),
    "gstreamer latm in fragments": Case(
        "a.m4a", "qtdemux ! rtpmp4apay mtu=200", ("MP4A-LATM/44100", "cpresent=0;config=40002420adca00")
    ),
    "gstreamer ts": Case("a.mp2", "mpegaudioparse ! mpegtsmux ! rtpmp2tpay", MP2T),
}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mpeg")
    command = [
        program("ffmpeg"),
        "-v",
        "error",
        "-f",
        "lavfi",
        "-i",
        f"anoisesrc=r={RATE}:c=pink:a=0.3:d=3:seed=1",
    ]
    for name, *options in ("a.mp3", "-write_xing", "0"), ("a.mp2",), ("a.m4a", "-use_editlist", "0"):
        command += ["-ac", "2", "-b:a", "96k", *options, folder / name]
    subprocess.run(command, check=True, timeout=PATIENCE)
    return folder


def sending(case, folder, port):
    if case.sender.startswith("-"):
        options = [
            "-v",
            "error",
            "-readrate",
            "8",
            "-i",
            folder / case.file,
            "-c",
            "copy",
            *case.sender.split(),
        ]
        return process(program("ffmpeg"), *options, f"rtp://127.0.0.1:{port}")
    elements = f"{case.sender} ! identity sleep-time=1000 ! udpsink sync=false host=127.0.0.1 port={port}"
    return process(
        program("gst-launch-1.0"), "filesrc", f"location={folder / case.file}", "!", *elements.split()
    )


def write_sdp(case, path, port):
    encoding, parameters = case.format
    kinds = [14] if case.format == MPA else [33] if case.format == MP2T else [96, 97]
    lines = ["v=0", "c=IN IP4 127.0.0.1", f"m=audio {port} RTP/AVP {' '.join(map(str, kinds))}"]
    for kind in kinds:
        lines += [f"a=rtpmap:{kind} {encoding}", f"a=fmtp:{kind} {parameters}"]
    path.write_text("\n".join(lines) + "\n")
    return path


def sent_datagrams(case, folder):
    with neighbours() as (listener, _), sending(case, folder, port_of(listener)) as child:
        datagrams = []

        def has_ended():
            is_over = child.poll() is not None
            datagrams.extend(waiting(listener))
            return is_over

        anyio.run(until, has_ended)
    return datagrams


def receive_live(sdp, port, send):
    async def run():
        async def start():
            await until(lambda: is_bound(port))
            await send()
            has_sent.set()

        events, has_sent = [], anyio.Event()
        with anyio.fail_after(PATIENCE):
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(start)
                async with st.source(sdp, packets=True, latency=0.3, idle_timeout=1).open() as items:
                    async for event in items:
                        events.append(event)
                        if isinstance(event, st.Disconnected) and has_sent.is_set():
                            break
        return events

    return anyio.run(run)


@each_case
def test_every_frame_is_received_live(case, folder, port, tmp_path):
    async def send():
        with sending(case, folder, port) as child:
            await until(lambda: child.poll() is not None)

    events = receive_live(write_sdp(case, tmp_path / "a.sdp", port), port, send)
    sent, received = packets(parse((folder / case.file).read_bytes())), packets(events)
    assert received == sent[: len(received)]
    if case.format == MP2T:  # FFmpeg does not send its last PES packet
        sent = packets(parse(*(data[12:] for data in sent_datagrams(case, folder))))
    assert len(received) >= len(sent) - (0 if case.format == MP2T else 10)  # nor its last payload
    assert [(each.sample_rate, each.channels) for each in of(st.Header, events)] == [(RATE, 2)]
    assert not of(st.Problem, events)


@each_case
def test_loss_and_reordering_keep_time(case, folder, port, tmp_path):
    datagrams, rng = sent_datagrams(case, folder), random.Random(3)
    lost = rng.sample(range(5, len(datagrams) - 8), 3)
    kept = [data for index, data in enumerate(datagrams) if index not in lost]
    for at in rng.sample(range(3, len(kept) - 1), 5):
        kept[at : at + 2] = kept[at + 1], kept[at]

    async def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for data in kept:
                sender.sendto(data, ("127.0.0.1", port))
                await anyio.sleep(0.001)

    events = receive_live(write_sdp(case, tmp_path / "a.sdp", port), port, send)
    sent, received = packets(parse((folder / case.file).read_bytes())), of(st.Packet, events)
    numbers = [each.position / each.duration for each in received]
    assert numbers == pytest.approx(list(map(round, numbers)), abs=1e-3)
    # A muted frame of MP3 differs in its side information.
    assert [each.data[36:] for each in received] == [sent[round(number)][36:] for number in numbers]
    most_in_a_datagram = 2 + max(map(len, datagrams)) * len(sent) // sum(map(len, sent))
    assert 0 < round(numbers[-1]) + 1 - len(received) <= len(lost) * most_in_a_datagram
    assert {each.code for each in of(st.Problem, events)} == {"rtp.datagrams_lost"}


def test_mp3_frames_that_lost_their_reservoir_are_not_noise(folder):
    datagrams = list(map(datagram, sent_datagrams(CASES["gstreamer mp3 in fragments"], folder)))
    whole, damaged = (
        np.concatenate([block.samples for block in of(st.PcmBlock, replay(capture(each), st.decode()))])
        for each in (datagrams, datagrams[:60] + datagrams[61:])
    )
    assert damaged.shape == whole.shape
    wrong = np.flatnonzero(np.abs(damaged - whole).max(axis=1) > 1e-4)
    assert 1152 <= wrong[-1] - wrong[0] <= 6 * 1152
    # Fading out and in leaves less than the audio itself, where noise would add to it.
    span = slice(wrong[0], wrong[-1])
    assert np.square(damaged - whole)[span].sum() < np.square(whole[span]).sum()


@pytest.mark.parametrize("name", ["ffmpeg mp3", "ffmpeg generic", "ffmpeg latm", "ffmpeg ts"])
def test_the_commands(name, folder, tmp_path):
    case, path = CASES[name], tmp_path / "a.pcap"
    path.write_bytes(capture(map(datagram, sent_datagrams(case, folder))))
    target = [path, "--sdp", write_sdp(case, tmp_path / "a.sdp", 5004)]
    decoded = streamtag("decode", *target, "--raw", "-o", "-").stdout
    assert 2.7 < len(decoded) / 4 / RATE < 3.1
    assert streamtag("record", *target, tmp_path / "out").returncode == 0
    (recording,) = (each for each in (tmp_path / "out").rglob("*") if each.suffix in (".mp3", ".aac"))
    assert streamtag("decode", recording, "--raw", "-o", "-").stdout == decoded
    headers = [each for each in json_lines(streamtag("events", *target).stdout) if each["type"] == "header"]
    assert [each["codec"] for each in headers] == ["mp3" if case.format == MPA else "aac"]


@pytest.mark.parametrize("header_size", [0, 3])
@pytest.mark.parametrize(("layout", "channels"), [("mono", 1), ("5.1", 6), ("quad", 4)])
def test_latm_in_band_as_ffmpeg_writes_it(layout, channels, header_size, tmp_path):
    """No sender at hand uses `cpresent=1`, so the payloads are the elements of a LOAS file."""
    command = [
        program("ffmpeg"),
        "-v",
        "error",
        "-f",
        "lavfi",
        "-i",
        f"anoisesrc=d=0.5:seed=1,aformat=cl={layout}",
    ]
    subprocess.run([*command, tmp_path / "a.m4a", tmp_path / "a.latm"], check=True, timeout=PATIENCE)
    data, elements = (tmp_path / "a.latm").read_bytes(), []
    while data:
        size = 3 + (int.from_bytes(data[:3]) & 0x1FFF)
        elements.append(data[3 - header_size : size])
        data = data[size:]
    events = play("MP4A-LATM/48000", "cpresent=1", timed(elements))
    assert packets(events) == packets(parse((tmp_path / "a.m4a").read_bytes()))
    (header,) = of(st.Header, events)
    assert (header.sample_rate, header.channels) == (48000, channels)
    blocks = choose_decoder(header, st.Limits()).build().decode(of(st.Packet, events))
    assert [block.channels for block in blocks] == [channels]


@pytest.mark.parametrize("has_titles", [False, True])
def test_a_probe_waits_only_where_a_title_can_come(has_titles, port, url):
    if has_titles:
        audio = [ts.timed(ts.AUDIO, frame, index * 1024 / RATE) for index, frame in enumerate(ts.FRAMES[:12])]
        payloads = [ts.tables(), *audio[:8], ts.timed(ts.TAGS, id3(TIT2="Late"), 0.2), *audio[8:]]
    else:
        payloads = [bytes(4) + frame for frame in packets(parse(fixture("layer2.mp2")))]

    async def send():
        await until(lambda: is_bound(port))
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for index, payload in enumerate(payloads):
                sender.sendto(rtp(payload, index, payload_type=33 if has_titles else 14), ("127.0.0.1", port))

    async def run():
        with anyio.fail_after(PATIENCE):
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(send)
                return await st.probe(url, wait=2 * PATIENCE)

    assert anyio.run(run).fields.get("title") == (("Late",) if has_titles else None)
