import io
import zlib

import mutagen.id3
import pytest

import streamtag as st
from tests.builders import id3_frame, id3_tag, syncsafe
from tests.support import fixture, of, packets, parse, problems

MP3 = fixture("cbr.mp3")
TITLE = id3_frame("TIT2", "One")
LATIN = b"\0\xff\xe9 ol\xe9"


def read(tag, **options):
    events = parse(tag, MP3, **options)
    assert b"".join(packets(events)) == MP3
    return of(st.TagFound, events)[0], problems(events)


@pytest.mark.parametrize(("version", "encoding"), [(3, 0), (3, 1), (4, 0), (4, 1), (4, 2), (4, 3)])
def test_what_mutagen_writes(version, encoding):
    written = mutagen.id3.ID3()
    texts = {"TIT2": ["Déjà vu"], "TPE1": ["AC/DC", "B"], "TRCK": ["3/12"], "TDRC": ["1999-12-31"]}
    for name, text in texts.items():
        written.add(mutagen.id3.Frames[name](encoding=encoding, text=text))
    written.add(mutagen.id3.TXXX(encoding=encoding, desc="My Field", text=["x" * 300]))
    written.add(mutagen.id3.PRIV(owner="me", data=b"\1\2"))
    if version == 3:
        written.update_to_v23()
    written.save(file := io.BytesIO(), v2_version=version, v23_sep=None)
    tag, faults = read(file.getvalue())
    assert tag.fields == {
        "title": ("Déjà vu",),
        "artist": ("AC/DC", "B"),
        "tracknumber": ("3",),
        "tracktotal": ("12",),
        "date": ("1999-12-31",),
        "my field": ("x" * 300,),
    }
    assert (tag.format, tag.native.version, faults) == ("id3v2", version, [])
    assert {frame.id: frame.data for frame in tag.native.frames}["PRIV"] == b"me\0\1\2"


@pytest.mark.parametrize(
    "tag",
    [
        id3_tag(id3_frame("TT2", "One", 2), 2),
        id3_tag(id3_frame("TT2\0", "One", 3), 3),
        id3_tag(b"\0\0\0\6" + bytes(6) + TITLE, 3, 0x40),
        id3_tag(b"\0\0\0\6\1\0" + TITLE, 4, 0x40),
        id3_tag(TITLE, 4, 0x40),
        id3_tag(TITLE, 4, 0x10) + b"3DI\4\0\x10" + syncsafe(len(TITLE)),
        id3_tag(id3_frame("TALB", "x" * 300, 3) + TITLE),
        id3_tag(TITLE + bytes(20) + b"old bytes"),
        id3_tag(id3_frame("TIT2", b"\x07\3One", flags=0x40)),
        id3_tag(id3_frame("TIT2", b"\0\0\0\4" + zlib.compress(b"\3One"), 3, 0x80), 3),
        id3_tag(id3_frame("TIT2", b"\0\0\0\4" + zlib.compress(b"\3One"), 4, 0x09)),
        id3_tag(id3_frame("TIT2", b"\1O\0n\0e\0")),
        id3_tag(id3_frame("TIT2", b"\1\0O\0n\0e")),
        id3_tag(id3_frame("TIT2", b"\1\xff\xfeO\0n\0e\0\0")),
        id3_tag(id3_frame("TIT2", b"\1\xff\xfeO\0n\0e")),
        id3_tag(id3_frame("TIT2", b"\0One\0\0\0")),
    ],
    ids=[
        *("version 2.2", "2.2 name in 2.3", "extended 2.3", "extended 2.4", "extended but absent", "footer"),
        *("plain sizes in 2.4", "dirty padding", "grouped", "compressed 2.3", "compressed 2.4"),
        *("no BOM", "no BOM, big-endian", "short terminator", "odd length", "padded text"),
    ],
)
def test_structures_and_quirks(tag):
    found, faults = read(tag)
    assert (found.fields["title"], faults) == (("One",), [])


@pytest.mark.parametrize(
    "tag",
    [
        id3_tag(id3_frame("TIT2", LATIN, 3).replace(b"\xff", b"\xff\0"), 3, 0x80),
        id3_tag(id3_frame("TIT2", LATIN.replace(b"\xff", b"\xff\0"), flags=0x02)),
        id3_tag(id3_frame("TIT2", LATIN.replace(b"\xff", b"\xff\0"), flags=0x02), 4, 0x80),
    ],
)
def test_unsynchronisation(tag):
    assert read(tag)[0].fields["title"] == ("ÿé olé",)


def test_latin_1_that_is_not():
    tag = id3_tag(id3_frame("TIT2", b"\0" + "Долгая дорога".encode("cp1251")))
    assert read(tag)[0].fields["title"] == ("Долгая дорога",)
    assert read(tag, encoding="latin-1")[0].fields["title"] == ("Äîëãàÿ äîðîãà",)


@pytest.mark.parametrize(
    ("frame", "faults"),
    [
        (id3_frame("TALB", b"\x09text"), ["damaged"]),
        (id3_frame("TALB", b"\0\0\0\4not zlib", flags=0x09), ["damaged"]),
        (id3_frame("TALB", b"\0\0\0\4" + zlib.compress(bytes(10**6)), flags=0x09), ["limit"]),
        (id3_frame("TALB", b"\x80secret", flags=0x04), []),
    ],
    ids=["encoding", "compression", "inflation", "encrypted"],
)
def test_a_frame_that_cannot_be_read_costs_only_itself(frame, faults):
    tag, found = read(id3_tag(frame + TITLE), limits=st.Limits(tag_bytes=10_000))
    assert (tag.fields, found) == ({"title": ("One",)}, faults)
    assert frame.endswith(tag.native.frames[0].data)


def test_a_truncated_tag_gives_what_it_holds():
    events = parse(id3_tag(TITLE + id3_frame("TALB", "x" * 100))[:-50])
    assert (of(st.TagFound, events)[0].fields, problems(events)) == ({"title": ("One",)}, ["truncated"])
