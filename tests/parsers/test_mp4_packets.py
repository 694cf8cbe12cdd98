import random
import re
import struct

import numpy as np
import pytest

import streamtag as st
from tests.builders import id3
from tests.parsers.peers import PICTURE, TONE, demuxed, ffmpeg
from tests.parsers.test_chunking import outcome
from tests.parsers.test_mp4 import audio, box, check_damaged, freeform, m4a, movie, probe, tag
from tests.support import FIXTURES, collect, fixture, of, packets, parse, pieces, problems, titles

WHOLE = fixture("segments/tone.mp4")
INIT, *FRAGMENTS = re.split(rb"(?s)(?=.{4}moof)", WHOLE)
FRAMES = [packets(parse(INIT, fragment)) for fragment in FRAGMENTS]
FRAME = 1024 / 44100
FRAGMENTED = "-frag_duration 300000 -movflags "


def joined(*numbers):
    return [frame for number in numbers for frame in FRAMES[number]]


def emsg(title, time, version=1, scheme=b"https://aomedia.org/emsg/ID3"):
    names, times = scheme + b"\0\0", struct.pack(">IQ8x" if version else ">II8x", 44100, time)
    return box(
        "emsg", bytes([version, 0, 0, 0]), times + names if version else names + times, id3(TIT2=title)
    )


@pytest.mark.slow
@pytest.mark.anyio
@pytest.mark.parametrize(
    "codec",
    [
        *("aac", "alac", "libmp3lame", "libopus", "flac", "libopus -movflags frag_keyframe"),
        *(f"libopus {FRAGMENTED}{flags}" for flags in ("empty_moov", "frag_keyframe", "dash+delay_moov")),
    ],
)
async def test_decoding_is_gapless(codec, tmp_path):
    ffmpeg(f"{TONE} -c:a {codec} -strict -2", path := tmp_path / "a.mp4")
    assert packets(parse(path.read_bytes())) == demuxed(path)
    events = await collect(st.source(path, limits=st.Limits(tail_bytes=100)) | st.decode())
    ours = np.concatenate([block.samples[:, 0] for block in of(st.PcmBlock, events)])
    decoder = "-c:a libopus" * codec.startswith("libopus")
    theirs = np.frombuffer(ffmpeg(decoder, "-i", path, "-f", "f32le", "-"), "<f4")
    assert (len(ours), problems(events)) == (59256, [])
    np.testing.assert_allclose(ours, theirs[: len(ours)], atol=1e-4)


def test_uneven_durations_of_opus_are_not_taken_for_padding(tmp_path):
    jitter = "-bsf:a setts=ts=TS+48*mod(N\\,2)"
    ffmpeg(f"{TONE} -c:a libopus {jitter} {FRAGMENTED}empty_moov", path := tmp_path / "a.mp4")
    found = of(st.Packet, parse(path.read_bytes()))[:-1]
    assert len({packet.duration for packet in found[1:]}) > 1
    assert not any(packet.trim_end for packet in found)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "-movflags faststart",
        PICTURE,
        f"{PICTURE} -movflags faststart",
        FRAGMENTED + "frag_keyframe",
        FRAGMENTED + "empty_moov",
        FRAGMENTED + "dash+delay_moov+global_sidx",
        f"{PICTURE} {FRAGMENTED}empty_moov+omit_tfhd_offset",
        f"{PICTURE} {FRAGMENTED}empty_moov+separate_moof",
        f"{PICTURE} {FRAGMENTED}cmaf -frag_interleave 2",
        "-f ismv -frag_duration 300000",
    ],
)
def test_layouts(options, tmp_path):
    ffmpeg(f"{TONE} {options}", path := tmp_path / "a.mp4")
    events, position = outcome([data := path.read_bytes()])
    assert (packets(events), problems(events)) == (demuxed(path), [])
    assert position == pytest.approx(1.26, abs=0.07)
    assert probe(data).duration == pytest.approx(position, abs=FRAME)
    if "frag" in options:
        assert outcome([data], packets=False)[1] == pytest.approx(position, abs=0.001)


@pytest.mark.anyio
@pytest.mark.parametrize(
    "name", ["nero.m4a", "track-first.m4a", "track-last.m4a", "video.mov", "fragments.mp4"]
)
async def test_a_file_gives_what_a_pipe_does(name):
    events = await collect(st.source(path := FIXTURES / "mp4" / name, name=""))
    assert events == parse(path.read_bytes())
    assert (packets(events), problems(events)) == (demuxed(path), [])


def test_too_many_boxes_before_the_tables_are_reported():
    data = fixture("mp4/nero.m4a")
    end = int.from_bytes(data[:4])
    events = parse(data[:end] + b"\0\0\0\x08mdat" * 65_536 + data[end:])
    assert problems(events)[0] == "limit"


def test_a_pipe_keeps_only_so_much_before_the_tables():
    data, limits = fixture("mp4/nero.m4a"), st.Limits(tail_bytes=20)
    with pytest.raises(st.LimitError, match="-movflags faststart"):
        parse(data, limits=limits)
    assert titles(parse(data, limits=limits, packets=False)) == ["Tïtle"]


