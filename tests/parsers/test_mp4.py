import io
import json
import random
import struct

import pytest

import streamtag as st
from streamtag.parsers.mp4.audio_config import read_audio_config
from streamtag.parsers.mp4.descriptors import read_descriptor
from streamtag.parsers.output import ParserSettings
from streamtag.probing.prober import ProbeOptions, Prober
from tests.parsers.test_chunking import outcome
from tests.support import FIXTURES, fixture, of, parse, pieces

NAMES = sorted(f"mp4/{path.name}" for path in (FIXTURES / "mp4").iterdir())
PNG, JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff\xe0"
CHAPTERS = (st.Chapter("Öne", 0, 0.1), st.Chapter("Two", 0.1, 0.25))


def summary(data, size, limits):
    prober = Prober(ProbeOptions(ParserSettings("", None, limits), False, ()), size)
    try:
        while not prober.done:
            prober.feed(data[prober.offset : prober.offset + max(97, min(prober.needed, 1 << 16))])
    except st.StreamtagError as error:
        return repr(error)
    return prober.summary()


def probe(data, **limits):
    """The same piped as seeking."""
    found = summary(data, len(data), st.Limits(**limits))
    assert summary(data, None, st.Limits(**limits)) == found
    return found


def kinds(found):
    return [problem.kind for problem in found.problems]


def check_damaged(whole, seed):
    rng = random.Random(seed)
    samples = [whole, *(whole[:size] for size in range(rng.randrange(1, 97), len(whole), 97))]
    for _ in range(40):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 6)):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 8, 255, rng.randrange(256)])
        samples.append(bytes(data))
    for data in samples:
        probe(data)
        events, _ = expected = outcome([data])
        assert outcome(pieces(data, 1 if data is whole else rng.randint(2, 200))) == expected
        json.dumps([event.to_json() for event in of(st.Event, events)], allow_nan=False)


def box(kind, *parts):
    body = b"".join(parts)
    return struct.pack(">I4s", 8 + len(body), kind.encode("latin-1")) + body


def value(data, kind=1):
    return box("data", struct.pack(">II", kind, 0), data)


def freeform(name, data):
    return box("----", box("mean", bytes(4), b"com.apple.iTunes"), box("name", bytes(4), name), value(data))


def tag(*items, version=bytes(4)):
    return box("udta", box("meta", version, box("hdlr", bytes(8), b"mdir", bytes(13)), box("ilst", *items)))


def track(number, handler, *tables, before=b""):
    media = box("mdhd", struct.pack(">12xII4x", 44100, 88200)), box("hdlr", bytes(8), handler)
    header = box("tkhd", struct.pack(">I8xI", 1, number))
    return box("trak", header, before, box("mdia", *media, box("minf", box("stbl", *tables))))


def audio(*tables, before=b""):
    entry = box("mp4a", struct.pack(">16xHH4xH2x", 2, 16, 44100))
    return track(1, b"soun", box("stsd", struct.pack(">II", 0, 1), entry), *tables, before=before)


def movie(*parts):
    return box("moov", box("mvhd", struct.pack(">12xII80x", 1000, 2000)), *parts)


def m4a(*parts):
    return box("ftyp", b"M4A ", bytes(4)) + b"".join(parts)


def chaptered(offset, *tables, extra=b""):
    """A movie whose two titles, `A` and `B`, are at `offset`."""
    text = track(
        2,
        b"text",
        box("stsd", bytes(8)),
        box("stts", struct.pack(">4xIII", 1, 2, 44100)),
        box("stsc", struct.pack(">4xIIII", 1, 1, 2, 1)),
        box("stsz", struct.pack(">4xII", 3, 2)),
        box("co64", struct.pack(">4xIQ", 1, offset)),
    )
    return movie(audio(*tables, before=box("tref", box("chap", b"\0\0\0\2"))), text, extra)


@pytest.mark.parametrize(
    ("name", "codec", "rate", "channels", "config"),
    [
        ("nero.m4a", "aac", 44100, 2, b"\x12\x10"),
        ("program.m4a", "aac", 48000, 7, b"\x11\x80"),
        ("alac.m4a", "alac", 96000, 1, b"\0\0\0\x24alac"),
        ("flac.mp4", "flac", 96000, 1, b""),
        ("opus.mp4", "opus", 48000, 1, b"OpusHead\1\1\x38\1"),
        ("mp3.mp4", "mp3", 22050, 2, b""),
        ("ac3.mp4", "ac3", 48000, 6, b""),
        ("eac3.mp4", "eac3", 48000, 6, b""),
        ("keyed.mp4", "aac", 44100, 1, b"\x12\x08"),
        ("video.mov", "aac", 44100, 1, b"\x12\x08"),
    ],
)
def test_what_ffmpeg_writes(name, codec, rate, channels, config):
    found = probe(data := fixture(f"mp4/{name}"))
    assert (found.container, found.codec, found.sample_rate, found.channels) == ("mp4", codec, rate, channels)
    assert found.duration == pytest.approx(0.25, abs=0.007)
    assert (found.fields["title"], found.fields["artist"], found.problems) == (("Tïtle",), ("Artist",), ())
    assert b"".join(of(st.Header, parse(data))[0].config).startswith(config)


