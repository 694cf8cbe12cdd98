"""Every frame that the specifications declare, with its values."""

import io
import json
import random

import mutagen.id3 as m
import pytest

import streamtag as st
from streamtag.tags.id3.records import (
    Band,
    ChannelGain,
    Credit,
    Deviation,
    Tempo,
    TimedEvent,
    TimedText,
    VolumeChange,
)
from tests.builders import id3_frame, id3_tag
from tests.parsers.test_chunking import outcome
from tests.support import pieces
from tests.tags.test_id3 import MP3, read

JPEG = b"\xff\xd8\xff\xe0\0\x10JFIF\0\xff\0\0"
PNG = b"\x89PNG\r\n\x1a\n\0\0"
TEXT_IDS = """TALB/TAL TBPM/TBP TCOM/TCM TCON/TCO TCOP/TCR TDAT/TDA TDEN TDLY/TDY TDOR TDRC TDRL TDTG TENC/TEN
    TEXT/TXT TFLT/TFT TIME/TIM TIT1/TT1 TIT2/TT2 TIT3/TT3 TKEY/TKE TLAN/TLA TLEN/TLE TMED/TMT TMOO TOAL/TOT
    TOFN/TOF TOLY/TOL TOPE/TOA TORY/TOR TOWN TPE1/TP1 TPE2/TP2 TPE3/TP3 TPE4/TP4 TPOS/TPA TPRO TPUB/TPB
    TRCK/TRK TRDA/TRD TRSN TRSO TSIZ/TSI TSOA TSOP TSOT TSRC/TRC TSSE/TSS TSST TYER/TYE
    TCMP/TCP TDES TGID TSO2/TS2 TSOC/TSC TCAT TKWD MVNM/MVN MVIN/MVI GRP1/GP1"""
URL_IDS = "WCOM/WCM WCOP/WCP WOAF/WAF WOAR/WAR WOAS/WAS WORS WPAY WPUB/WPB WFED"
REVERB = """left right bounces_left bounces_right feedback_left_to_left feedback_left_to_right
    feedback_right_to_right feedback_right_to_left premix_left_to_right premix_right_to_left"""
PEOPLE = ([["piano", "Zoë"]],), {"people": (Credit("piano", "Zoë"),)}
PROSE = {"language": "eng", "description": "é", "text": ("a\nb",)}

