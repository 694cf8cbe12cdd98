"""Where adverts and intros start and end, and the layouts that depend on the station."""

from datetime import UTC, datetime

import pytest

import streamtag as st
from streamtag.monitor.cluster.event_codec import decode_event, encode_event
from streamtag.monitor.models import Observation
from streamtag.tags import track_follower
from tests.builders import icy_body, id3, ogg_bytes, ogg_link
from tests.server import Server, reply
from tests.support import collect, fixture, of, packets, parse

pytestmark = pytest.mark.anyio
FRAMES = packets(parse(fixture("cbr.mp3")))[1:]
METAINT = next(event for event in parse(fixture("cbr.mp3")) if isinstance(event, st.Header)).bitrate // 8
AUDIO = (b"".join(FRAMES) * 100)[: 12 * METAINT]  # 12 s, with a block each second
AAC = fixture("stereo.aac")


def advert(seconds, number=1):
    return f"StreamTitle='';adw_ad='true';durationMilliseconds='{seconds * 1000}';adId='{number}';".encode()


def station(body, *headers):
    lines = "HTTP/1.0 200 OK", "Content-Type: audio/mpeg", "icy-name: Quay FM", *headers, "", ""
    return "\r\n".join(lines).encode() + body


def icy(*blocks, headers=()):
    return station(icy_body(blocks, METAINT, AUDIO), f"icy-metaint: {METAINT}", *headers)


async def follow(response, stage=None, packets=True, **routes):
    routes = {"/a": response, **{f"/{name}": route for name, route in routes.items()}}
    with Server(routes) as server:
        source = st.source(server.url("/a"), reconnect=False, packets=packets)
        return await collect(source | (stage or st.tracks()))


def story(events):
    """Each change, with its position in whole seconds."""
    return [
        ("end" if isinstance(each, st.TrackEnded) else "ad" if each.ad else each.title, round(each.position))
        for each in of(st.Track | st.TrackEnded, events)
    ]


@pytest.mark.parametrize("packets", [True, False])
@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ([advert(3)], [("ad", 1), ("end", 4)]),
        ([advert(9), b"", ""], [("ad", 1), ("end", 3)]),
        ([advert(9), "Quay FM - more music"], [("ad", 1), ("end", 2)]),
        ([advert(9), b"StreamUrl='';", "A - B"], [("ad", 1), ("B", 3)]),
        ([advert(2), b"", advert(2, 2), b"", advert(2, 3), b"", "A - B"], [("ad", 1), ("B", 7)]),
        ([advert(2), b"", advert(2), b"", "A - B"], [("ad", 1), ("B", 5)]),
        ([advert(3)] * 10, [("ad", 1), ("end", 4)]),
        (["A - B", advert(1), b"", b"", "A - B"], [("B", 1), ("ad", 2), ("end", 3), ("B", 5)]),
        (["ADWTAG_7", "", "ADWTAG_7"], [("ad", 1), ("end", 2), ("ad", 3)]),
        (["A - B", "", "AD_BREAK_END", "A - B"], [("B", 1)]),
        (["Ad Break - Start", b"", "END_AD_BREAK_17"], [("ad", 1), ("end", 3)]),
        (["COMMERCIAL_START_Duration=4"], [("ad", 1), ("end", 5)]),
        ([advert(2)] * 5 + ["", advert(2)], [("ad", 1), ("end", 3), ("ad", 7), ("end", 9)]),
        (["ADBREAK_LENGTH_5000"], [("ad", 1), ("end", 6)]),
        ([' - text="Soap" song_spot="T" length="00:00:02"'], [("ad", 1), ("end", 3)]),
        (["adbreak", ' - text="Spot Block End" song_spot="T"'], [("ad", 1), ("end", 2)]),
        ([b"StreamTitle='A - B';StreamUrl='&duration=2000&songtype=A';"], [("ad", 1), ("end", 3)]),
        (['A - text="B" song_spot="F" length="00:00:02"'], [("B", 1)]),
        (['title="Soap - Buy",url="song_spot="F" length="00:00:02""'], [("ad", 1), ("end", 3)]),
    ],
)
async def test_where_an_advert_ends(blocks, expected, packets):
    assert story(await follow(icy(*blocks), st.tracks(ignore="more music"), packets)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "A - Commercial Break",
        "Spot - Stop",
        "Bad End",
        "Ad Astra",
        "Blind Spot",
        "Ad_Rock - Go",
        "Spot_Stop_-_Go",
        "The Adverts",
    ],
)
async def test_a_song_is_no_marker(text):
    (track,) = of(st.Track, await follow(icy(text), packets=False))
    assert not track.ad