@pytest.mark.parametrize(
    ("before", "after", "trims"),
    [
        (b"", tag(freeform(b"iTunSMPB", b" 0 00000840 0 %016X" % 80000)), [(2112, 0), (0, 6088)]),
        (box("edts", box("elst", struct.pack(">QIi4x", 1, 500, 100))), b"", [(100, 21950), (0, 44100)]),
    ],
)
@pytest.mark.parametrize(
    "sizes", [box("stsz", struct.pack(">4xII", 3, 2)), box("stz2", struct.pack(">4xIIB", 4, 2, 0x33))]
)
def test_trimming(before, after, trims, sizes):
    times, chunks = (
        box("stts", struct.pack(">QII", 1, 2, 44100)),
        box("stsc", struct.pack(">QIII", 1, 1, 2, 1)),
    )
    track = audio(times, chunks, sizes, box("stco", struct.pack(">QI", 1, 24)), before=before)
    events = parse(m4a(box("mdat", b"onetwo"), movie(track, after)))
    assert (packets(events), problems(events)) == ([b"one", b"two"], [])
    assert [(each.trim_start, each.trim_end) for each in of(st.Packet, events)] == trims


def test_segments_in_any_order_with_their_header_repeated():
    events = st.StreamParser().feed(
        INIT + FRAGMENTS[2] + box("styp", b"msdh", bytes(4)) + FRAGMENTS[2] + INIT + FRAGMENTS[0]
    )
    assert (packets(events), problems(events), len(of(st.Header, events))) == (joined(2, 2, 0), [], 1)
    assert of(st.Packet, events)[-1].position == pytest.approx(FRAME * (len(joined(2, 2, 0)) - 1))


def test_another_header_and_offsets_that_count_from_the_start_of_a_file():
    other = fixture("mp4/fragments.mp4")
    events = parse(WHOLE.replace(b"\x12\x08", b"\x12\x10", 1), other, other[other.index(b"moof") - 4 :])
    assert (packets(events), problems(events)) == (joined(0, 1, 2, 3) + 2 * packets(parse(other)), [])
    assert [header.channels for header in of(st.Header, events)] == [2, 1]


@pytest.mark.parametrize("wanted", [True, False])
@pytest.mark.parametrize(
    ("message", "frames"),
    [
        (emsg("A", 7 * 1024), 7),
        (emsg("A", 12 * 1024) * 2, 12),
        (emsg("A", 2 * 1024, version=0), 7),
        (emsg("A", 0, scheme=b"https://developer.apple.com/streaming/emsg-id3"), 5),
        (emsg("A", 1 << 50), 5),
        (emsg("B", 0, scheme=b"urn:scte:scte35:2013:bin") + emsg("A", 0), 5),
    ],
    ids=range(6),
)
def test_a_message_comes_at_its_time(message, frames, wanted):
    events = st.StreamParser(packets=wanted).feed(INIT + FRAGMENTS[0] + message + b"".join(FRAGMENTS[1:]))
    (found,) = of(st.TagFound, events)[len(of(st.TagFound, parse(INIT))) :]
    assert (titles(events), problems(events), found.position) == (["A"], [], pytest.approx(frames * FRAME))
    assert len(packets(events[: events.index(found)])) == frames * wanted


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:50],
        lambda data: data[:-200],
        lambda data: data[30:],
        lambda data: b"\0\x10" + data[2:],
        lambda data: b"\x7f" + data[1:],
        lambda data: data.replace(b"moof", b"mXof"),
        lambda data: data.replace(b"tfhd", b"free"),
        lambda data: data.replace(b"trun", b"free"),
        lambda data: data[: data.index(b"mdat") - 4],
        lambda data: data[: (at := data.index(b"mdat") - 4)] + b"\x7f" + data[at + 1 :],
        lambda data: random.Random(1).randbytes(5000),
    ],
)
def test_a_damaged_fragment_costs_only_itself(damage):
    data = INIT + FRAGMENTS[0] + damage(FRAGMENTS[1]) + FRAGMENTS[2] + FRAGMENTS[3]
    events, _ = expected = outcome([data])
    assert problems(events)
    assert any(packets(events) == joined(0) + FRAMES[1][:count] + joined(2, 3) for count in range(6))
    assert outcome(pieces(data, 1)) == expected


def test_encrypted(tmp_path):
    keys = f"-encryption_scheme cenc-aes-ctr -encryption_key {'0' * 32} -encryption_kid {'0' * 32}"
    ffmpeg(f"{TONE} {keys}", path := tmp_path / "a.mp4")
    with pytest.raises(st.FormatError, match="encrypted"):
        parse(path.read_bytes())
    assert probe(path.read_bytes()).native.encrypted


def test_cut_and_mutated():
    check_damaged(INIT + emsg("A", 9000) + FRAGMENTS[0] + INIT + emsg("B", 0, 0) + FRAGMENTS[1], 6)


def test_a_table_of_durations_that_ends_too_soon(tmp_path):
    ffmpeg(f"{TONE} -c:a aac", path := tmp_path / "a.m4a")
    data = bytearray(whole := path.read_bytes())
    struct.pack_into(">II", data, data.rindex(b"stts") + 8, 1, 3)
    assert packets(parse(bytes(data))) == packets(parse(whole))
    assert probe(bytes(data)).duration == pytest.approx(1.2345, abs=0.03)
