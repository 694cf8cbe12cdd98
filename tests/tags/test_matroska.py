"""Matroska's tags, chapters and attachments."""

import pytest

import streamtag as st
from streamtag.native import MatroskaTag
from tests.parsers.ebml import (
    ATTACHMENTS,
    CHAPTERS,
    TAGS,
    UNKNOWN,
    element,
    matroska,
    opus_clusters,
    simple_tag,
    tag,
    track,
    vint,
)
from tests.parsers.lossless import probe
from tests.parsers.test_matroska import codes
from tests.support import fixture, of, packets, parse

PNG = b"\x89PNG" + bytes(500)


def fields(*tags, **parts):
    found = probe(matroska(element(TAGS, *tags), *opus_clusters(1), **parts)).fields
    return {name: "|".join(values) for name, values in found.items()}


def level(value):
    return element(0x68CA, value)


def atom(title, second, *more):
    return element(0xB6, element(0x91, second * 10**9), element(0x80, element(0x85, title)), *more)


def attached(name, data):
    return element(0x61A7, element(0x465C, data), element(0x466E, name), element(0x4660, "a/b"))


def test_ffmpeg_writes_one_level():
    found = dict(probe(fixture("matroska/opus.webm")).fields)
    assert found.pop("encoder")
    assert found == {
        "title": ("Harbour",), "artist": ("Lanterns",), "album": ("Tides",), "albumartist": ("Various",),
        "tracknumber": ("3",), "tracktotal": ("12",), "discnumber": ("1",),
    }  # fmt: skip


def test_gstreamer():
    found = probe(fixture("matroska/live.webm")).fields
    assert (found["title"], found["artist"]) == (("Harbour",), ("Lanterns",))


def test_mkvmerge_writes_levels_after_the_audio():
    summary = probe(fixture("matroska/tagged.mka"))
    assert summary.fields == {
        "title": ("Harbour",), "artist": ("The Lanterns",), "artistsort": ("Lanterns, The",),
        "album": ("Tides",), "albumartist": ("Various",), "tracknumber": ("3",), "tracktotal": ("12",),
        "date": ("2021",),
    }  # fmt: skip
    assert [(each.title, each.start) for each in summary.chapters] == [("Ebb", 0), ("Flood", 0.25)]
    assert [(each.mime, each.kind, each.description) for each in summary.pictures] == [
        ("image/png", 3, "cover.png")
    ]
    first, last = (each.native for each in summary.tags)
    assert isinstance(first, MatroskaTag)
    assert (first.title, [each.name for each in first.attachments]) == ("Side A", ["notes.txt", "cover.png"])
    assert "BPS" in [each.name for group in last.groups for each in group.tags]


def test_targets():
    assert fields(
        tag(level(70), TITLE="Box", GENRE="Folk", MOOD="Any"),
        tag(level(60), TOTAL_PARTS="2"),
        tag(element(0x63CA, "ALBUM"), TITLE="Tides", ARTIST="Lanterns", PART_NUMBER="1", MOOD="Calm"),
        tag(element(0x63C5, 101), COMMENT="ours", DURATION="00:00:01.0"),
        tag(element(0x63C5, 102), COMMENT="another track's"),
        tag(element(0x63C4, 1), TITLE="a chapter's"),
    ) == {
        "album": "Tides", "albumartist": "Lanterns", "artist": "Lanterns", "discnumber": "1",
        "disctotal": "2", "genre": "Folk", "mood": "Calm", "comment": "ours",
    }  # fmt: skip


def test_languages_and_several_values():
    other = simple_tag("TITLE", "Hafen", element(0x447A, "ger"), element(0x4484, 0))
    artists = simple_tag("ARTIST", "A", simple_tag("URL", "a.example")), simple_tag("ARTIST", "B")
    found = fields(element(0x7373, other, simple_tag("TITLE", "Harbour"), *artists))
    assert found == {"title": "Harbour", "artist": "A|B", "artist/url": "a.example"}


def test_other_sources_of_a_title():
    named = [track("A_OPUS", b"", element(0x536E, "Track"))]
    assert fields(tracks=named) == {"title": "Track"}
    assert fields(tracks=named, info=[element(0x7BA9, "Segment")]) == {"title": "Segment"}


def test_tags_between_clusters_are_emitted_when_they_change():
    one, two = (element(TAGS, tag(TITLE=title)) for title in ("One", "Two"))
    first, second, third = opus_clusters(3, size=UNKNOWN)
    events = parse(matroska(one, first, one, second, two, third, size=UNKNOWN))
    assert [(each.fields["title"], each.position) for each in of(st.TagFound, events)] == [
        (("One",), 0),
        (("Two",), 2),
    ]


def test_chapters_of_the_default_edition():
    atoms = atom("B", 2, atom("B1", 2)), atom("A", 0), atom("Hidden", 1, element(0x98, 1))
    editions = element(0x45B9, atom("Other", 0)), element(0x45B9, element(0x45DB, 1), *atoms)
    summary = probe(matroska(element(CHAPTERS, *editions), *opus_clusters(3)))
    assert summary.chapters == (st.Chapter("A", 0, 2), st.Chapter("B", 2, 3))
    assert summary.tags[0].native.editions[1].chapters[0].children[0].title == "B1"


def nested(depth):
    return simple_tag("A", "a", nested(depth - 1)) if depth else b""


@pytest.mark.parametrize(
    ("part", "limits", "code"),
    [
        (element(TAGS, element(0x7373, nested(200))), {}, "too_many_elements"),
        (element(TAGS, tag(A="a") * 500), {"tag_entries": 10}, "too_many_elements"),
        (element(TAGS, tag(A="a" * 500)), {"tag_bytes": 400}, "element_too_large"),
        (element(CHAPTERS, element(0x45B9, atom("A", 0) * 3)), {"chapters": 2}, "too_many_elements"),
        (element(ATTACHMENTS, attached("cover.png", PNG)), {"tag_bytes": 400}, "element_too_large"),
        (element(ATTACHMENTS, attached("a", b"a") * 9), {"tag_entries": 10}, "too_many_elements"),
        (element(TAGS, tag(A="a"), size=vint(2000)), {}, "bad_element"),
    ],
    ids=range(7),
)
def test_faults_cost_no_audio(part, limits, code):
    events = parse(matroska(part, *opus_clusters(1)), limits=st.Limits(**limits))
    assert (codes(events), len(packets(events))) == ([f"matroska.{code}"], 50)


def test_only_images_count_towards_the_limit():
    files = attached("font.ttf", bytes(9000)), attached("back.png", PNG)
    summary = probe(
        matroska(element(ATTACHMENTS, *files), *opus_clusters(1)), limits=st.Limits(tag_bytes=999)
    )
    assert (summary.pictures, summary.problems) == ((st.Picture("image/png", 4, "back.png", PNG),), ())
