import random

import pytest

import streamtag as st
from tests.builders import icy_body, id3, ogg_bytes, ogg_link, stream_title
from tests.support import fixture, of, packets, parse, problems, titles

MP3 = fixture("cbr.mp3")
TITLES = [f"Artist - Song {number}" for number in range(8)]
BODY = icy_body(TITLES)
THIRD_BLOCK = BODY.index(stream_title(TITLES[2]))


@pytest.mark.parametrize("metaint", [1, 64, 1000, 524288])
def test_audio_and_titles_come_apart(metaint):
    audio = MP3 * (1 + 2 * metaint // len(MP3))
    events = parse(icy_body(TITLES[:2], metaint, audio), icy_metaint=metaint)
    assert (titles(events), b"".join(packets(events)), problems(events)) == (TITLES[:2], audio, [])


@pytest.mark.parametrize("wanted", [True, False])
def test_a_title_comes_with_the_last_byte_of_its_block(wanted):
    parser = st.StreamParser(icy_metaint=1000, packets=wanted)
    end = BODY.index(stream_title(TITLES[7])) + 32
    assert titles(parser.feed(BODY[: end - 1])) == TITLES[:7]
    assert titles(parser.feed(BODY[end - 1 : end])) == TITLES[7:]


def test_without_packets_nothing_is_needed_before_the_next_block():
    parser = st.StreamParser(icy_metaint=16000, packets=False)
    parser.feed(icy_body([], 16000, MP3 * 3)[:16101])
    assert parser.needed == 15901


@pytest.mark.parametrize("name", ["cbr.mp3", "vbr.mp3", "stereo.aac"])
def test_positions_without_packets_are_close(name):
    body = icy_body(
        [f"Song {number}" for number in range(60)], 16000, b"".join(packets(parse(fixture(name)))) * 80
    )
    exact, estimated = (
        [tag.position for tag in of(st.TagFound, parse(body, icy_metaint=16000, packets=wanted))]
        for wanted in (True, False)
    )
    assert estimated == pytest.approx(exact, rel=0.002 if name == "cbr.mp3" else 0.15, abs=0.1)
    assert estimated == sorted(estimated)


def test_without_packets_tags_and_format_changes_are_still_seen():
    audio = MP3 * 3 + id3(TIT2="Inside") + MP3 + fixture("stereo.aac") * 30
    events = parse(icy_body(TITLES[:1], 8192, audio), icy_metaint=8192, packets=False)
    assert titles(events) == [TITLES[0], "Inside"]
    assert [header.codec for header in of(st.Header, events)] == ["mp3", "aac"]
    assert problems(events) == []


def test_ogg_inside():
    events = parse(icy_body(["ICY"], 100, ogg_bytes(ogg_link("TITLE=Ogg"))), icy_metaint=100)
    assert (titles(events), problems(events)) == (["ICY", "Ogg"], [])


def test_a_title_that_is_cut_short_is_not_given():
    events = parse(BODY[: THIRD_BLOCK + 20], icy_metaint=1000)
    assert titles(events) == TITLES[:2]
    assert set(problems(events)) == {"truncated"}


@pytest.mark.parametrize("slip", [-500, -32, -31, -20, -5, -1, 1, 5, 300, 5000])
def test_titles_survive_bytes_lost_or_added(slip):
    at = THIRD_BLOCK - 600
    body = BODY[:at] + random.Random(slip).randbytes(max(0, slip)) + BODY[at + max(0, -slip) :]
    events = parse(body, icy_metaint=1000)
    assert titles(events) == TITLES
    assert "damaged" in problems(events)
    assert packets(events)[-40:] == packets(parse(MP3))[-40:]


def test_a_damaged_block_costs_only_itself():
    events = parse(BODY[:THIRD_BLOCK] + b"\x80\x01" * 16 + BODY[THIRD_BLOCK + 32 :], icy_metaint=1000)
    assert titles(events) == TITLES[:2] + TITLES[3:]
    assert (b"".join(packets(events)), problems(events)) == (MP3, ["damaged"])


def test_a_server_that_promises_blocks_and_sends_none():
    events = parse(MP3, icy_metaint=1000)
    assert (b"".join(packets(events)), problems(events)) == (MP3, ["damaged"])


def test_titles_are_read_around_audio_that_cannot_be():
    events = parse(icy_body(TITLES, audio=b"MThd\0\0\0\x06" + bytes(9000)), icy_metaint=1000)
    assert (titles(events), problems(events)) == (TITLES, ["unsupported"])


def test_neither_titles_nor_audio_is_an_error_before_the_end():
    parser = st.StreamParser(icy_metaint=1000, limits=st.Limits(junk_bytes=5000))
    parser.feed(random.Random(1).randbytes(100_000))
    with pytest.raises(st.FormatError, match="unknown format"):
        parser.feed(b"")


def test_a_huge_interval_is_refused():
    with pytest.raises(st.LimitError, match="icy_metaint"):
        parse(BODY, icy_metaint=1 << 40)
