"""The same events for any split of the input: whole or damaged, for every parser."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as s

import streamtag as st
from tests.builders import icy_body, id3, ogg_bytes, ogg_link
from tests.support import fixture, pieces

MP3, AAC = fixture("cbr.mp3"), fixture("stereo.aac")
CHAIN = ogg_bytes(ogg_link("TITLE=One", "X=" + "x" * 9000) + ogg_link("TITLE=Two", name="opus.opus"))
TAGGED = id3(TIT2="One") + MP3 + b"TAG" + bytes(125) + id3(TIT2="Two") + AAC
TITLES = ["A - One", b"", "B - Two", "B - Two", b"adw_ad='true';"]
SAMPLES = {
    **{
        name: (fixture(name), None)
        for name in ("vbr.mp3", "free.mp3", "layer2.mp2", "mpeg25.mp3", "quad.aac")
    },
    **{name: (fixture(name), None) for name in ("flac.oga", "multiplexed.ogv", "speex.spx")},
    "ogg chain": (CHAIN, None),
    "tags between frames": (TAGGED, None),
    "icy mp3": (icy_body(TITLES, 1000, TAGGED[100:]), 1000),
    "icy aac": (icy_body(TITLES, 64, AAC), 64),
    "icy ogg": (icy_body(TITLES, 4096, CHAIN), 4096),
    "saved reply": (b"ICY 200 OK\nicy-metaint:1000\r\n\r\n" + icy_body(TITLES), None),
    "web page": (b"<html><body>" + b"Not here. " * 100, None),
}
every_sample = pytest.mark.parametrize(("data", "metaint"), SAMPLES.values(), ids=SAMPLES)
both_modes = pytest.mark.parametrize("packets", [True, False])
places = s.floats(0, 1)
damage = s.lists(s.tuples(places, s.integers(0, 600), s.binary(max_size=40)), max_size=4)


def outcome(chunks, **options):
    parser, events = st.StreamParser(**options), []
    try:
        for chunk in chunks:
            events += parser.feed(chunk)
        events += parser.close()
    except st.StreamtagError as error:
        events.append(repr(error))
    return events, parser.position


@every_sample
@both_modes
def test_byte_by_byte(data, metaint, packets):
    options = {"icy_metaint": metaint, "packets": packets}
    assert outcome(pieces(data, 1), **options) == outcome([data], **options)


@every_sample
@given(cuts=s.lists(places, max_size=30), size=s.integers(2, 3000), damage=damage, packets=s.booleans())
def test_any_split_of_damaged_input(data, metaint, cuts, size, damage, packets):
    for place, removed, added in damage:
        at = int(place * len(data))
        data = data[:at] + added + data[at + removed :]
    edges = [0, *sorted(int(cut * len(data)) for cut in cuts), len(data)]
    options = {"icy_metaint": metaint, "packets": packets}
    whole = outcome([data], **options)
    assert outcome([data[start:end] for start, end in pairwise(edges)], **options) == whole
    assert outcome(pieces(data, size), **options) == whole


@pytest.mark.parametrize("size", [997, 16001])
def test_skimming(size):
    data = icy_body(TITLES, 16000, MP3 * 20 + id3(TIT2="Inside") + AAC * 30)
    options = {"icy_metaint": 16000, "packets": False}
    assert outcome(pieces(data, size), **options) == outcome([data], **options)


@every_sample
@both_modes
def test_nothing_is_emitted_before_the_bytes_said_to_be_needed(data, metaint, packets):
    parser, at = st.StreamParser(icy_metaint=metaint, packets=packets), 0
    while (end := at + parser.needed) <= len(data):
        assert parser.feed(data[at : end - 1]) == []
        parser.feed(data[end - 1 : end])
        at = end
    assert at > 0