def test_the_duration_of_fragments_is_their_sum():
    found = probe(fixture("mp4/fragments.mp4"))
    assert (found.native.fragmented, found.duration, found.problems) == (True, 12049 / 44100, ())


@pytest.mark.parametrize("name", ["nero", "track-first", "track-last"])
def test_chapters(name):
    assert probe(fixture(f"mp4/{name}.m4a")).chapters == CHAPTERS


@pytest.mark.parametrize(("at", "reached"), [(0, True), (2000, False), (3997, True), (4994, True)])
def test_a_pipe_keeps_the_ends_of_the_media(at, reached):
    data = m4a(box("mdat", bytes(at), b"\0\1A\0\1B", bytes(4994 - at)), chaptered(24 + at))
    piped = summary(data, None, st.Limits(tail_bytes=16000))
    assert [each.title for each in piped.chapters] == (["A", "B"] if reached else [None, None])
    assert kinds(piped) == ([] if reached else ["limit"])
    assert [each.title for each in probe(data).chapters] == ["A", "B"]


def test_titles_outside_the_media():
    found = probe(m4a(box("mdat", b"\0\1A\0"), chaptered(24)))
    assert ([each.title for each in found.chapters], kinds(found)) == (["A", None], ["damaged"])


@pytest.mark.parametrize("movie_first", [True, False])
def test_a_probe_skips_audio_and_tables(movie_first):
    tables = [box(kind, bytes(1 << 20)) for kind in ("stsc", "stsz", "stco")]
    cover = tag(box("covr", value(PNG + bytes(200_000))))
    media, size = box("mdat", b"\0\1A\0\1B", bytes(4 << 20)), len(chaptered(0, *tables, extra=cover))
    moov = chaptered(24 + size * movie_first, *tables, extra=cover)
    data = m4a(moov, media) if movie_first else m4a(media, moov)
    prober, reads = Prober(ProbeOptions(ParserSettings("", None, st.Limits()), False, ()), len(data)), []
    while not prober.done:
        reads.append(data[prober.offset : prober.offset + max(prober.needed, 1 << 16)])
        prober.feed(reads[-1])
    assert len(reads) <= 4
    assert sum(map(len, reads)) <= len(cover) + (256 << 10)
    assert [each.title for each in prober.summary().chapters] == ["A", "B"]


@pytest.mark.parametrize(
    ("item", "fields"),
    [
        (box("©ART", value(b"A"), value(b"B")) + box("©ART", value(b"C")), {"artist": ("A", "B", "C")}),
        (box("©nam", value("é".encode("utf-16-be"), 2)), {"title": ("é",)}),
        (box("©nam", value(b"T", 0)), {"title": ("T",)}),
        (box("trkn", value(b"\0\0\0\3\0\x0c\0\0", 0)), {"tracknumber": ("3",), "tracktotal": ("12",)}),
        (box("disk", value(b"\0\0\0\1\0\0", 0)), {"discnumber": ("1",)}),
        (box("gnre", value(b"\0\x12", 0)), {"genre": ("Rock",)}),
        (box("gnre", value(b"\0\x12", 0)) + box("©gen", value(b"Dub")), {"genre": ("Dub",)}),
        (box("tmpo", value(b"\0\x78", 21)), {"bpm": ("120",)}),
        (box("tmpo", value(b"\0\0", 21)), {}),
        (freeform(b"MusicBrainz Album Id", b"x"), {"musicbrainz_albumid": ("x",)}),
        (freeform(b"ARTIST", b"A") + freeform(b"ARTIST", b"B"), {"artist": ("A", "B")}),
        (freeform(b"iTunNORM", b"0"), {}),
    ],
)
@pytest.mark.parametrize("version", [bytes(4), b""])
def test_items(item, fields, version):
    found = probe(m4a(movie(audio(), tag(item, version=version))))
    assert (found.fields, found.problems) == (fields, ())


def test_covers_and_numbers():
    numbers = value(b"\xff", 21), value(b"\xff", 22), value(b"?\xc0\0\0", 23), value(b"\xff" * 4, 23)
    covers = box("covr", value(PNG, 13), box("name", bytes(4)), value(JPEG, 0))
    found = probe(m4a(movie(audio(), tag(box("xxxx", *numbers), covers))))
    assert [each.value for each in found.tags[0].native.items[0].values] == [-1, 255, 1.5, None]
    assert [(each.mime, each.data) for each in found.pictures] == [("image/png", PNG), ("image/jpeg", JPEG)]


