import json
import random
import subprocess

import pytest

import streamtag as st
from tests.builders import id3, id3_frame, id3_tag
from tests.support import FIXTURES, fixture, of, packets, parse, problems, program, titles

MP3, AAC = fixture("cbr.mp3"), fixture("stereo.aac")
both_kinds = pytest.mark.parametrize("frames", [packets(parse(MP3)), packets(parse(AAC))], ids=["mp3", "aac"])


def formats(events):
    return [(header.codec, header.sample_rate, header.channels) for header in of(st.Header, events)]


@pytest.mark.parametrize(
    "name", ["cbr.mp3", "vbr.mp3", "mpeg2-crc.mp3", "mpeg25.mp3", "layer2.mp2", "stereo.aac", "quad.aac"]
)
def test_frames_are_those_that_ffprobe_finds(name):
    command = [
        program("ffprobe"),
        "-v",
        "error",
        "-show_packets",
        "-show_streams",
        "-of",
        "json",
        FIXTURES / name,
    ]
    found = json.loads(subprocess.check_output(command))
    stream = found["streams"][0]
    events = parse(fixture(name))
    assert formats(events) == [(stream["codec_name"], int(stream["sample_rate"]), stream["channels"])]
    assert list(map(len, packets(events))) == [int(packet["size"]) for packet in found["packets"]]
    durations = [float(packet["duration_time"]) for packet in found["packets"]]
    audio, rate = of(st.Packet, events), int(stream["sample_rate"])
    untrimmed = [packet.duration + (packet.trim_start + packet.trim_end) / rate for packet in audio]
    assert untrimmed == pytest.approx(durations, abs=1e-6)
    assert audio[-1].position == pytest.approx(sum(packet.duration for packet in audio[:-1]))
    assert problems(events) == []


@pytest.mark.parametrize(
    ("name", "bitrate"), [("cbr.mp3", 64000), ("free.mp3", 100000), ("stereo.aac", None)]
)
def test_stated_bitrate(name, bitrate):
    assert of(st.Header, parse(fixture(name)))[0].bitrate == bitrate


def test_variable_bitrate_is_the_average():
    events = parse(fixture("vbr.mp3"))
    seconds = len(packets(events)) * 1152 / 44100
    assert of(st.Header, events)[0].bitrate == round(8 * len(b"".join(packets(events))) / seconds)


def test_free_format():
    frames = packets(parse(fixture("free.mp3")))
    assert b"".join(frames) == fixture("free.mp3")
    assert set(map(len, frames)) == {326, 327}


@pytest.mark.parametrize(
    ("header", "size", "rate"), [(b"\xff\xff\xc2\0", 420, 44100), (b"\xff\xf7\x18\0", 96, 16000)]
)
def test_layer_one(header, size, rate):
    events = parse(header.ljust(size, b"\0") * 6)
    assert formats(events) == [("mp1", rate, 2)]
    assert [(len(packet.data), packet.duration) for packet in of(st.Packet, events)] == [
        (size, 384 / rate)
    ] * 6


def test_aac_configuration():
    assert of(st.Header, parse(AAC))[0].config == (b"\x12\x10",)


@both_kinds
def test_joining_in_mid_frame_is_no_damage(frames):
    events = parse(b"".join(frames)[50:])
    assert (packets(events), problems(events)) == (frames[1:], [])


@both_kinds
@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("tag", [b"", id3(TIT2="One")])
def test_a_very_short_file(frames, count, tag):
    assert packets(parse(tag, *frames[:count])) == frames[:count]


def test_a_table_in_a_picture_is_not_free_format_audio():
    table = b"\xff\xff\0".ljust(24, b"\1") * 8
    cut = id3_tag(id3_frame("APIC", table + bytes(9000)))[:1000]
    assert formats(parse(cut, MP3)) == [("mp3", 44100, 2)]


