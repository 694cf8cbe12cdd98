"""Choosing among flows and senders: `flow`, source filters, and `rtp://` in a playlist."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import streamtag as st
from streamtag.rtp.sdp import read_sdp
from streamtag.transports.rtp.source_filter import read_source_filter
from tests.rtp import loopback
from tests.rtp.loopback import finish, packetized, process, receiving, until
from tests.rtp.test_live import NETWORK
from tests.rtp.wire import MONO, STEREO, Wire, capture, datagram, ipv4, pcap, replay, rtp, sdp, udp
from tests.support import ROOT, json_lines, of, packets, program, streamtag, titles

ONE = list(Wire().play(STEREO, "One"))
TWO = [datagram(item.data, 6000) for item in Wire(ssrc=9).play(MONO, "Two")]
PCM = [datagram(rtp(bytes([number]) * 320, number, 160 * number, 5, 97), 7000) for number in range(20)]


def test_the_other_flows_are_named():
    events = replay(capture(ONE + TWO + PCM))
    [problem] = of(st.Problem, events)
    assert (titles(events), problem.code) == (["One"], "capture.other_flows")
    assert "127.0.0.1:6000 (payload type 96" in problem.message
    assert "127.0.0.1:7000 (payload type 97 from 127.0.0.1, 20 datagrams)" in problem.message


@pytest.mark.parametrize("flow", [6000, "6000", "127.0.0.1:6000", "rtp://0.0.0.0:6000"])
def test_a_flow_is_chosen(flow):
    events = replay(capture(ONE + TWO + PCM), flow=flow)
    assert (titles(events), packets(events), of(st.Problem, events)) == (["Two"], MONO.audio, [])


def test_a_flow_may_name_its_payload():
    result = streamtag("events", "-", "--flow", "7000?payload=L16/8000/1", stdin=capture(ONE + PCM))
    [header] = json_lines(result.stdout)
    assert (header["codec"], header["sample_rate"]) == ("pcm_s16be", 8000)


@pytest.mark.parametrize("flow", [9, "10.0.0.1:6000", 7000])
def test_a_flow_that_cannot_be_played_lists_them_all(flow):
    with pytest.raises(st.FormatError, match=r":5004 .*:6000 |:6000 .*:5004 "):
        replay(capture(ONE + TWO + PCM), flow=flow)


@pytest.mark.parametrize("flow", [0, 70_000, "host", "5004?what=1"])
def test_a_bad_flow(flow):
    with pytest.raises(ValueError, match="flow"):
        st.source("a.pcap", flow=flow)


@pytest.mark.parametrize(
    ("lines", "allowed"),
    [
        ([], "abc"),
        (["incl IN IP4 127.0.0.1 10.0.0.1 10.0.0.2"], "ab"),
        (["excl IN IP4 * 10.0.0.1"], "bc"),
        (["INCL IN * * ::ffff:10.0.0.3", "incl IN IP4 127.0.0.1/32 10.0.0.1"], "ac"),
        (["incl IN IP4 232.0.0.9 10.0.0.1"], "abc"),
    ],
)
def test_what_a_filter_allows(lines, allowed):
    sources = read_source_filter(lines, "127.0.0.1")
    assert "".join(name for at, name in enumerate("abc", 1) if sources.allows(f"10.0.0.{at}")) == allowed


def test_a_streams_filter_replaces_the_sessions():
    text = sdp("a=source-filter: incl IN IP4 * 10.0.0.2").replace(
        "m=", "a=source-filter: incl IN IP4 * 10.0.0.1\nm="
    )
    assert read_sdp(text).source_filters == ["incl IN IP4 * 10.0.0.2"]


@pytest.mark.parametrize(
    ("line", "outcome"),
    [
        ("incl IN IP4 * 127.0.0.2", ["Two"]),
        ("excl IN IP4 * 127.0.0.1", ["Two"]),
        ("incl IN IP4 * 10.0.0.1", "source filter allows"),
        ("incl IN IP4 * sender.test", "needs its address"),
        ("incl 127.0.0.2", "needs the form"),
    ],
)
def test_a_filter_in_a_capture(tmp_path, line, outcome):
    second = [ipv4(udp(item)) for item in Wire(ssrc=9).play(MONO, "Two")]
    data = pcap([ipv4(udp(item)) for item in ONE] + [each[:15] + b"\2" + each[16:] for each in second])
    (path := tmp_path / "a.sdp").write_text(sdp(f"a=source-filter: {line}"))
    if isinstance(outcome, str):
        with pytest.raises(st.FormatError, match=outcome):
            replay(data, sdp=path)
    else:
        assert titles(replay(data, sdp=path)) == outcome


async def only_the_second_is_heard(target, destination, senders, is_joined=lambda: True):
    async with receiving(target, destination[1], reconnect=True) as events:
        assert is_joined()
        for host in senders:
            with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as sock:
                sock.bind((host, 0))
                for each in packetized(loopback.MONO)[1]:
                    sock.sendto(each.data, destination)
        await until(lambda: of(st.PcmBlock, events))
    [connected] = of(st.Connected, events)
    assert senders[1] in connected.url
    assert not of(st.Problem, events)


@pytest.mark.anyio
@pytest.mark.parametrize("way", ["incl", "excl", "name", "address", "playlist"])
async def test_a_live_filter(tmp_path, port, way, monkeypatch):
    address = f"rtp://127.0.0.2@127.0.0.1:{port}"
    rule = {
        "incl": "incl IN IP4 * 127.0.0.2",
        "excl": "excl IN IP4 * 127.0.0.1",
        "name": "incl IN IP4 * sender.test",
    }
    real = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *a, **k: real("127.0.0.2", *a, **k))
    text = sdp(f"a=source-filter: {rule[way]}", port=port) if way in rule else f"#EXTM3U\n{address}\n"
    (path := tmp_path / "file").write_text(text)
    target = address if way == "address" else path
    await only_the_second_is_heard(target, ("127.0.0.1", port), ["127.0.0.1", "127.0.0.2"])


async def inside_a_namespace():
    def lists(table, source):
        return lambda: source in Path("/proc/net", table).read_text()

    for number, query in enumerate(["", "?interface=near", "?interface=10.0.0.1"]):
        port = 5004 + 2 * number
        url, is_joined = f"rtp://10.0.0.2@232.1.2.3:{port}{query}", lists("mcfilter", "0x0a000002")
        await only_the_second_is_heard(url, ("232.1.2.3", port), ["10.0.0.1", "10.0.0.2"], is_joined)
    text = sdp("a=source-filter: incl IN IP6 ff35::5 FD00:0::2", port=6000)
    Path(path := sys.argv[1]).write_text(text.replace("c=IN IP4 127.0.0.1", "c=IN IP6 ff35::5"))  # noqa: ASYNC240
    is_joined = lists("mcfilter6", "fd00" + "0" * 27 + "2")
    await only_the_second_is_heard(path, ("ff35::5", 6000), ["fd00::1", "fd00::2"], is_joined)


@pytest.mark.slow
def test_a_group_is_joined_by_source(tmp_path):
    program("ip")
    more = "".join(
        f"ip address add {each} dev near\n"
        for each in ("10.0.0.2/24", "fd00::1/64 nodad", "fd00::2/64 nodad")
    )
    network = NETWORK + more + "ip -6 route add multicast ff35::/16 dev near table local\n"
    namespace = [program("unshare"), "-rn", "sh", "-ec"]
    if subprocess.run([*namespace, network], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("a network namespace cannot be made here")
    code = f"import anyio, {__name__} as tests; anyio.run(tests.inside_a_namespace)"
    with process(
        *namespace, network + 'exec "$@"', "sh", sys.executable, "-c", code, tmp_path / "a.sdp", cwd=ROOT
    ) as child:
        status, _, errors = finish(child)
    assert status == 0, errors
