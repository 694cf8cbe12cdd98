"""ID3v1, APE, Lyrics3 and appended ID3v2, streamed, piped and with seeking."""

import io
import struct

import mutagen.apev2
import pytest

import streamtag as st
from tests.builders import id3, id3_frame, id3_tag, syncsafe
from tests.parsers.test_chunking import outcome
from tests.support import Pipe, fixture, of, packets, parse, pieces, problems

MP3 = fixture("cbr.mp3")
JPEG = b"\xff\xd8\xff\xe0" + bytes(100_000)


def id3v1(title=b"One", artist=b"A", comment=b"", genre=17):
    return struct.pack("3s30s30s30s4s30sB", b"TAG", title, artist, b"Album  ", b"1999", comment, genre)


def ape(*items, version=2000, header=True, footer=True, count=None):
    body = b"".join(
        struct.pack("<II", len(value), flags) + key + b"\0" + value for key, value, flags in items
    )

    def descriptor(flags):
        flags |= header << 31 | (not footer) << 30
        return struct.pack(
            "<8sIIII8x", b"APETAGEX", version, len(body) + 32 * footer, count or len(items), flags
        )

    return descriptor(1 << 29) * header + body + descriptor(0) * footer


def lyrics3(body):
    return b"LYRICSBEGIN" + body + b"%06dLYRICS200" % (11 + len(body))


TITLE = (b"Title", b"Two", 0)
APPENDED = id3_frame("TIT2", "Four")
APPENDED = id3_tag(APPENDED, 4, 0x10) + b"3DI\4\0\x10" + syncsafe(len(APPENDED))


def tags_of(data, faults=()):
    """Every way of reading must agree."""
    events = parse(data)
    assert outcome(pieces(data, 7 if len(data) < 50_000 else 1001))[0] == events
    found = [(tag.format, tag.fields, tag.pictures, tag.native) for tag in of(st.TagFound, events)]
    for summary in (st.probe_file(io.BytesIO(data)), st.probe_file(Pipe(data))):
        assert [(tag.format, tag.fields, tag.pictures, tag.native) for tag in summary.tags] == found
        assert summary.sample_rate == 44100
    assert problems(events) == list(faults)
    return of(st.TagFound, events)


@pytest.mark.parametrize(
    ("comment", "genre", "more"),
    [
        (b"x" * 30, 191, {"comment": ("x" * 30,), "genre": ("Psybient",)}),
        (b"Hi".ljust(29, b"\0") + b"\7", 255, {"comment": ("Hi",), "tracknumber": ("7",)}),
    ],
)
def test_id3v1(comment, genre, more):
    (tag,) = tags_of(MP3 + id3v1(b"One\0old text", comment=comment, genre=genre))
    assert tag.fields == {"title": ("One",), "artist": ("A",), "album": ("Album",), "date": ("1999",), **more}


@pytest.mark.parametrize(
    ("charset", "title"), [("cp1251", "Долгая дорога домой"), ("utf-8", "aДолгая дорога д")]
)
def test_id3v1_charsets(charset, title):
    (tag,) = tags_of(
        MP3 + id3v1((title + "о" * (charset == "utf-8")).encode(charset)[:30], "Я".encode(charset))
    )
    assert (tag.fields["title"], tag.fields["artist"]) == (
        (title.encode(charset)[:30].decode(charset, "ignore"),),
        ("Я",),
    )


def test_what_mutagen_writes_as_ape():
    written, file = mutagen.apev2.APEv2(), io.BytesIO(MP3)
    written.update({"Artist": ["A", "Bé"], "Track": "3/12", "Year": "1999", "Album Artist": "C"})
    written["Cover Art (Back)"] = mutagen.apev2.APEValue(b"b.jpg\0" + JPEG, mutagen.apev2.BINARY)
    written["Related"] = mutagen.apev2.APEValue("http://a.example/", mutagen.apev2.EXTERNAL)
    written.save(file)
    (tag,) = tags_of(file.getvalue())
    assert tag.fields == {
        "artist": ("A", "Bé"),
        "tracknumber": ("3",),
        "tracktotal": ("12",),
        "date": ("1999",),
        "albumartist": ("C",),
        "related": ("http://a.example/",),
    }
    assert tag.pictures == (st.Picture("image/jpeg", 4, "b.jpg", JPEG),)
    assert {item.key: item.kind for item in tag.native.items}["Related"] == "locator"


