"""pcap and pcapng files, their link layers, and finding the flow in them."""

import random
import socket
import struct
from contextlib import suppress

import anyio
import pytest

import streamtag as st
from tests.rtp.wire import (
    DIALECTS,
    MONO,
    STEREO,
    Wire,
    capture,
    datagram,
    ipv4,
    mutated,
    pcap,
    replay,
    rtp,
    sdp,
    udp,
)
from tests.support import collect, json_lines, of, packets, pieces, problems, streamtag, titles

WIRE = Wire().play(STEREO, "One")
FRAMES = [ipv4(udp(item)) for item in WIRE]
LINKS = {
    "ethernet": (1, lambda kind: bytes(12) + kind),
    "vlan": (1, lambda kind: bytes(12) + b"\x88\xa8\0\1\x81\0\0\2" + kind),
    "sll": (113, lambda kind: bytes(14) + kind),
    "sll2": (276, lambda kind: kind + bytes(18)),
    "sll-vlan": (113, lambda kind: bytes(14) + b"\x88\xa8\0\1\x81\0\0\2" + kind),
    "sll2-vlan": (276, lambda kind: b"\x81\0" + bytes(18) + b"\0\2" + kind),
    "raw": (101, lambda kind: b""),
    "null": (0, lambda kind: b"\2\0\0\0"),
}


def ipv6(body, header=17):
    return struct.pack(">IHBB", 6 << 28, len(body), header, 64) + (1).to_bytes(16) * 2 + body


def ip_fragments(body, number, version):
    for index, part in enumerate(pieces(body, 512)):
        more = 512 * (index + 1) < len(body)
        if version == 4:
            yield ipv4(part, more << 13 | 64 * index, number)
        else:
            yield ipv6(struct.pack(">BxHI", 17, 512 * index | more, number) + part, 44)


def pcapng(frames, order="<"):
    """By turns on a raw interface that counts nanoseconds and on an Ethernet one."""

    def block(kind, layout, *values, data=b""):
        body = struct.pack(order + layout, *values) + data + bytes(-len(data) % 4)
        size = struct.pack(order + "I", 12 + len(body))
        return struct.pack(order + "I", kind) + size + body + size

    blocks = [
        block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1),
        block(1, "HHIHH3sxHHB3xI", 101, 0, 0, 2, 3, b"tun", 9, 1, 9, 0),
        block(1, "HHI", 1, 0, 0),
        block(4, "I", 0),
    ]
    for index, frame in enumerate(frames):
        data = bytes(12) + b"\x08\0" + frame if index % 2 else frame
        time = divmod((10**6 + 5 * index) * (10**3 if index % 2 else 10**6), 2**32)
        blocks.append(block(6, "IIIII", index % 2, *time, len(data), len(data), data=data))
    return b"".join(blocks)


def assert_whole(events):
    assert (packets(events), titles(events), problems(events)) == (STEREO.audio, ["One"], [])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ["microseconds", "nanoseconds", "pcapng"])
def test_file_formats(order, kind):
    frames = [*FRAMES[:9], *FRAMES[10:14], FRAMES[9], *FRAMES[14:]]  # late, if times are misread
    data = pcapng(frames, order) if kind == "pcapng" else pcap(frames, 101, order, kind == "nanoseconds")
    assert_whole(replay(data, chunk=61))


def test_pcapng_sections_of_both_byte_orders():
    assert_whole(replay(pcapng(FRAMES[:9], "<") + pcapng(FRAMES[9:], ">")))


@pytest.mark.parametrize(("ip", "kind"), [(ipv4, b"\x08\0"), (ipv6, b"\x86\xdd")], ids=["v4", "v6"])
@pytest.mark.parametrize("link", LINKS)
def test_link_layers(link, ip, kind):
    link_type, head = LINKS[link]
    assert_whole(replay(pcap([head(kind) + ip(udp(item)) + b"FCS!" for item in WIRE], link_type)))


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("direction", [1, -1])
def test_ip_fragments(version, direction):
    wire = Wire("draft-02").play(STEREO, "One")
    groups = [list(ip_fragments(udp(item), number, version)) for number, item in enumerate(wire)]
    assert_whole(replay(pcap([frame for group in groups for frame in group[::direction]])))