@pytest.mark.parametrize("stage", [st.tracks() | st.decode(), st.decode() | st.tracks()])
async def test_samples_after_an_advert_have_no_track(stage):
    events = await follow(icy(advert(3)), stage)
    (end,) = of(st.TrackEnded, events)
    before, after = (
        of(st.PcmBlock, part) for part in (events[: events.index(end)], events[events.index(end) :])
    )
    assert before[-1].track.ad
    assert before[-1].position < end.position <= after[0].position
    assert {block.track for block in after} == {None}


def test_the_end_of_an_advert_passes_through_a_worker():
    now, event = datetime.now(UTC), st.TrackEnded(source="A")
    assert decode_event(encode_event(Observation(now, event)).body, now) == event


RECORD = "{}~{}~Tides~2001~~200~2030-01-01T10:00:00~2030-01-01T10:00:{:02}~Quay Gold~3.5~id"


@pytest.mark.parametrize(
    ("blocks", "headers", "expected"),
    [
        (["A — B – C"], [], [("A", "B – C", None)]),
        ([RECORD.format("B", "A", 1), RECORD.format("B", "A", 9)], [], [("A", "B", "Tides")]),
        ([RECORD.format("-", "Quay Gold - hits", 1), RECORD.format("Quay Gold", "", 2)], [], []),
        (['title="A - B",artist="a"'], [], [("A", "B", None)]),
        (['title="A - C",artist="D"'], [], [("D", "A - C", None)]),
        (['A - text="Spot Block End" length="00:00:00"'], [], []),
        (["~~~ B ~~~"], [], [(None, "~~~ B ~~~", None)]),
        (['title="A - B",url="song_spot="F""'], [], [("A", "B", None)]),
        (["L - A - B", "A - C"], ["icy-notice2: MPD - radio"], [("A", "B", "L"), ("A", "C", None)]),
        (["L - A - B"], ["Server: Icecast"], [("L", "A - B", None)]),
        (["QUAY FM - A - B", "Quay FM - News"], [], [("A", "B", None), ("Quay FM", "News", None)]),
        ([b"StreamTitle='';StreamUrl='&artist=Zo%EB&title=B+C&album=L';"], [], [("Zoë", "B C", "L")]),
        ([b"StreamTitle='A - Z - B';StreamUrl='?artist=A%20-%20Z&title=B';"], [], [("A - Z", "B", None)]),
        ([b"StreamTitle='A - Long';StreamUrl='&artist=A&title=Lo';"], [], [("A", "Long", None)]),
    ],
)  # fmt: skip
async def test_layouts(blocks, headers, expected):
    found = of(st.Track, await follow(icy(*blocks, headers=headers), packets=False))
    assert [(track.artist, track.title, track.album) for track in found] == expected


async def test_a_picture_in_a_query_is_artwork_only_if_it_is_a_url():
    query = "StreamTitle='A - {0}';StreamUrl='http://q.example/?artist=A&title={0}&picture={1}';"
    blocks = query.format("B", "b.jpg"), query.format("C", "http%3A%2F%2Fq.example%2Fc.jpg")
    found = of(st.Track, await follow(icy(*map(str.encode, blocks))))
    assert [track.artwork for track in found] == [None, "http://q.example/c.jpg"]