# By ids: the arguments of mutagen's frame after any encoding, and the fields to be found.
WRITTEN = {
    **dict.fromkeys(TEXT_IDS.split(), ((["1999", "2001"],), {"text": ("1999", "2001")})),
    **dict.fromkeys(URL_IDS.split(), (("http://a.example/",), {"url": "http://a.example/"})),
    **dict.fromkeys(["IPLS/IPL", "TIPL", "TMCL"], PEOPLE),
    "AENC/CRA": (("me", 1, 2, b"k"), {"owner": "me", "preview_start": 1, "preview_length": 2, "data": b"k"}),
    "APIC": (
        ("image/jpeg", 3, "é", JPEG),
        {"mime": "image/jpeg", "kind": 3, "description": "é", "data": JPEG},
    ),
    "ASPI": (
        (1, 2, 2, 16, [3, 400]),
        {"start": 1, "length": 2, "count": 2, "bits": 16, "fractions": (3, 400)},
    ),
    "COMM/COM": (("eng", "é", ["a\nb"]), PROSE),
    "COMR": (
        ("EUR1", "20300101", "u", 3, "s", "d"),
        {
            "price": "EUR1",
            "valid_until": "20300101",
            "url": "u",
            "received_as": 3,
            "seller": "s",
            "description": "d",
            "mime": "image/png",
            "logo": PNG,
        },
    ),
    "ENCR": (("me", 128, b"k"), {"owner": "me", "method": 128, "data": b"k"}),
    "EQU2": (
        (1, "x", [(50.5, -2.0)]),
        {"interpolation": 1, "identification": "x", "bands": (Band(50.5, -2),)},
    ),
    "ETCO/ETC": ((2, [(3, 70000)]), {"time_format": 2, "events": (TimedEvent(3, 70000),)}),
    "GEOB/GEO": (
        ("a/b", "f", "é", b"\0x"),
        {"mime": "a/b", "filename": "f", "description": "é", "data": b"\0x"},
    ),
    "GRID": (("me", 129, b"k"), {"owner": "me", "group": 129, "data": b"k"}),
    "LINK": (("TIT2", "u", b"x"), {"frame_id": "TIT2", "url": "u", "data": b"x"}),
    "MCDI/MCI": ((b"\0toc",), {"data": b"\0toc"}),
    "MLLT/MLL": (
        (1, 2, 3, 8, 4, b"\x12\x34\x56"),
        {
            "frames_between": 1,
            "size_between": 2,
            "milliseconds_between": 3,
            "size_bits": 8,
            "milliseconds_bits": 4,
            "deviations": (Deviation(0x12, 3), Deviation(0x45, 6)),
        },
    ),
    "OWNE": (("EUR1", "20200101", "é"), {"price": "EUR1", "date": "20200101", "seller": "é"}),
    "PCNT/CNT": ((2**33,), {"count": 2**33}),
    "PCST": ((0,), {"value": 0}),
    "POPM/POP": (("a@b", 196), {"email": "a@b", "rating": 196, "count": 7}),
    "POSS": ((2, 500), {"time_format": 2, "position": 500}),
    "PRIV": (("me", b"\0\1"), {"owner": "me", "data": b"\0\1"}),
    "RBUF/BUF": ((4096,), {"size": 4096, "embedded": True, "offset": 9}),
    "RVA2": (("x", 1, -6.5, 0.5), {"identification": "x", "channels": (ChannelGain(1, -6.5, 0.5),)}),
    "RVAD/RVA": (
        ([1, -2, 3, 4],),
        {"increments": 1, "bits": 16, "channels": (VolumeChange("right", 1, 3), VolumeChange("left", -2, 4))},
    ),
    "RVRB/REV": (range(10), dict(zip(REVERB.split(), range(10), strict=True))),
    "SEEK": ((70000,), {"offset": 70000}),
    "SIGN": ((129, b"s"), {"group": 129, "data": b"s"}),
    "SYLT/SLT": (
        ("eng", 2, 1, "é", [("la", 0), ("lä", 256)]),
        {
            "language": "eng",
            "time_format": 2,
            "kind": 1,
            "description": "é",
            "syllables": (TimedText("la", 0), TimedText("lä", 256)),
        },
    ),
    "SYTC/STC": (
        (2, b"\x78\0\0\0\0\xff\5\0\0\0\7"),
        {"time_format": 2, "tempos": (Tempo(120, 0), Tempo(260, 7))},
    ),
    "TXXX/TXX": (("é", ["a", "b"]), {"description": "é", "text": ("a", "b")}),
    "UFID/UFI": (("me", b"id"), {"owner": "me", "data": b"id"}),
    "USER": (("eng", "é"), {"language": "eng", "text": ("é",)}),
    "USLT/ULT": (("eng", "é", "a\nb"), PROSE),
    "WXXX/WXX": (("é", "http://a.example/"), {"description": "é", "url": "http://a.example/"}),
}
OPTIONAL = {
    "COMR": {"mime": "image/png", "logo": PNG},
    "POPM": {"count": 7},
    "RBUF": {"info": 1, "offset": 9},
}
CHANNELS = "right", "left", "back right", "back left", "centre", "bass"
BY_HAND = [
    (
        "PIC",
        b"\0PNG\4d\0" + PNG,
        {"encoding": 0, "format": "PNG", "kind": 4, "description": "d", "data": PNG},
    ),
    ("LNK", b"TT2U\0x", {"frame_id": "TT2", "url": "U", "data": b"x"}),
    ("LINK", b"TT2url\0", {"frame_id": "TT2", "url": "url", "data": b""}),
    ("LINK", b"TIT2url\0", {"frame_id": "TIT2", "url": "url", "data": b""}),
    ("CRM", b"me\0why\0\0x", {"owner": "me", "description": "why", "data": b"\0x"}),
    ("EQU", b"\x08\x80\x64\5", {"bits": 8, "bands": (Band(100, 5),)}),
    ("EQUA", b"\x0c\x80\x64\1\0\3\xe8\0\2", {"bits": 12, "bands": (Band(100, 256), Band(1000, -2))}),
    ("POPM", b"\0\5", {"email": "", "rating": 5, "count": None}),
    ("RBUF", b"\0\1\0", {"size": 256, "embedded": None, "offset": None}),
    (
        "RVAD",
        b"\x3f\x08\1\2\x09\x09\3\4\x09\x09\5\x09\6\x09",
        {
            "increments": 63,
            "bits": 8,
            "channels": tuple(VolumeChange(name, change, 9) for change, name in enumerate(CHANNELS, 1)),
        },
    ),
    ("WFED", b"\0http://a.example/\0", {"url": "http://a.example/"}),
    (
        "ATXT",
        b"\0audio/mpeg\0\0One\0clip",
        {"encoding": 0, "mime": "audio/mpeg", "scrambled": False, "equivalent_text": "One", "data": b"clip"},
    ),
    ("XYZ1", b"unknown", {}),
]


