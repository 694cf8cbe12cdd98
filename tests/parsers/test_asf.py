import struct

import pytest

import streamtag as st
from tests.parsers.asf_files import AUDIO, STREAM, asf, asf_object
from tests.parsers.test_mp4 import PNG, check_damaged, kinds, probe
from tests.support import fixture

WMA = fixture("asf/markers.wma")


def wide(text):
    return (text + "\0").encode("utf-16-le")


def content(author):
    sizes = struct.pack("<5H", 0, len(wide(author)), 0, 0, 0)
    return asf_object("75B22633-668E-11CF-A6D9-00AA0062CE6C", sizes, wide(author))


def extended(*attributes):
    records = (
        struct.pack("<H", len(wide(name))) + wide(name) + struct.pack("<HH", kind, len(data)) + data
        for name, kind, data in attributes
    )
    return asf_object("D2D0A440-E307-11D2-97F0-00A0C95EA850", struct.pack("<H", len(attributes)), *records)


def library(*attributes, guid="44231C94-9498-49D1-A141-1D134E457054"):
    records = (
        struct.pack("<HHHHI", 0, 1, len(wide(name)), kind, len(data)) + wide(name) + data
        for name, kind, data in attributes
    )
    return extension(asf_object(guid, struct.pack("<H", len(attributes)), *records))


def extension(inner):
    return asf_object("5FBF03B5-A92E-11CF-8EE3-00C00C205365", struct.pack("<18xI", len(inner)), inner)


def picture(size):
    return "WM/Picture", 1, struct.pack("<BI", 4, size) + wide("image/jpg") + wide("Āa") + PNG


def test_what_ffmpeg_writes():
    found = probe(WMA)
    assert (found.codec, found.sample_rate, found.channels, found.bitrate) == ("wmav2", 44100, 2, 32000)
    assert found.duration == pytest.approx(0.25, abs=0.05)
    assert (found.fields["title"], found.fields["tracktotal"], found.problems) == (("Tïtle",), ("12",), ())
    assert [(each.title, each.start) for each in found.chapters] == [("Öne", 0), ("Two", 0.1)]
    assert found.native.codecs[0].name == "Windows Media Audio V8"


def test_values_are_ordered_by_object_not_by_place():
    metadata = library(("Author", 0, wide("C")), guid="C5F8CBEA-5BAF-4877-8467-AA8C44FA4CCA")
    data = asf(library(("Author", 0, wide("D"))), metadata, extended(("Author", 0, wide("B"))), content("A"))
    assert probe(data).fields == {"artist": tuple("ABCD")}


@pytest.mark.parametrize("holder", [extended, library])
@pytest.mark.parametrize(
    ("kind", "data", "value"),
    [
        (0, wide("é"), "é"),
        (1, b"\1", b"\1"),
        (2, b"\1\0", True),
        (2, bytes(4), False),
        (3, b"\1\1\0\0", 257),
        (4, b"\xff" * 8, 2**64 - 1),
        (5, b"\7\0", 7),
        (6, AUDIO.bytes_le, str(AUDIO).upper()),
        (9, b"?", b"?"),
    ],
)
def test_value_types(holder, kind, data, value):
    (attribute,) = probe(asf(holder(("X", kind, data)))).tags[0].native.attributes
    assert (attribute.value, type(attribute.value)) == (value, type(value))


@pytest.mark.parametrize(
    ("attributes", "fields"),
    [
        ([("WM/Track", 3, bytes(4))], {"tracknumber": ("1",)}),
        ([("WM/Track", 3, bytes(4)), ("WM/TrackNumber", 0, wide("5"))], {"tracknumber": ("5",)}),
        ([("MusicBrainz/Album Id", 0, wide("x")), ("IsVBR", 2, bytes(4))], {"musicbrainz_albumid": ("x",)}),
    ],
)
def test_field_names(attributes, fields):
    assert probe(asf(extended(*attributes))).fields == fields


def test_a_bad_picture_costs_only_itself():
    found = probe(asf(library(picture(99), picture(len(PNG)))))
    assert (found.pictures, kinds(found)) == ((st.Picture("image/png", 4, "Āa", PNG),), ["damaged"])


def test_a_stream_inside_its_extended_properties():
    hidden = extension(asf_object("14E6A5CB-C672-4332-8399-A96952065B5A", bytes(64), STREAM))
    assert probe(asf(hidden, stream=b"")).codec == "wmapro"


@pytest.mark.parametrize("limits", [{"tag_bytes": 10}, {"tag_entries": 0}])
def test_limits_do_not_cost_the_audio(limits):
    found = probe(asf(content("A")), **limits)
    assert (found.channels, found.fields, kinds(found)) == (6, {}, ["limit"])


def test_the_properties_share_one_allowance():
    assert kinds(probe(asf(), header_bytes=len(STREAM), http_head_bytes=0)) == []
    found = probe(asf(STREAM), header_bytes=len(STREAM))
    assert (found.channels, kinds(found)) == (6, ["limit"])


def test_the_end_of_the_file():
    assert kinds(probe(WMA[:-1])) == ["truncated"]
    assert [tag.format for tag in probe(WMA + b"TAGT".ljust(128, b"\0")).tags] == ["asf", "id3v1"]


@pytest.mark.parametrize("seed", range(3))
def test_cut_and_mutated(seed):
    check_damaged(WMA, seed)
    check_damaged(asf(library(picture(len(PNG))), extended(("X", 3, bytes(4))), content("A")), seed)