@pytest.mark.parametrize(
    "data",
    [
        MP3 + ape(TITLE, header=False),
        MP3 + ape((b"Title", b"Two\0", 2), version=1000, header=False),
        MP3 + ape(TITLE, count=9),
        ape(TITLE) + MP3,
        ape(TITLE, footer=False) + MP3,
    ],
    ids=["footer only", "version 1", "count too high", "at the start", "header only"],
)
def test_ape_forms(data):
    assert [tag.fields for tag in tags_of(data)] == [{"title": ("Two",)}]
    assert b"".join(packets(parse(data))) == MP3


def test_ape_repeated_in_a_stream():
    events = parse(MP3, ape(TITLE), MP3, ape(TITLE, header=False), MP3)
    assert [round(tag.position) for tag in of(st.TagFound, events)] == [2, 4]
    assert (b"".join(packets(events)), problems(events)) == (MP3 * 3, [])


def test_a_bad_ape_item_costs_what_follows_it():
    (tag,) = tags_of(MP3 + ape(TITLE, (b"\xff", b"x", 0)), ["damaged"])
    assert tag.fields == {"title": ("Two",)}


@pytest.mark.parametrize(
    ("tag", "fields"),
    [
        (lyrics3(b"IND0000210ETT00005ThreeLYR00004l\xe0 a"), {"title": ("Three",), "lyrics": ("là a",)}),
        (b"LYRICSBEGINla laLYRICSEND", {"lyrics": ("la la",)}),
    ],
)
def test_lyrics3(tag, fields):
    assert tags_of(MP3 + tag + id3v1())[0].fields == fields


@pytest.mark.parametrize(
    "audio", [MP3, fixture("stereo.aac"), fixture("vorbis.ogg")], ids=["mp3", "aac", "ogg"]
)
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 0, 2), (2, 0), (0, 3, 2)])
def test_stacked_in_any_order(audio, order):
    stack = [
        ("ape", ape(TITLE, header=False)),
        ("lyrics3", lyrics3(b"ETT00001x")),
        ("id3v1", id3v1()),
        ("id3v2", APPENDED),
    ]
    found = tags_of(audio + b"".join(stack[index][1] for index in order))
    assert [tag.format for tag in found if tag.format != "vorbis"] == [stack[index][0] for index in order]


@pytest.mark.parametrize("trailer", [id3v1(), ape(TITLE)])
def test_a_tag_behind_a_frame_that_was_cut(trailer):
    assert len(tags_of(MP3[:-150] + trailer, ["truncated"])) == 1


def test_a_size_that_cannot_be_costs_only_that_tag():
    broken = bytearray(ape(TITLE, header=False))
    broken[-20:-16] = (10**6).to_bytes(4, "little")
    summary = st.probe_file(io.BytesIO(MP3 + broken + id3v1()))
    assert ([tag.format for tag in summary.tags], [problem.kind for problem in summary.problems]) == (
        ["id3v1"],
        ["damaged"],
    )


def test_a_pipe_keeps_a_bounded_tail():
    data = MP3 * 10 + ape((b"Cover Art (Front)", b"\0" + JPEG, 2))
    summary = st.probe_file(Pipe(data), limits=st.Limits(tail_bytes=50_000))
    assert (summary.pictures, [problem.kind for problem in summary.problems]) == ((), ["limit"])


def test_fields_are_merged_one_by_one():
    data = (
        id3(TPE1="First") + id3(TPE1="Second", TALB="Disc") + MP3 + ape(TITLE, (b"Album", b"No", 0)) + id3v1()
    )
    assert st.probe_file(io.BytesIO(data)).fields == {
        "artist": ("First",),
        "album": ("Disc",),
        "title": ("Two",),
        "date": ("1999",),
        "genre": ("Rock",),
    }
