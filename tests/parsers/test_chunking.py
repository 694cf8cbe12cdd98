"""The same events for any split of the input: whole or damaged, for every parser."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as s

import streamtag as st
from streamtag.parsers.containers import CONTAINERS
from tests.builders import icy_body, id3
from tests.parsers.lossless import probe
from tests.parsers.samples import AAC, ENDINGS, FILES, JUNK, MP3, REFUSED, SAMPLES, TITLES
from tests.support import of, pieces

every_sample = pytest.mark.parametrize("name", SAMPLES)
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


def test_every_container_has_a_sample():
    found = {header.container for data, _ in FILES.values() for header in of(st.Header, outcome([data])[0])}
    ours = {
        name for name, container in CONTAINERS.items() if container.formats and not container.needs_ffmpeg
    }
    assert found == ours


@every_sample
@both_modes
def test_byte_by_byte(name, packets):
    data, metaint = SAMPLES[name]
    options = {"icy_metaint": metaint, "packets": packets}
    for ending in ENDINGS.values():
        assert outcome(pieces(data + ending, 1), **options) == outcome([data + ending], **options)


@pytest.mark.parametrize("name", [name for name in FILES if name not in REFUSED])
def test_closing_tags_are_found_and_cost_no_audio(name):
    data = FILES[name].data
    alone, _ = outcome([data])
    for ending, tags in (("id3v1", ["id3v1"]), ("junk, ape and id3v1", ["ape", "id3v1"])):
        events, _ = outcome([data + ENDINGS[ending]])
        # In PCM of unknown size, any bytes are samples.
        played = [each for each in of(st.Packet, events) if each.data != JUNK]
        assert played == of(st.Packet, alone)
        for found in of(st.TagFound, events), probe(data + ENDINGS[ending]).tags:
            assert [tag.format for tag in found if tag.format in ("ape", "id3v1")][-len(tags) :] == tags


def test_junk_is_reported_before_the_tag_behind_it():
    data = FILES["mp4/alac.m4a"].data + ENDINGS["junk and id3v1"]
    for chunks in [data], pieces(data, 1):
        *_, junk, tag = outcome(chunks)[0]
        assert (junk.code, tag.format) == ("stream.bytes_skipped", "id3v1")


@every_sample
@pytest.mark.slow
@given(
    cuts=s.lists(places, max_size=30),
    size=s.integers(2, 3000),
    damage=damage,
    packets=s.booleans(),
    ending=s.sampled_from(list(ENDINGS)),
)
def test_any_split_of_damaged_input(name, cuts, size, damage, packets, ending):
    data, metaint = SAMPLES[name]
    data += ENDINGS[ending]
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


@pytest.mark.parametrize("name", [name for name in SAMPLES if name not in REFUSED])
@both_modes
def test_nothing_is_emitted_before_the_bytes_said_to_be_needed(name, packets):
    data, metaint = SAMPLES[name]
    parser, at = st.StreamParser(icy_metaint=metaint, packets=packets), 0
    while (end := at + parser.needed) <= len(data):
        assert parser.feed(data[at : end - 1]) == []
        parser.feed(data[end - 1 : end])
        at = end
    assert at > 0
