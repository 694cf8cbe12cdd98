"""Crowds of false sync words cost none of the audio around them."""

import io
import random

import pytest

import streamtag as st
from streamtag.parsers.flac.frame_header import crc8
from tests.builders import id3, ogg_bytes, ogg_link
from tests.support import Pipe, fixture, of, packets, parse, pieces, problems, titles

MP3, AAC, OGG, FLAC = map(fixture, ("cbr.mp3", "stereo.aac", "paged.ogg", "tagged.flac"))
SILENT_AAC = bytes.fromhex("fff1508001bffc211004608c1c") * 900
RANDOM = random.Random(1)
FLAC_HEADERS = [FLAC[FLAC.index(b"\xff\xf8") :][:4] + bytes([number]) for number in range(20, 128)]
FRAMED = {
    "mpeg": (MP3, b"\xff\xfb\x94\x00\x00"),
    "free format": (MP3, b"".join(b"\xff\xfb\x00" + bytes(RANDOM.randrange(3)) for _ in range(9000))),
    "adts": (AAC, b"\xff\xf1"),
    "adts silence": (SILENT_AAC, b"\xff\xf1"),
    "flac syncs": (FLAC, b"\xff\xf8\xc9\x08\x09"),
    "flac headers": (FLAC, b"".join(header + bytes([crc8(header)]) for header in FLAC_HEADERS)),
}
FALSE_PAGES = {
    "patterns": b"OggS\0\0",
    "overlapping": b"OggS\0\0" + b"\xff" * 26,
    "largest": b"OggS\0\0" + b"\xff" * 276,
}


def crowd(unit, size=30_000):
    return (unit * (size // len(unit) + 1))[:size]


@pytest.mark.parametrize(("audio", "unit"), FRAMED.values(), ids=FRAMED)
@pytest.mark.parametrize("size", [30_000, 31_111, 300_000])
def test_between_frames(audio, unit, size):
    frames = packets(parse(audio))
    at = audio.index(frames[0]) + sum(map(len, frames[:8]))
    data = audio[:at] + crowd(unit, size) + b"junk" * 3 + audio[at:]
    events = parse(data)
    assert packets(events) == frames
    assert 0 < len(problems(events)) < 12
    assert parse(*pieces(data, 61)) == events


@pytest.mark.parametrize("unit", [b"\xff\xf1", b"\xff\xfb\x94\x00\x00", *FALSE_PAGES.values()])
@pytest.mark.parametrize(
    "audio", [id3(TIT2="One") + MP3, ogg_bytes(ogg_link("TITLE=One"))], ids=["mp3", "ogg"]
)
def test_at_the_start(audio, unit):
    events = parse(crowd(unit) + audio)
    assert (titles(events), packets(events), problems(events)) == (
        ["One"],
        packets(parse(audio)),
        ["damaged"],
    )


@pytest.mark.parametrize("unit", FALSE_PAGES.values(), ids=FALSE_PAGES)
def test_after_every_page(unit):
    data = b"".join(b"OggS" + page + crowd(unit, 9000) for page in OGG.split(b"OggS")[1:])
    events = parse(data)
    assert of(st.Packet, events) == of(st.Packet, parse(OGG))
    assert parse(*pieces(data, 61)) == events
    assert st.probe_file(Pipe(data)).duration == st.probe_file(io.BytesIO(OGG)).duration


def test_a_page_may_hold_capture_patterns():
    data = ogg_bytes(ogg_link("TITLE=One", "X=" + "OggS\0\0" * 100))
    assert (titles(parse(data)), problems(parse(data))) == (["One"], [])


@pytest.mark.parametrize(
    ("opening", "reason"),
    [(b"\1" * 4000, "unknown format"), (b"\x7fELF\2\1", "a program")],
    ids=["data", "elf"],
)
def test_a_table_of_negative_numbers_is_not_layer_1(opening, reason):
    with pytest.raises(st.FormatError, match=reason):
        parse(opening + (b"\xff\xff\x25" + b"\1" * 13) * 500)


def test_layer_1_can_be_joined_in_mid_frame():
    frames = [b"\xff\xff\xc4\x00" + bytes([number]) * 380 for number in range(9)]
    assert packets(parse(b"".join(frames)[10:])) == frames[1:]