def saved(*frames, version=4):
    tag = m.ID3()
    for frame in frames:
        tag.add(frame)
    tag.save(file := io.BytesIO(), v2_version=version, v23_sep=None, padding=lambda _: 0)
    return file.getvalue()


def written(ids, encoding=1):
    kind, (arguments, fields) = m.Frames[ids[:4]], WRITTEN[ids]
    optional = OPTIONAL.get(ids[:4], {})
    if hasattr(kind(), "encoding"):
        return kind(encoding, *arguments, **optional), {"encoding": encoding, **fields}
    return kind(*arguments, **optional), fields


def only_frame(data):
    tag, faults = read(data)
    assert faults == []
    json.dumps(tag.to_json(), allow_nan=False)
    (frame,) = tag.native.frames
    return frame


def chapter(name, start, end, *frames):
    return m.CHAP(element_id=name, start_time=start, end_time=end, sub_frames=list(frames))


def nested(depth):
    return id3_frame("CHAP", b"c\0" + bytes(16) + nested(depth - 1)) if depth else id3_frame("TIT2", "Deep")


@pytest.mark.parametrize("ids", WRITTEN)
def test_frames_that_mutagen_writes(ids):
    for version, encoding in (4, 3), (4, 2), (3, 0), (3, 1):
        frame, fields = written(ids, encoding)
        found = only_frame(saved(frame, version=version))
        assert (found.id, found.fields) == (ids[:4], fields)
    if old_id := ids[5:]:
        old = id3_tag(id3_frame(old_id, found.data, 2), 2)
        assert only_frame(old).fields == fields
        assert read(old)[0].fields == read(saved(frame, version=3))[0].fields


@pytest.mark.parametrize(("frame_id", "body", "fields"), BY_HAND, ids=[case[0] for case in BY_HAND])
def test_frames_written_by_hand(frame_id, body, fields):
    version = len(frame_id) - 1
    frame = only_frame(id3_tag(id3_frame(frame_id, body, version), version))
    assert (frame.fields, frame.data) == (fields, body.removesuffix(PNG))


