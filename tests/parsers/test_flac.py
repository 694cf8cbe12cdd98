import random
import subprocess

import pytest

import streamtag as st
from streamtag.parsers.crc16 import is_intact
from streamtag.parsers.flac.blocks import Application, Padding, UnknownBlock
from streamtag.parsers.flac.frame_header import frame_samples, intact_lengths
from tests.builders import vorbis_comment
from tests.parsers.lossless import ID3V1, ape_tag, kinds, probe
from tests.support import fixture, of, packets, parse, problems, program, streamtag, titles

FLAC = fixture("tagged.flac")
FRAMES = packets(parse(FLAC))
AUDIO = b"".join(FRAMES)
METADATA = FLAC.removesuffix(AUDIO)
COMMENT = vorbis_comment("TITLE=One", "ARTIST=Two")
PICTURE = b"\0\0\0\3\0\0\0\x09image/png" + bytes(20) + b"\0\0\0\5image"


def block(kind, body, size=None):
    return bytes([kind]) + (len(body) if size is None else size).to_bytes(3) + body


def flac(*blocks):
    return FLAC[:42] + b"".join(blocks) + AUDIO


def test_blocks_from_the_reference_encoder():
    found = probe(FLAC)
    table, padding = found.native.blocks
    assert [point.sample for point in table.points] == [0, 1536, 1792]
    assert table.points[2].offset == len(b"".join(FRAMES[:7]))
    assert padding == Padding(40)
    native = found.tags[1].native
    assert (native.pictures[0].width, native.pictures[0].height, found.pictures[0].mime) == (
        4,
        2,
        "image/png",
    )
    assert native.cue_sheet.tracks[1].isrc == "XXA012600001"
    assert found.chapters == (st.Chapter(None, 0, 0.25), st.Chapter(None, 0.25, 0.5))


def test_application_and_reserved_blocks():
    found = probe(flac(block(2, b"riffdata"), block(0x89, b"?")))
    assert found.native.blocks == (Application("riff", b"data"), UnknownBlock(9, b"?"))


@pytest.mark.parametrize("error", [-20, -1, 1, 30])
@pytest.mark.parametrize("wrong", [0, 1])
def test_lengths_that_disagree_with_the_contents(error, wrong):
    sizes = [len(body) + error * (index == wrong) for index, body in enumerate((COMMENT, PICTURE))]
    events = parse(flac(block(4, COMMENT, sizes[0]), block(0x86, PICTURE, sizes[1])))
    assert (titles(events), packets(events), problems(events)) == (["One"], FRAMES, ["damaged"])
    assert of(st.TagFound, events)[1].pictures[0].data == b"image"


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ([block(0x84, COMMENT + bytes(9))], []),
        ([block(4, COMMENT)], ["damaged"]),
        ([block(0x84, COMMENT.replace(b"\2\0\0\0", b"\xff\xff\0\0"))], ["damaged"]),
        ([block(6, PICTURE[:9]), block(0x84, COMMENT)], ["damaged"]),
        ([block(5, b"short"), block(0x84, COMMENT)], ["damaged"]),
    ],
    ids=["slack", "no last block", "count too high", "bad picture", "bad cue sheet"],
)
def test_a_bad_block_costs_only_itself(blocks, expected):
    events = parse(flac(*blocks))
    assert (titles(events), packets(events), problems(events)) == (["One"], FRAMES, expected)


def test_frames():
    events = parse(FLAC)
    assert of(st.Header, events)[0].config == (FLAC[8:42],)
    assert list(map(frame_samples, FRAMES)) == [256] * 15 + [160]
    assert [packet.position for packet in of(st.Packet, events)] == [n * 256 / 8000 for n in range(16)]


@pytest.mark.parametrize("index", [0, 5, 14, 15])
@pytest.mark.parametrize("place", [0, 1, 2, 4, 50, -1])
def test_damage_costs_one_frame(index, place):
    frames = [bytearray(frame) for frame in FRAMES]
    frames[index][place] ^= 0x14
    data = METADATA + b"".join(frames)
    events = parse(data)
    assert packets(events) == FRAMES[:index] + FRAMES[index + 1 :]
    assert len(problems(events)) == 1
    assert probe(data, verify=True).problems


def test_missing_frames():
    events = parse(METADATA + b"".join(FRAMES[:3] + FRAMES[9:]))
    assert (packets(events), problems(events)) == (FRAMES[:3] + FRAMES[9:], ["lost"])


@pytest.mark.parametrize("ending", [ID3V1, ape_tag(b"End") + ID3V1, bytes(300), b"junk"])
def test_the_last_frame_ends_where_its_crc_says(ending):
    assert packets(parse(FLAC + ending)) == FRAMES


def test_cut_inside_a_frame():
    data = METADATA + b"".join(FRAMES[:4])[:-30]
    events = parse(data)
    assert (packets(events), problems(events)) == (FRAMES[:3], ["truncated"])
    assert kinds(probe(FLAC[:60])) == ["truncated"]


def test_the_folded_crc_agrees_with_the_table():
    data = random.Random(1).randbytes(300_000)
    lengths = list(intact_lengths(data))
    assert lengths
    assert all(is_intact(data[:length]) for length in lengths)
    assert not any(is_intact(data[:length]) for length in range(1, 3000) if length not in lengths)


@pytest.mark.slow
@pytest.mark.parametrize(("channels", "rate", "size"), [(2, 44100, 4096), (1, 12345, 100), (6, 96000, 1000)])
def test_decoding_gives_back_what_was_encoded(tmp_path, channels, rate, size):
    pytest.importorskip("av")
    raw = random.Random(size).randbytes(2 * channels * 20_011)
    options = f"--force-raw-format --endian=little --sign=signed --bps=16 --channels={channels} -b {size}"
    command = [program("flac"), "-sc", "--lax", f"--sample-rate={rate}", *options.split(), "-"]
    encoded = subprocess.run(command, input=raw, capture_output=True, check=True).stdout
    assert probe(encoded).duration == 20_011 / rate
    (tmp_path / "noise.flac").write_bytes(encoded + ID3V1)
    assert streamtag("decode", tmp_path / "noise.flac", "-o", "-", "--raw", "--format", "s16").stdout == raw