def test_snapped_packets_are_lost_rather_than_damaged():
    events = replay(pcap([*FRAMES[:9], FRAMES[9][:-1], *FRAMES[10:]]))
    assert packets(events) == [packet for packet, held in WIRE.carried if 9 not in held]
    assert problems(events) == ["unsupported", "lost"]


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_a_truncated_file_gives_what_it_has(write):
    events = replay(write(FRAMES)[:-5])
    assert packets(events) == [packet for packet, held in WIRE.carried if len(WIRE) - 1 not in held]
    assert problems(events) == ["truncated"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pcap([]), "no RTP"),
        (pcap(FRAMES, 127), "link type 127"),
        (pcap([f[:60] for f in FRAMES]), "snap length"),
    ],
    ids=["empty", "wifi", "snapped"],
)
def test_a_useless_capture_says_why(data, cause):
    with pytest.raises(st.FormatError, match=cause):
        replay(data)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_flow_is_found_among_others(dialect):
    rng, frames = random.Random(3), []
    for number, item in enumerate([None] * 20 + Wire(dialect, mtu=200).play(STEREO, "One")):
        others = [
            datagram(rtp(rng.randbytes(99), number, 0, port, 96 + port % 9), port)
            for port in range(7000, 7012)
        ]
        others += [datagram(rng.randbytes(40), 53), datagram(rtp(bytes(160), number, 0, 5, 0), 8000)]
        frames += [
            ipv4(rng.randbytes(60), protocol=6),
            *(ipv4(udp(each)) for each in [*others, item] if each),
        ]
    assert_whole(replay(pcap(frames, step=0.001), flow=5004))
    assert packets(replay(pcap(frames, step=0.001))) == STEREO.audio


def test_strays_on_the_flows_port_are_counted():
    events = replay(capture([*WIRE[:9], datagram(b"junk"), *WIRE[9:]]))
    assert (packets(events), problems(events)) == (STEREO.audio, ["damaged"])


def test_times_that_go_back_and_forth_do_not_add_up():
    records = [
        pcap([frame] * 2, step=0.3 * (index % 2))[40 + len(frame) :] for index, frame in enumerate(FRAMES)
    ]
    records.insert(20, records.pop(9))
    assert_whole(replay(pcap([]) + b"".join(records)))


@pytest.mark.parametrize(("port", "track"), [(6000, MONO), (5004, STEREO), (9, STEREO)])
def test_the_sdp_picks_the_flow_if_its_port_is_there(tmp_path, port, track):
    other = [datagram(item.data, 6000) for item in Wire(ssrc=9).play(MONO)]
    (tmp_path / "a.pcap").write_bytes(capture(WIRE + other))
    (tmp_path / "a.sdp").write_text(sdp(port=port))
    assert packets(anyio.run(collect, st.source(tmp_path / "a.pcap", sdp=tmp_path / "a.sdp"))) == track.audio


def test_standard_input():
    events = json_lines(streamtag("events", "-", stdin=pcapng(FRAMES)).stdout)
    assert [event["type"] for event in events][:2] == ["header", "tag"]


def test_no_network_socket_is_opened(monkeypatch):
    async def run():
        monkeypatch.setattr(socket, "socket", None)  # once the event loop has its own
        return await collect(st.source(data()))

    async def data():
        yield capture(WIRE, step=0.3)

    assert not of(st.Connected, anyio.run(run))


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_damaged_captures_raise_only_our_errors(write):
    frames = [
        frame for number in range(8) for frame in ip_fragments(udp(WIRE[number]), number, 4 + number % 2 * 2)
    ]
    for rng in map(random.Random, range(120)):
        damaged = [mutated(frame, rng, 60) if rng.random() < 0.2 else frame for frame in frames]
        with suppress(st.StreamtagError):
            replay(mutated(write(damaged), rng, rng.choice([120, None])))