@both_kinds
def test_false_syncs_before_the_audio(frames):
    events = parse((frames[0][:7] + b"more junk!") * 500, *frames)
    assert (packets(events), problems(events), len(formats(events))) == (frames, ["damaged"], 1)


@both_kinds
@pytest.mark.parametrize("index", [1, 2, 3, 30])
def test_junk_between_frames_costs_nothing(frames, index):
    events = parse(*frames[:index], random.Random(1).randbytes(3000), *frames[index:])
    assert packets(events) == frames
    assert [problem.offset for problem in of(st.Problem, events)] == [len(b"".join(frames[:index]))]


@both_kinds
@pytest.mark.parametrize("index", [0, 1, 2, 30, -2])
@pytest.mark.parametrize(
    "damage", [lambda frame: frame[:-40], lambda frame: b"\0" + frame[1:]], ids=["cut", "no sync"]
)
def test_damage_costs_one_frame(frames, index, damage):
    events = parse(*frames[:index], damage(frames[index]), *frames[index + 1 :])
    assert packets(events) == frames[:index] + frames[index + 1 :]
    assert problems(events) == ["damaged"] or index == 0


@both_kinds
@pytest.mark.parametrize("kept", [2, 10])
def test_the_end_inside_a_frame(frames, kept):
    events = parse(*frames[:-1], frames[-1][:kept])
    assert (packets(events), problems(events)) == (frames[:-1], ["truncated"])


def test_format_changes():
    events = parse(MP3, fixture("mpeg2-crc.mp3"), AAC, fixture("free.mp3"), MP3)
    assert formats(events) == [("mp3", 44100, 2), ("mp3", 22050, 1), ("aac", 44100, 2), ("mp3", 44100, 2)]
    assert problems(events) == []
    last = of(st.Packet, events)[-1]
    assert last.position == pytest.approx(sum(packet.duration for packet in of(st.Packet, events)[:-1]))


@both_kinds
@pytest.mark.parametrize("wanted", [True, False])
def test_tags_between_frames(frames, wanted):
    events = parse(
        id3(TIT2="One"),
        id3(TIT2="Two"),
        *frames[:1],
        id3(TIT2="Three"),
        *frames[1:],
        id3(TIT2="Four"),
        packets=wanted,
    )
    assert titles(events) == ["One", "Two", "Three", "Four"]
    frame = of(st.Packet, parse(*frames))[0].duration
    assert [tag.position for tag in of(st.TagFound, events)] == pytest.approx(
        [0, 0, frame, len(frames) * frame]
    )
    assert (packets(events), problems(events)) == (frames if wanted else [], [])


def test_joined_files_give_neither_trailers_nor_info_frames_as_audio():
    ape = b"APETAGEX\xd0\x07\0\0" + (32 + 20).to_bytes(4, "little") + b"\1\0\0\0\0\0\0\xa0" + bytes(8)
    trailers = (
        ape
        + b"\x0a"
        + bytes(7)
        + b"A\0"
        + bytes(42)
        + b"LYRICSBEGINLYR00002la000021LYRICS200"
        + b"TAG"
        + b"\xff" * 125
    )
    events = parse(*[id3(TIT2="One"), bytes(100), fixture("vbr.mp3"), trailers] * 2)
    assert (packets(events), problems(events)) == (packets(parse(fixture("vbr.mp3"))) * 2, [])


def test_a_cut_tag_does_not_take_the_audio_with_it():
    cut = id3_tag(id3_frame("TIT2", "One") + id3_frame("TALB", "x" * 100) + bytes(3000))[:26]
    events = parse(MP3, cut, MP3)
    assert (titles(events), b"".join(packets(events)), problems(events)) == (["One"], MP3 * 2, ["damaged"])


def test_a_tag_over_the_limit_is_passed_over():
    events = parse(id3(TIT2="x" * 2000), MP3, limits=st.Limits(tag_bytes=1000))
    assert (titles(events), b"".join(packets(events)), problems(events)) == ([], MP3, ["limit"])
