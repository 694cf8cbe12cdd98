import io
import zlib

import mutagen.id3
import pytest

import streamtag as st
from streamtag.tags.id3.extended import Id3Restrictions
from streamtag.tags.id3.frames import Id3FrameFlags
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
        id3_tag(id3_frame("TIT2", LATIN.replace(b"\xff", b"\xff\0")), 4, 0x80),
        id3_tag(id3_frame("TIT2", LATIN).replace(b"\xff", b"\xff\0"), 4, 0x80),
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


@pytest.mark.parametrize(
    "tag",
    [
        id3_tag(id3_frame("TIT2", b"\1\xff\0\xfe\xff\0\0", flags=0x02), 4, 0x80),
        id3_tag(id3_frame("TIT2", b"\1\xff\xfe\xff\0", flags=0x02)),
        id3_tag(id3_frame("TIT2", b"\0\0\0\3\1\xff\0", flags=0x03)),
        id3_tag(id3_frame("TIT2", b"\1\xff\xfe\xff\0", 3), 3, 0x80),
    ],
    ids=["both flags", "false sync", "stated size", "whole tag"],
)
def test_unsynchronisation_is_not_undone_twice(tag):
    found, faults = read(tag)
    assert (found.native.frames[0].data[-2:], found.fields, faults) == (b"\xff\0", {"title": ("ÿ",)}, [])


def test_a_code_page_is_told_from_all_the_frames():
    texts = {"TIT2": "月亮代表我的心", "TALB": "我们的歌曲精选", "TPE1": "苏云"}
    tag, _ = read(
        id3_tag(b"".join(id3_frame(name, b"\0" + text.encode("gbk")) for name, text in texts.items()))
    )
    assert [value for (value,) in tag.fields.values()] == list(texts.values())


@pytest.mark.parametrize(("error", "faults"), [(0, []), (1, ["damaged"])])
def test_extended_headers(error, faults):
    crc = zlib.crc32(TITLE) ^ error
    tag, found = read(id3_tag(b"\0\0\0\x0a\x80\0\0\0\0\5" + crc.to_bytes(4) + TITLE + bytes(5), 3, 0x60))
    header = tag.native.extended_header
    assert (header.crc, header.padding, tag.fields["title"], found) == (crc, 5, ("One",), faults)
    assert (tag.native.experimental, tag.native.update) == (True, False)

    crc = zlib.crc32(TITLE + bytes(5)) ^ error
    extended = b"\0\0\0\x0f\1\x70\0\5" + bytes([crc >> 28]) + syncsafe(crc) + b"\1\x77"
    tag, found = read(id3_tag(extended + TITLE + bytes(5), 4, 0x40))
    header = tag.native.extended_header
    assert (header.crc, tag.native.update, tag.fields["title"], found) == (crc, True, ("One",), faults)
    assert header.restrictions == Id3Restrictions(64, 128 * 1024, True, 128, True, 64, True)


def test_an_update_overrides():
    update = id3_tag(b"\0\0\0\7\1\x40\0" + id3_frame("TIT2", "Two"), 4, 0x40)
    summary = st.probe_file(io.BytesIO(id3_tag(TITLE + id3_frame("TALB", "A")) + update + MP3))
    assert summary.fields == {"title": ("Two",), "album": ("A",)}


@pytest.mark.parametrize(
    ("version", "bits", "added"), [(3, 0xE0E0, b"\0\0\0\x09\x80\x81"), (4, 0x704D, b"\x81\x80\0\0\0\x09")]
)
def test_frame_flags(version, bits, added):
    tag, faults = read(id3_tag(id3_frame("TIT2", added + b"secret", version, bits), version))
    (frame,) = tag.native.frames
    assert frame.flags == Id3FrameFlags(True, True, True, True, group=0x81, encryption=0x80, size=9)
    assert (frame.data, frame.fields, faults) == (b"secret", {}, [])


@pytest.mark.parametrize("bad", [id3_frame("t?lb", "Text"), b"TALB\x7f\0\0\0\0\0\3Text"], ids=["id", "size"])
def test_frames_behind_a_bad_header_are_found(bad):
    tag, faults = read(id3_tag(id3_frame("TPE1", "A") + bad + TITLE + bytes(9)))
    assert (tag.fields, faults) == ({"artist": ("A",), "title": ("One",)}, ["damaged"])


@pytest.mark.parametrize("size", [len(TITLE) + 30, 2000, 10**6, 2**28 - 1])
@pytest.mark.parametrize("padding", [0, 20])
@pytest.mark.parametrize("name", ["cbr.mp3", "vorbis.ogg"])
def test_a_wrong_size_does_not_cost_the_audio(size, padding, name):
    events = parse(b"ID3\4\0\0" + syncsafe(size) + TITLE + bytes(padding), fixture(name))
    assert packets(events) == packets(parse(fixture(name)))


def test_a_footer_that_is_flagged_but_absent():
    assert not read(id3_tag(TITLE, 4, 0x10))[0].native.footer


def test_audio_inside_a_tag_that_is_too_large_is_not_played():
    events = parse(id3_tag(id3_frame("PRIV", b"me\0" + MP3)), MP3, limits=st.Limits(tag_bytes=100))
    assert (b"".join(packets(events)), problems(events)) == (MP3, ["limit"])