@pytest.mark.parametrize(("artist", "pattern"), [("Quay FM", None), ("Other", "{artist} - {title}")])
async def test_a_title_may_overrule_the_artist_of_its_tag(artist, pattern):
    events = await follow(
        station(ogg_bytes(ogg_link(f"ARTIST={artist}", "TITLE=A - B"))), st.tracks(pattern=pattern)
    )
    assert [(track.artist, track.title) for track in of(st.Track, events)] == [("A", "B")]


async def test_a_pattern_applies_to_the_title_inside_attributes():
    events = await follow(icy('title="B by A",artist="Other"'), st.tracks(pattern="{title} by {artist}"))
    assert [(track.artist, track.title) for track in of(st.Track, events)] == [("A", "B")]


@pytest.mark.parametrize("packets", [True, False])
async def test_an_advert_of_no_stated_length_does_not_last_for_ever(packets, monkeypatch):
    monkeypatch.setattr(track_follower, "LONGEST_OPEN_BREAK", 5.0)
    assert story(await follow(icy("Commercial"), packets=packets)) == [("ad", 1), ("end", 6)]


async def test_one_word_in_the_tag_of_a_file_is_its_name(tmp_path):
    (path := tmp_path / "a.mp3").write_bytes(id3(TIT2="Commercial") + AUDIO[:METAINT])
    assert story(await collect(st.source(path) | st.tracks())) == [("Commercial", 0)]


@pytest.mark.parametrize("packets", [True, False])
@pytest.mark.parametrize(("tag", "last"), [(b"", "end"), (id3(TIT2="C"), "C")])
async def test_the_title_of_a_link_does_not_name_mpeg_audio(tag, last, packets):
    links = ogg_bytes(ogg_link("TITLE=B")) + ogg_bytes(ogg_link("TITLE=ADWTAG_7"))
    events = await follow(station(links + tag + AUDIO), packets=packets)
    assert [name for name, _ in story(events)] == ["B", "ad", last]


@pytest.mark.parametrize("packets", [True, False])
@pytest.mark.parametrize(("after", "last"), [(b"", "B"), (id3(TIT2="C"), "C")])
async def test_a_title_inside_a_break_names_what_follows_unless_another_comes(after, last, packets):
    audio = b"".join((FRAMES * 100)[: round(2 * METAINT / len(FRAMES[0]))])
    text = "#EXTM3U\n#EXTINF:2,\na0\n#EXT-X-CUE-OUT:2\n#EXTINF:2,\na1\n#EXTINF:2,\na2\n#EXT-X-ENDLIST\n"
    tags = {"a0": id3(TIT2="A"), "a1": id3(TIT2="B"), "a2": after}
    events = await follow(reply(text), packets=packets, **{key: reply(tags[key] + audio) for key in tags})
    assert story(events) == [("A", 0), ("ad", 2), ("end", 4), (last, 4)]


INTRO = id3(TIT2="Welcome") + AUDIO[: 3 * METAINT]


@pytest.mark.parametrize("packets", [True, False])
async def test_an_intro_ends_where_the_format_changes(packets):
    assert story(await follow(station(INTRO + AAC * 3), packets=packets)) == [("Welcome", 0), ("end", 3)]


async def test_probe_looks_past_an_intro():
    titled = station(icy_body([b"", "A - B"], METAINT, INTRO), f"icy-metaint: {METAINT}")
    with Server({"/a": station(INTRO + AAC * 3), "/b": titled, "/c": station(INTRO)}) as server:
        found = [await st.probe(server.url(path)) for path in ("/a", "/b", "/c")]
    assert [(each.codec, each.fields.get("title")) for each in found] == [
        ("aac", None),
        ("mp3", ("A - B",)),
        ("mp3", ("Welcome",)),
    ]


def date_range(second, attributes):
    return f'#EXT-X-DATERANGE:ID="1",START-DATE="2030-01-01T00:00:{second:02}Z",{attributes}\n'


DATE = "#EXT-X-PROGRAM-DATE-TIME:2030-01-01T00:00:00Z\n"
BREAK = [("B", 0), ("ad", 2), ("end", 6), ("B", 6)]