def test_scrambled_audio_text():
    bits = [1] * 7  # the same sequence, from the shift register that the specification's table unrolls
    while len(bits) < 8 * 300:
        bits.append(bits[-7] ^ bits[-6])
    key = int("".join(map(str, bits)), 2).to_bytes(300)
    clip = random.Random(1).randbytes(300)
    scrambled = bytes(a ^ b for a, b in zip(clip, key, strict=True))
    assert only_frame(id3_tag(id3_frame("ATXT", b"\0audio/wav\0\1One\0" + scrambled))).fields["data"] == clip


@pytest.mark.parametrize("version", [3, 4])
def test_chapters(version):
    contents = m.CTOC(element_id="toc", flags=2, child_element_ids=["a", "b"], sub_frames=[m.TIT2(1, "All")])
    first = chapter("a", 0, 1500, m.TIT2(1, "Ouverture" * 20), m.APIC(0, "image/png", 0, "", PNG))
    tag, faults = read(saved(chapter("b", 1500, 0xFFFFFFFF), first, contents, version=version))
    assert tag.chapters == (st.Chapter("Ouverture" * 20, 0, 1.5), st.Chapter(None, 1.5, None))
    assert (tag.fields, tag.pictures, faults) == ({}, (), [])
    found = {frame.fields["element_id"]: frame.fields for frame in tag.native.frames}
    assert [found["toc"][name] for name in ("top_level", "ordered", "children")] == [True, False, ("a", "b")]
    assert found["toc"]["frames"][0].fields["text"] == ("All",)
    assert (found["a"]["start_offset"], found["a"]["end_time"]) == (None, 1500)
    assert {frame.id: frame.fields for frame in found["a"]["frames"]}["APIC"]["data"] == PNG


@pytest.mark.parametrize(
    ("frames", "limits", "faults"),
    [
        (nested(3), {"nesting": 3}, []),
        (nested(4), {"nesting": 3}, ["limit"]),
        (nested(500), {}, ["limit"]),
        (nested(1) * 3, {"chapters": 2}, ["limit"]),
        (nested(4), {"tag_entries": 4}, ["limit"]),
        (id3_frame("TPE1", "a\0" * 20), {"tag_entries": 10}, ["limit"]),
        (id3_frame("MLLT", bytes(8) + b"\1\0" + bytes(20000)), {}, ["limit"]),
        (id3_frame("PCNT", b"\1" * 5000), {}, ["damaged"]),
        (id3_frame("RVAD", b"\0\0\1\1"), {}, ["damaged"]),
        (id3_frame("SEEK", b"\1"), {}, ["damaged"]),
    ],
    ids=range(10),
)
def test_bounds(frames, limits, faults):
    tag, found = read(id3_tag(frames + id3_frame("TIT2", "One")), limits=st.Limits(**limits))
    assert (tag.fields, found) == ({"title": ("One",)}, faults)


@pytest.mark.parametrize(
    ("frame_id", "body", "picture"),
    [
        ("APIC", b"\0image/jpeg\0\3Front\0" + JPEG, ("image/jpeg", 3, "Front", JPEG)),
        ("APIC", b"\0image/jpeg\0\3\0\0" + JPEG, ("image/jpeg", 3, "", JPEG)),
        ("APIC", b"\1image/jpeg\0\3\0" + JPEG, ("image/jpeg", 3, "", JPEG)),
        ("APIC", b"\0image/jpeg\0\3\0" + PNG, ("image/png", 3, "", PNG)),
        ("APIC", b"\0x-icon\0\1\0\0\0\1\0", ("image/x-icon", 1, "", b"\0\0\1\0")),
        ("PIC", b"\0JPG\4\0odd", ("image/jpeg", 4, "", b"odd")),
        ("APIC", b"\0-->\0\3\0http://a.example/", None),
        ("PIC", b"\0-->\3\0http://a.example/", None),
        ("APIC", b"\0image/png\0\3\0", None),
    ],
)
def test_pictures(frame_id, body, picture):
    version = len(frame_id) - 1
    tag, faults = read(id3_tag(id3_frame(frame_id, body, version), version))
    assert (tag.pictures, faults) == ((st.Picture(*picture),) if picture else (), [])


