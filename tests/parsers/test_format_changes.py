"""A station that changes between MPEG audio and Ogg in one connection."""

import itertools

import pytest

import streamtag as st
from tests.builders import id3
from tests.support import fixture, of, packets, parse, pieces, problems

PARTS = {name: fixture(name) for name in ("vbr.mp3", "stereo.aac", "vorbis.ogg", "opus.opus")}
MP3, AAC, VORBIS, OPUS = PARTS.values()


def codecs(events):
    return [header.codec for header in of(st.Header, events)]


def with_icy(audio, interval=4000):
    return b"".join(run + b"\0" * (len(run) == interval) for run in pieces(audio, interval))


@pytest.mark.parametrize("names", list(itertools.permutations(PARTS, 3)), ids="+".join)
def test_every_packet_of_every_part_is_kept(names):
    parts = [PARTS[name] for name in names]
    events = parse(b"".join(parts))
    alone = [event for part in parts for event in parse(part)]
    assert (codecs(events), problems(events)) == (codecs(alone), [])
    assert [each.data for each in of(st.Packet, events)] == [each.data for each in of(st.Packet, alone)]
    last = of(st.Packet, events)[-1]
    assert last.position + last.duration == pytest.approx(sum(each.duration for each in of(st.Packet, alone)))


@pytest.mark.parametrize("size", [1, 17, 1000])
def test_a_change_in_mid_frame_or_mid_page_for_any_split(size):
    data = MP3[:5000] + VORBIS[:-700] + AAC[100:3000] + OPUS
    events = parse(data)
    assert codecs(events) == ["mp3", "vorbis", "aac", "opus"]
    assert parse(*pieces(data, size)) == events


@pytest.mark.parametrize("size", [100, 1 << 20])
def test_titles_go_on_when_the_frames_are_only_skimmed(size):
    audio = fixture("cbr.mp3") * 3 + VORBIS + id3(TIT2="Back") + AAC * 5 + OPUS
    events = parse(*pieces(with_icy(audio), size), packets=False, icy_metaint=4000)
    titles = [tag.fields["title"] for tag in of(st.TagFound, events) if "title" in tag.fields]
    expected = [tag.fields["title"] for tag in of(st.TagFound, parse(audio)) if "title" in tag.fields]
    assert (codecs(events)[-3:], titles[-3:]) == (["vorbis", "aac", "opus"], expected[-3:])
    assert ("Back",) in titles
    positions = [header.position for header in of(st.Header, events)]
    assert positions == sorted(positions)


def test_a_capture_pattern_that_is_no_page_changes_nothing():
    events = parse(MP3 + b"OggS\0\x02" + bytes(range(100)) + MP3)
    assert (set(codecs(events)), len(packets(events))) == ({"mp3"}, 2 * len(packets(parse(MP3))))
