import io
import struct

import pytest

import streamtag as st
from streamtag.parsers.output import ParserSettings
from streamtag.probing.prober import ProbeOptions, Prober
from tests.builders import id3
from tests.parsers.peers import PICTURE, TONE, demuxed, ffmpeg
from tests.parsers.test_mp4 import check_damaged, probe
from tests.support import fixture, of, packets, parse, pieces, problems, titles

TS, AAC = fixture("segments/tone.ts"), fixture("stereo.aac")
FRAMES, TS_FRAMES = packets(parse(AAC)), packets(parse(TS))
AUDIO, TAGS, PMT = 0x100, 0x101, 0x1000
ONE, TWO = id3(TIT2="One", TALB="x" * 600), id3(TIT2="Two")


def carried(pid, data, first=0):
    result = b""
    for count, part in enumerate(pieces(data, 184)):
        gap = 184 - len(part)
        stuffing = bytes([max(0, gap - 1), 0]).ljust(gap, b"\xff")[:gap]
        control = (0x30 if gap else 0x10) | (first + count) % 16
        result += struct.pack(">BHB", 0x47, pid | 0x4000 * (count == 0), control) + stuffing + part
    return result


def table(pid, kind, body, number=1):
    section = struct.pack(">BHHBxx", kind, 0xB009 + len(body), number, 0xC1) + body
    crc = 0xFFFFFFFF
    for byte in section:
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1 ^ 0x04C11DB7 * (crc >> 31)) & 0xFFFFFFFF
    return carried(pid, b"\0" + section + crc.to_bytes(4))


def entry(kind, pid, descriptors=b""):
    return struct.pack(">BHH", kind, 0xE000 | pid, 0xF000 | len(descriptors)) + descriptors


def tables(*entries):
    streams = b"".join(entries or (entry(0x0F, AUDIO), entry(0x15, TAGS)))
    return table(0, 0, struct.pack(">HH", 1, PMT)) + table(PMT, 2, b"\xe1\0\xf0\0" + streams)


def pes(pid, data, stream_id=0xBD):
    return carried(pid, struct.pack(">3sBHBxx", b"\0\0\1", stream_id, 3 + len(data), 0x84) + data)


def timed(pid, data, seconds):
    time = round(90_000 * seconds) % (1 << 33)
    stamp = 0x21 << 32 | (time >> 30) << 33 | (time >> 15 & 0x7FFF) << 17 | 1 << 16 | (time & 0x7FFF) << 1 | 1
    opening = struct.pack(">3sBHBBB", b"\0\0\1", 0xBD, 8 + len(data), 0x84, 0x80, 5)
    return carried(pid, opening + stamp.to_bytes(5) + data)


def cell(data):
    return struct.pack(">xxBH", 0xDF, len(data)) + data


@pytest.mark.parametrize(
    ("options", "codec"),
    [
        ("-c:a aac", "aac"),
        ("-c:a libmp3lame", "mp3"),
        (f"{PICTURE} -c:a mp2", "mp2"),
        ("-c:a aac -muxrate 400k", "aac"),
        ("-c:a aac -mpegts_m2ts_mode 1", "aac"),
        (f"{PICTURE} -c:a mp2 -metadata:s:a language=eng -mpegts_m2ts_mode 1", "mp2"),
    ],
)
def test_what_ffmpeg_writes(options, codec, tmp_path):
    ffmpeg(f"{TONE} {options}", path := tmp_path / "a.ts")
    events, found = parse(path.read_bytes()), probe(path.read_bytes())
    assert (packets(events), problems(events)) == (demuxed(path), [])
    assert (found.container, found.codec, found.sample_rate, found.channels) == ("mpegts", codec, 48000, 1)
    assert found.duration == pytest.approx(1.26, abs=0.02)


@pytest.mark.parametrize(("before", "after"), [(4, 0), (0, 16)])
def test_longer_packets(before, after):
    events = parse(*(bytes(before) + packet + bytes(after) for packet in pieces(TS, 188)))
    assert (packets(events), problems(events)) == (TS_FRAMES, [])


def test_a_remote_probe_reads_only_the_ends():
    data = ffmpeg("-f lavfi -i sine=r=48000:d=30 -c:a mp2 -output_ts_offset 95430 -f mpegts -")
    prober, size = (
        Prober(ProbeOptions(ParserSettings("", None, st.Limits()), False, ()), len(data), is_remote=True),
        0,
    )
    while not prober.done:
        prober.feed(chunk := data[prober.offset : prober.offset + max(prober.needed, 1 << 16)])
        size += len(chunk)
    assert size < 256 << 10
    assert prober.summary().duration == pytest.approx(st.probe_file(io.BytesIO(data)).duration)


@pytest.mark.parametrize("size", [50, 184, 1000])
def test_frames_straddle_segments_whose_counters_restart(size):
    events = parse(*(tables() + pes(AUDIO, part) for part in pieces(AAC, size)))
    assert (packets(events), problems(events), len(of(st.Header, events))) == (FRAMES, [], 1)


@pytest.mark.parametrize("data", [TS * 2, b"".join(2 * part for part in pieces(TS * 2, 188))])
def test_a_repeated_segment_plays_again_but_a_repeated_packet_does_not(data):
    events = parse(data)
    assert (packets(events), problems(events)) == (TS_FRAMES * 2, [])


