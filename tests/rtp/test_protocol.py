"""RTP, RTCP and the helpers that are useful alone."""

import random
import struct
from contextlib import suppress

import pytest

import streamtag as st
from streamtag import rtp
from streamtag.rtp.statistics import report_interval

BLOCK = rtp.ReportBlock(7, 64, -3, 70000, 12, 0xAABBCCDD, 65536)
RTCP = [
    rtp.SenderReport(1, 2**63 + 5, 3, 4, 5, (BLOCK, BLOCK)),
    rtp.ReceiverReport(1),
    rtp.ReceiverReport(1, (BLOCK,)),
    *(rtp.SourceDescription(1, {1: b"x" * size, 6: b""}) for size in range(4)),
    rtp.Goodbye((1, 2)),
    rtp.Goodbye((1,), b"done"),
    *(rtp.AppPacket(1, b"TEST", b"x" * size, 3) for size in (0, 3, 4)),
]


def raw(first, rest):
    return bytes([first, 0xE0]) + struct.pack(">HII", 1, 2, 3) + rest


@pytest.mark.parametrize(
    ("first", "rest", "payload", "csrcs", "extension"),
    [
        (0x80, b"abc", b"abc", (), None),
        (0xA0, b"abc\0\0\3", b"abc", (), None),
        (0xA0, b"\0\0\0\4", b"", (), None),
        (0x82, b"\0\0\0\7\0\0\0\10abc", b"abc", (7, 8), None),
        (0x90, b"\xbe\xde\0\0abc", b"abc", (), (0xBEDE, b"")),
        (0xB1, b"\0\0\0\7\xbe\xde\0\1wxyzabc\1", b"abc", (7,), (0xBEDE, b"wxyz")),
    ],
)
def test_rtp_is_read_and_written(first, rest, payload, csrcs, extension):
    packet = rtp.RtpPacket.from_bytes(raw(first, rest))
    assert packet == rtp.RtpPacket(96, 1, 2, 3, payload, True, csrcs, extension)
    assert rtp.RtpPacket.from_bytes(packet.to_bytes()) == packet


@pytest.mark.parametrize(
    ("first", "rest"),
    [
        (0x40, b"a"),
        (0xA0, b""),
        (0xA0, b"a\0"),
        (0xA0, b"a\3"),
        (0x82, b"1234"),
        (0x90, b"a"),
        (0x90, b"ab\0\2c"),
    ],
)
def test_malformed_rtp_is_refused(first, rest):
    with pytest.raises(st.FormatError):
        rtp.RtpPacket.from_bytes(raw(first, rest))


@pytest.mark.parametrize("packet", RTCP)
def test_bare_rtcp_is_read_whole_or_not_at_all(packet):
    data = packet.to_bytes()
    assert rtp.read_rtcp(data) == [packet]
    for size in range(1, len(data)):
        with pytest.raises(st.FormatError):
            rtp.read_rtcp(data[:size])
    for words in range(len(data) // 4):  # cut, with a length that agrees
        with suppress(st.FormatError):
            rtp.read_rtcp(data[:2] + words.to_bytes(2) + data[4 : 4 + 4 * words])


def test_compound_rtcp_passes_over_unknown_types():
    assert rtp.read_rtcp(b"\x80\xcf\0\1abcd".join(packet.to_bytes() for packet in RTCP)) == RTCP


def test_rtcp_layout():
    report = "81c90007 00000001 00000007 40fffffd 00011170 0000000c aabbccdd 00010000"
    assert rtp.ReceiverReport(1, (BLOCK,)).to_bytes() == bytes.fromhex(report)
    chunks = rtp.read_rtcp(bytes.fromhex("82ca0005 00000001 01026162 00000000 00000002 01016300"))
    assert chunks == [rtp.SourceDescription(1, {1: b"ab"}), rtp.SourceDescription(2, {1: b"c"})]


@pytest.mark.parametrize(("delta", "size"), [(rtp.sequence_delta, 2**16), (rtp.timestamp_delta, 2**32)])
def test_counters_wrap(delta, size):
    assert [delta(2, size - 1), delta(size - 1, 2), delta(5, 5), delta(size + 7, 5)] == [3, -3, 0, 2]
    assert [delta(size // 2 - 1, 0), delta(size // 2, 0)] == [size // 2 - 1, -size // 2]


def test_jitter_buffer_waits_for_a_gap_until_its_latency():
    buffer = rtp.JitterBuffer(latency=1)
    assert [buffer.push(number, number, 0) for number in (0, 65535, 0)] == [True, True, False]
    assert (buffer.pop(0.9), buffer.pop(1), buffer.deadline) == ([], [(0, 65535), (0, 0)], None)
    buffer.push(1, 1, 2)
    buffer.push(4, 4, 2)
    assert (buffer.pop(2), buffer.deadline, buffer.pop(3)) == ([(0, 1)], 3, [(2, 4)])
    assert not buffer.push(3, 3, 3)
    buffer.push(7, 7, 3)
    assert buffer.flush() == [(2, 7)]


def test_jitter_buffer_is_bounded_by_count():
    buffer = rtp.JitterBuffer(latency=100, capacity=2)
    for number in (1, 3, 5):
        buffer.push(number, number, 0)
    assert buffer.pop(0) == [(0, 1)]


def test_jitter_buffer_can_delay_what_is_in_order():
    buffer = rtp.JitterBuffer(latency=1, delay=0.25)
    buffer.push(1, 1, 0)
    buffer.push(2, 2, 1)
    assert (buffer.pop(1), buffer.deadline, buffer.pop(1.25)) == ([(0, 1)], 1.25, [(0, 2)])


@pytest.mark.parametrize(
    "options", [{"latency": -1}, {"latency": float("nan")}, {"capacity": -1}, {"delay": 9}]
)
def test_jitter_buffer_refuses_bad_settings(options):
    with pytest.raises(ValueError, match="negative"):
        rtp.JitterBuffer(**options)


def test_statistics():
    statistics = rtp.ReceptionStatistics(9, clock_rate=8000)
    for sequence, timestamp, now in [(65534, 2**32 - 1000, 0), (65535, 0, 0.25), (1, 2000, 0.375)]:
        statistics.add(rtp.RtpPacket(96, sequence, timestamp, 9, b""), now)
    assert statistics.jitter == 62.5 + (1000 - 62.5) / 16  # each is 1000 units off
    statistics.add_sender_report(rtp.SenderReport(9, 0x1111_2222_3333_4444, 0, 0, 0), 1)
    assert statistics.report(1.5) == (9, 64, 1, 65537, 121, 0x2222_3333, 32768)
    for _ in range(2):
        statistics.add(rtp.RtpPacket(96, 0, 1000, 9, b""), 2)
    assert statistics.report(2)[1:4] == (0, -1, 65537)


@pytest.mark.parametrize(("first", "mean"), [(False, 5), (True, 2.5)])
def test_report_interval(first, mean, monkeypatch):
    monkeypatch.setattr("streamtag.rtp.statistics.random", random.Random(1))
    intervals = [report_interval(first=first) for _ in range(5000)]
    assert 0.41 * mean < min(intervals) < max(intervals) < 1.232 * mean
    assert sum(intervals) / len(intervals) == pytest.approx(mean, rel=0.01)