@pytest.mark.parametrize("packets", [True, False])
@pytest.mark.parametrize(
    ("cues", "expected"),
    [
        ({1: "#EXT-X-CUE-OUT\n", 3: "#EXT-X-CUE-IN\n"}, BREAK),
        ({1: "#EXT-X-CUE-OUT:4.2\n"}, BREAK),
        ({1: '#EXT-X-CUE-OUT:DURATION="30"\n', 2: "#EXT-X-CUE-OUT-CONT\n", 3: "#EXT-X-CUE-IN\n"}, BREAK),
        ({1: "#EXT-X-CUE-OUT:3\n"}, [("B", 0), ("ad", 2), ("end", 5), ("B", 6)]),
        ({0: "#EXT-X-CUE-OUT-CONT:26/30\n"}, [("ad", 0), ("end", 4), ("B", 4)]),
        ({0: "#EXT-X-CUE-OUT-CONT:ElapsedTime=28,Duration=30\n"}, [("ad", 0), ("end", 2), ("B", 2)]),
        ({1: '#EXT-X-CUE:TYPE="SpliceOut",DURATION=4\n'}, BREAK),
        ({1: '#EXT-X-SCTE35:CUE="/DA=",CUE-OUT=YES\n', 3: '#EXT-X-SCTE35:CUE="/DA=",CUE-IN=YES\n'}, BREAK),
        ({1: date_range(2, "SCTE35-OUT=0xFC"), 3: date_range(2, "SCTE35-IN=0xFC")}, BREAK),
        ({0: DATE + date_range(2, "PLANNED-DURATION=4,SCTE35-OUT=0xFC")}, BREAK),
        ({0: DATE + date_range(2, "SCTE35-OUT=0xFC") + date_range(2, "DURATION=4,SCTE35-IN=0xFC")}, BREAK),
        ({1: date_range(2, 'CLASS="show",DURATION=4'), 2: "#EXT-X-CUE-IN\n"}, [("B", 0)]),
        ({1: date_range(2, 'CLASS="stitched-ad",DURATION=4')}, BREAK),
        ({1: date_range(2, 'CLASS="road",DURATION=4')}, [("B", 0)]),
        ({1: "#EXT-X-CUE-OUT:DURATION=nan,,=\n", 3: "#EXT-X-CUE-IN\n"}, BREAK),
    ],
)  # fmt: skip
async def test_hls_cues(cues, expected, packets):
    segments = "".join(f"{cues.get(number, '')}#EXTINF:2,A - B\ns\n" for number in range(5))
    assert story(await follow_hls(segments, packets)) == expected


@pytest.mark.parametrize("packets", [True, False])
async def test_a_spot_in_extinf_runs_out(packets):
    segments = '#EXTINF:2,title="Soap",url="song_spot="T" length="00:00:03""\ns\n' + "#EXTINF:2,\ns\n" * 3
    assert story(await follow_hls(segments, packets)) == [("ad", 0), ("end", 3)]


async def test_a_break_goes_on_after_its_cue_has_left_the_playlist():
    def playlist(first, cue="", end=""):
        opening = f"#EXTM3U\n#EXT-X-TARGETDURATION:0.1\n#EXT-X-MEDIA-SEQUENCE:{first}\n"
        return reply(f"{opening}{cue}#EXTINF:1,A - B\ns\n{end}")

    copies = [
        playlist(0),
        playlist(1, "#EXT-X-CUE-OUT:2\n"),
        playlist(2),
        playlist(3, end="#EXT-X-ENDLIST\n"),
    ]
    events = await follow(copies, s=reply(b"".join((FRAMES * 100)[: METAINT // len(FRAMES[0])])))
    assert story(events) == [("B", 0), ("ad", 1), ("end", 3), ("B", 3)]


async def follow_hls(segments, packets):
    two_seconds = (FRAMES * 100)[: round(2 * METAINT / len(FRAMES[0]))]
    playlist = reply(f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n{segments}#EXT-X-ENDLIST\n")
    return await follow(playlist, packets=packets, s=reply(b"".join(two_seconds)))
