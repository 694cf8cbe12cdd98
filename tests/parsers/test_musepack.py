import re

import pytest

import streamtag as st
from streamtag.parsers.musepack.packets import MusepackSeekTable, UnknownPacket
from tests.parsers.lossless import ape_tag, kinds, musepack_sv7, probe
from tests.support import fixture, of, packets, parse, problems, titles

MPC = fixture("chapters.mpc")
AUDIO = packets(parse(MPC))
# Each audio packet here has a size of two bytes.
STARTS = [MPC.index(payload) - 4 for payload in AUDIO]
STREAM_HEADER = MPC[4 : 4 + MPC[6]]


def packet(key, payload):
    return key + bytes([len(payload) + 3]) + payload


def inserted(extra, index=2):
    return MPC[: STARTS[index]] + extra + MPC[STARTS[index] :]


def test_packets_are_trimmed_to_the_sample():
    found = of(st.Packet, parse(MPC))
    assert [round(each.duration * 44100) for each in found] == [4608 - 481, 4608, 4608, 4608, 4608, 3901]
    assert (found[0].trim_start, found[-1].trim_end) == (481, 707)


def test_seek_table_points_at_the_audio():
    (table,) = [
        tag.native for tag in of(st.TagFound, parse(MPC)) if isinstance(tag.native, MusepackSeekTable)
    ]
    assert (table.distance, list(table.offsets)) == (1, STARTS)


@pytest.mark.parametrize("verify", [False, True])
@pytest.mark.parametrize("data", [MPC, MPC.replace(b"SO", b"XX", 1)], ids=["offset", "no offset"])
def test_chapters_gain_and_encoder(data, verify):
    found = probe(data, verify=verify)
    assert found.chapters == (st.Chapter("One", 0, 0.5), st.Chapter("Two", 0.5, pytest.approx(0.6)))
    assert next(tag for tag in found.tags if tag.chapters).native.chapters[1].tag.fields["artist"] == (
        "Guest",
    )
    assert found.fields["title"] == ("Tone",)
    assert float(found.fields["replaygain_track_peak"][0]) == pytest.approx(0.3, abs=0.01)
    assert re.fullmatch(r"-2\.\d\d dB", found.fields["replaygain_album_gain"][0])
    assert found.native.encoder.profile == 8


def test_wrong_header_crc():
    found = probe(MPC[:7] + bytes(4) + MPC[11:])
    assert (found.duration, kinds(found)) == (0.6, ["damaged"])


def test_joining_at_a_stream_header():
    data = inserted(STREAM_HEADER)[STARTS[1] + 50 :]
    events = parse(data)
    assert (packets(events), problems(events)) == (AUDIO[2:], [])
    assert of(st.Header, events)[0].duration is None
    assert probe(data).duration == pytest.approx((4 * 4608 - 481) / 44100)


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        (STREAM_HEADER, []),
        (packet(b"ZZ", b"unknown"), []),
        (ape_tag(b"Live"), ["Live"]),
        (packet(b"CT", bytes(5) + ape_tag(b"Live")[8:-32]), ["Live"]),
        (packet(b"CT", bytes(5) + ape_tag(b"Live")[32:].replace(b"APETAGEX", b"")), ["Live"]),
    ],
    ids=["header", "unknown", "tag", "chapter", "chapter with a footer"],
)
def test_between_audio_packets(extra, expected):
    events = parse(inserted(extra))
    assert (titles(events), packets(events), problems(events)) == ([*expected, "Tone"], AUDIO, [])
    assert len(of(st.Header, events)) == 1


def test_unknown_packets_are_kept_with_the_header():
    assert probe(inserted(packet(b"ZZ", b"?"), 0)).native.unknown == (UnknownPacket("ZZ", b"?"),)


def test_one_file_after_another():
    events = parse(MPC * 2)
    assert [header.position for header in of(st.Header, events)] == [0, 0.6]
    assert (titles(events), packets(events), problems(events)) == (["Tone"] * 2, AUDIO * 2, [])


@pytest.mark.parametrize(
    ("place", "removed", "added"), [(0, 1, b"?"), (2, 1, b"\x8f"), (2, 1, b"\xff"), (40, 99, b"")]
)
def test_damage_costs_one_packet(place, removed, added):
    at = STARTS[2] + place
    events = parse(MPC[:at] + added + MPC[at + removed :])
    assert (packets(events), problems(events)) == (AUDIO[:2] + AUDIO[3:], ["damaged"])


def test_cut_short():
    events = parse(MPC[: STARTS[3] + 20])
    assert (packets(events), problems(events)) == (AUDIO[:3], ["truncated"])


def test_sv7_from_before_gapless_encoding():
    found = probe(musepack_sv7(ending=0))
    assert found.duration == (11520 - 481) / 48000
    assert found.fields == {"replaygain_track_gain": ("-3.25 dB",), "replaygain_track_peak": ("0.500000",)}


def gapless(last):
    return 1 << 31 | last << 20


@pytest.mark.parametrize("ending", [0, *map(gapless, (0, 1, 671, 672, 1152))])
@pytest.mark.parametrize("frames", [3, 500])
def test_sv7_is_walked_to_the_stated_length(ending, frames):
    data = musepack_sv7(ending, frames) + ape_tag(b"Seven")
    stated, verified = probe(data), probe(data, verify=True)
    assert (verified.duration, verified.bitrate) == (stated.duration, stated.bitrate)
    assert stated.problems == verified.problems == ()


@pytest.mark.parametrize("ending", [gapless(100), gapless(1000)])
@pytest.mark.parametrize("frames", [20, 1000])
def test_sv7_cut_short(ending, frames):
    whole = musepack_sv7(ending, frames)
    data = whole[: len(whole) // 2] + ape_tag(b"Seven")
    stated, verified = probe(data), probe(data, verify=True)
    assert (kinds(stated), kinds(verified), verified.fields["title"]) == (["truncated"],) * 2 + (("Seven",),)
    assert verified.duration == pytest.approx(stated.duration / 2, rel=0.15)


def test_sv7_goes_on_after_damage():
    whole = musepack_sv7(frames=40)
    events = parse(whole[:1000] + b"\xff" * 100 + whole[1100:])
    assert (packets(events)[-20:], problems(events)) == (packets(parse(whole))[-20:], ["damaged"])