def test_user_data():
    texts = box("©nam", b"\0\2\0\0\x8ea"), box("perf", bytes(6), "\ufeffé\0".encode("utf-16-be")), bytes(4)
    assert probe(m4a(movie(audio(), box("udta", *texts)))).fields == {"title": ("éa",), "artist": ("é",)}


def test_sizes_0_and_1():
    moov = movie(audio(), tag(box("©nam", value(b"T"))))
    found = probe(m4a(b"\0\0\0\1mdat", (116).to_bytes(8), bytes(100), bytes(4), moov[4:]))
    assert (found.fields, found.bitrate, found.problems) == ({"title": ("T",)}, 400, ())


def test_an_appended_tag():
    found = probe(m4a(movie(audio()), b"TAGA title".ljust(128, b"\0")))
    assert (found.fields["title"], found.problems) == (("A title",), ())


@pytest.mark.parametrize(
    ("edits", "samples", "duration"),
    [
        ([], 0, 2),
        ([(1500, 2112)], 0, 1.5),
        ([(500, -1), (0, 22050)], 0, 1.5),
        ([(2000, 0)], 66150, 1.5),
        ([], 900_000, 2),
    ],
)
def test_gapless_duration(edits, samples, duration):
    rows = (struct.pack(">Ii4x", *edit) for edit in edits)
    edit_list = box("edts", box("elst", len(edits).to_bytes(8), *rows))
    gapless = tag(freeform(b"iTunSMPB", b" 00000000 00000840 000001C0 %016X" % samples))
    assert probe(m4a(movie(audio(before=edit_list), gapless))).duration == duration


@pytest.mark.parametrize(
    ("limits", "fields"), [({"tag_bytes": 20}, []), ({"tag_entries": 1}, ["title"]), ({"nesting": 2}, [])]
)
def test_limits_do_not_cost_the_audio(limits, fields):
    found = probe(m4a(movie(tag(box("©nam", value(b"T")), box("©alb", value(b"A"))), audio())), **limits)
    assert (list(found.fields), kinds(found), found.duration) == (fields, ["limit"], 2)


def test_a_bad_item_costs_only_itself():
    found = probe(m4a(movie(audio(), tag(box("©nam", b"\0\0\1\0data"), box("©alb", value(b"A"))))))
    assert (found.fields, kinds(found)) == ({"album": ("A",)}, ["damaged"])


def test_no_movie():
    with pytest.raises(st.FormatError, match="moov"):
        st.probe_file(io.BytesIO(m4a(box("mdat", bytes(99)))))


@pytest.mark.parametrize(
    ("bits", "expected"),
    [
        ("00010 0100 0010 100", (2, 44100, 2, 2, 960, None, None, None)),
        ("00010 0100 0010 010", (2, 44100, 2, 2, 1024, None, None, None)),
        (f"00010 1111 {12345:024b} 0111 000", (2, 12345, 7, 8, 1024, None, None, None)),
        ("00101 0111 0010 0100 00010 000", (2, 22050, 2, 2, 1024, True, None, 44100)),
        ("11101 0110 0001 0011 00010 000", (2, 24000, 1, 1, 1024, True, True, 48000)),
        (
            "00010 0110 0001 000 01010110111 00101 1 0011 10101001000 1",
            (2, 24000, 1, 1, 1024, True, True, 48000),
        ),
        ("11111 000111 0110 0001 1 000 1 1", (39, 24000, 1, 1, 480, True, None, 48000)),
        (f"11111 000100 0011 0000 00000 {0x414C5300:032b} {8000:032b} {0:032b} {9:016b}", (36, 8000, 0, 10)),
    ],
)
def test_audio_specific_config(bits, expected):
    bits = bits.replace(" ", "")
    config = read_audio_config(int(bits + "0" * (-len(bits) % 8), 2).to_bytes((len(bits) + 7) // 8))
    assert tuple(getattr(config, name) for name in config.__slots__)[: len(expected)] == expected


def test_optional_descriptor_fields():
    decoder = b"\4\x80\x80\x80\x11\x40\x15\0\0\1" + struct.pack(">II", 9, 8) + b"\5\2\x12\x10"
    found = read_descriptor(bytes(4) + b"\3\x20\0\1\xe2\0\7\2ab\0\x09" + decoder)
    assert (found.priority, found.depends_on, found.url, found.clock_stream_id) == (2, 7, "ab", 9)
    assert (found.stream_type, found.average_bitrate, found.specific_info) == (5, 8, b"\x12\x10")


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_cut_and_mutated(name):
    check_damaged(fixture(name), name)