@pytest.mark.parametrize(
    ("frames", "fields"),
    [
        ([m.TCON(0, ["17", "RX", "255", "Own"])], {"genre": ("Rock", "Remix", "Own")}),
        ([m.TCON(0, "(3)Dance")], {"genre": ("Dance",)}),
        ([m.TCON(0, "(4)(CR)((I think)")], {"genre": ("Disco", "Cover", "(I think)")}),
        ([m.TCON(0, ["(Live) Jazz", "1980"])], {"genre": ("(Live) Jazz", "1980")}),
        ([m.COMM(0, "eng", "iTunNORM", " 0000"), m.COMM(0, "eng", "", "Good")], {"comment": ("Good",)}),
        ([m.USLT(0, "eng", "", "La")], {"lyrics": ("La",)}),
        ([m.UFID("http://musicbrainz.org", b"ab"), m.UFID("x", b"c")], {"musicbrainz_trackid": ("ab",)}),
        ([m.TXXX(0, "MusicBrainz Album Id", "ab")], {"musicbrainz_albumid": ("ab",)}),
        (
            [
                m.RVA2("track", 1, -6.5, 0.5),
                m.RVA2("album", 1, 2, 0),
                m.TXXX(0, "REPLAYGAIN_TRACK_GAIN", "-6 dB"),
            ],
            {
                "replaygain_track_gain": ("-6 dB",),
                "replaygain_track_peak": ("0.500000",),
                "replaygain_album_gain": ("+2.00 dB",),
            },
        ),
        ([m.TYER(0, "1999"), m.TDAT(0, "3112"), m.TIME(0, "2359")], {"date": ("1999-12-31T23:59",)}),
        (
            [m.TYER(0, "1999"), m.TDRC(0, "2001"), m.TORY(0, "1970")],
            {"date": ("2001",), "originaldate": ("1970",)},
        ),
        (
            [m.TIPL(0, [["Mix", "A"]]), m.TMCL(0, [["piano", "B"]])],
            {"mixer": ("A",), "performer": ("B (piano)",)},
        ),
        (
            [m.WOAR("http://a/"), m.WXXX(0, "", "http://b/")],
            {"website": ("http://a/",), "url": ("http://b/",)},
        ),
        (
            [m.GRP1(0, "G"), m.TIT1(0, "W"), m.MVIN(0, "2/4")],
            {"grouping": ("G",), "work": ("W",), "movement": ("2",), "movementtotal": ("4",)},
        ),
    ],
)
def test_common_fields(frames, fields):
    assert read(saved(*frames))[0].fields == fields


class Pipe:
    def __init__(self, data):
        self.read = io.BytesIO(data).read


@pytest.mark.slow
@pytest.mark.parametrize("version", [3, 4])
def test_cut_and_mutated_tags(version):
    frames = [written(ids)[0] for ids in WRITTEN if ids not in TEXT_IDS.split()[5:]]
    whole = saved(*frames, chapter("a", 0, 1, m.TIT2(1, "One")), version=version)
    chance = random.Random(version)
    for _ in range(150):
        data = bytearray(whole[: chance.choice([None, chance.randrange(20, len(whole))])])
        for _ in range(chance.randrange(12)):
            data[chance.randrange(5, len(data))] = chance.choice([0, 1, 0x80, 0xFF, chance.randrange(256)])
        data = bytes(data) + MP3[:4000]
        events, position = outcome([data], encoding="latin-1")
        assert outcome(pieces(data, chance.randrange(1, 200)), encoding="latin-1") == (events, position)
        json.dumps([event.to_json() for event in events if isinstance(event, st.TagFound)], allow_nan=False)
        seeking, piped = (st.probe_file(kind(data), encoding="latin-1") for kind in (io.BytesIO, Pipe))
        assert {**seeking.to_json(), "source": ""} == {**piped.to_json(), "source": ""}