@pytest.mark.parametrize("start", [1, 188, 300, 3 * 188])
def test_joining_keeps_the_audio_before_the_tables(start):
    events = parse(TS[start:], TS)
    assert (packets(events), problems(events)) == (TS_FRAMES * 2, [])


@pytest.mark.parametrize(
    "data",
    [
        pes(TAGS, ONE) + pes(TAGS, TWO),
        pes(TAGS, ONE + bytes(3) + TWO),
        pes(TAGS, ONE[:300]) + pes(TAGS, ONE[300:] + TWO),
        pes(TAGS, cell(ONE) + cell(TWO), 0xFC),
        pes(TAGS, cell(ONE + TWO)),
        pes(TAGS, cell(ONE[:300]), 0xFC) + pes(TAGS, cell(ONE[300:]) + cell(TWO), 0xFC),
        pes(TAGS, b"\x06\x0e\x2b\x34" * 99) + pes(TAGS, ONE + TWO, 0xFC),
    ],
    ids=range(7),
)
@pytest.mark.parametrize(
    "stream", [entry(0x15, TAGS), entry(6, TAGS, b"\5\4ID3 " + b"\x80\x62".ljust(100) * 3)]
)
def test_timed_id3_comes_as_soon_as_it_is_whole(data, stream):
    events = st.StreamParser().feed(tables(entry(0x0F, AUDIO), stream) + pes(AUDIO, AAC) + data)
    assert (titles(events), problems(events)) == (["One", "Two"], [])
    assert of(st.TagFound, events)[0].position > 0


@pytest.mark.parametrize("origin", [10, -0.3], ids=["plain", "clock wraps"])
@pytest.mark.parametrize(
    ("segment", "frame", "expected"),
    [(0, 0, 0), (0, 5, 5), (1, 8, 8), (1, 20, 20), (0, 30, 24), (1, 2, 7), (1, 5000, 7)],
)
def test_timed_id3_stands_at_its_time(origin, segment, frame, expected):
    step = of(st.Packet, parse(AAC))[0].duration
    audio = [timed(AUDIO, b"".join(FRAMES[at : at + 8]), origin + at * step) for at in (0, 8, 16)]
    audio[segment] = timed(TAGS, TWO, origin + frame * step) + audio[segment]
    events = parse(*(tables() + part for part in audio))
    (tag,) = of(st.TagFound, events)
    assert len(packets(events[: events.index(tag)])) == expected
    assert tag.position == pytest.approx(expected * step)


def test_a_new_table_moves_the_audio():
    mp3 = packets(parse(fixture("cbr.mp3")))
    events = parse(tables(), pes(AUDIO, AAC), tables(entry(3, 0x200)), pes(0x200, b"".join(mp3)))
    assert (packets(events), problems(events)) == (FRAMES + mp3, [])
    assert [header.codec for header in of(st.Header, events)] == ["aac", "mp3"]


@pytest.mark.parametrize(
    ("stream", "name"),
    [
        (entry(0x11, AUDIO), "LATM"),
        (entry(0x81, AUDIO), "AC-3"),
        (entry(6, AUDIO, b"\x6a\0"), "AC-3"),
        (entry(0xCF, AUDIO), "SAMPLE-AES"),
        (entry(0x1B, AUDIO), "no audio"),
    ],
)
def test_other_audio_is_named(stream, name):
    with pytest.raises(st.FormatError, match=name):
        parse(tables(stream), pes(AUDIO, AAC))
    events = parse(tables(stream, entry(0x15, TAGS)), pes(TAGS, ONE))
    assert name in of(st.Problem, events)[0].message
    assert titles(events) == ["One"]


def test_scrambled_audio():
    scrambled = (part[:3] + bytes([part[3] | 0x80]) + part[4:] for part in pieces(pes(AUDIO, AAC), 188))
    with pytest.raises(st.FormatError, match="encrypted"):
        parse(tables(), *scrambled)


@pytest.mark.parametrize(
    "damage",
    [
        lambda packet: b"",
        lambda packet: packet[:100],
        lambda packet: packet + bytes(77),
        lambda packet: b"\0" + packet[1:],
        lambda packet: b"\x47\x81" + packet[2:],
    ],
)
def test_damage_costs_only_its_frames(damage):
    parts = pieces(tables() + pes(AUDIO, AAC), 188)
    events = parse(*parts[:12], damage(parts[12]), *parts[13:], tables(), pes(TAGS, TWO))
    assert (set(problems(events)), titles(events)) == ({"damaged"}, ["Two"])
    assert sum(frame in packets(events) for frame in FRAMES) >= len(FRAMES) - 4


def test_a_table_that_fails_its_checksum_is_not_followed():
    bad = tables(entry(0x0F, 0x200))[:-1] + b"?"
    events = parse(tables(), bad, pes(AUDIO, AAC))
    assert (packets(events), problems(events)) == (FRAMES, ["damaged"])


@pytest.mark.parametrize(
    "data", [TS, tables() + pes(TAGS, cell(ONE), 0xFC) + pes(AUDIO, AAC[:900])], ids=range(2)
)
def test_cut_and_mutated(data):
    check_damaged(data, 6)
