from base64 import b64encode

import pytest
from mutagen.flac import Picture

import streamtag as st
from tests.builders import ogg_bytes, ogg_link, vorbis_comment
from tests.support import of, parse, problems


def read(*comments, **options):
    events = parse(ogg_bytes(ogg_link(*comments, **options)), packets=False)
    return of(st.TagFound, events)[0], problems(events)


def test_names_ignore_case_and_may_repeat():
    tag, faults = read(
        "Artist=A", "ARTIST=B", "My Field=x=y\nz", "EMPTY=", "TRACKNUMBER=3/12", "Album Artist=C"
    )
    assert tag.fields == {
        "artist": ("A", "B"),
        "my field": ("x=y\nz",),
        "tracknumber": ("3",),
        "tracktotal": ("12",),
        "albumartist": ("C",),
    }
    assert tag.native.vendor == "test"
    assert tag.native.entries[:4] == (("Artist", "A"), ("ARTIST", "B"), ("My Field", "x=y\nz"), ("EMPTY", ""))
    assert faults == []


def test_a_bad_comment_costs_only_itself():
    tag, faults = read("no equals sign", "NÄME=x", b"TITLE=Caf\xe9 noir")
    assert (tag.fields, faults) == ({"title": ("Café noir",)}, ["damaged"])
    assert tag.native.entries[0] == ("", "no equals sign")


@pytest.mark.parametrize(("cut", "kept"), [(0, ["a", "b"]), (1, ["a"]), (6, ["a"]), (9, []), (20, [])])
def test_a_header_that_ends_early_gives_what_it_holds(cut, kept):
    block = vorbis_comment("A=1", "B=2")
    tag, faults = read(comment=b"\x03vorbis" + block[: len(block) - cut])
    assert (list(tag.fields), faults) == (kept, ["damaged"])


def test_pictures():
    picture = Picture()
    picture.mime, picture.type, picture.desc, picture.data = "image/png", 3, "Förside", b"pixels!"
    good, cut = (
        b"METADATA_BLOCK_PICTURE=" + b64encode(data) for data in (picture.write(), picture.write()[:-3])
    )
    tag, faults = read(good, cut, "METADATA_BLOCK_PICTURE=é")
    assert tag.pictures == (st.Picture("image/png", 3, "Förside", b"pixels!"),)
    assert (tag.fields, faults) == ({}, ["damaged"] * 2)


@pytest.mark.parametrize("data", [b"pixels", b"pixels!", b"pixels!!"])
@pytest.mark.parametrize(
    "change", [lambda text: text.rstrip(b"="), lambda text: text[:9] + b"\r\n" + text[9:]]
)
def test_a_picture_may_be_wrapped_or_lack_its_padding(data, change):
    picture = Picture()
    picture.mime, picture.data = "image/png", data
    tag, faults = read(b"METADATA_BLOCK_PICTURE=" + change(b64encode(picture.write())))
    assert ([each.data for each in tag.pictures], faults) == ([data], [])


def test_chapters():
    tag, _ = read("CHAPTER002=01:00:01.500", "CHAPTER001=00:00:00.000", "CHAPTER001NAME=One")
    assert tag.chapters == (st.Chapter("One", 0, 3601.5), st.Chapter(None, 3601.5, None))
