"""Each format's files hold the packets that came, and play as long as they did."""

from dataclasses import replace

import mutagen
import pytest

import streamtag as st
from tests.builders import icy_body, id3_frame, id3_tag, ogg_bytes, ogg_link, ogg_pages
from tests.parsers.peers import TONE, ffmpeg
from tests.recording.checks import assert_valid, contents, decoded, joined, names, record, replay, stems, tags
from tests.support import FIXTURES, collect, fixture, iterate, of, packets, parse, problems

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


def timing(events):
    return [(packet.data, packet.trim_start, packet.trim_end) for packet in of(st.Packet, events)]


@pytest.mark.parametrize(
    "name",
    [
        "cbr.mp3",
        "vbr.mp3",
        "mpeg2-crc.mp3",
        "mpeg25.mp3",
        "layer2.mp2",
        "stereo.aac",
        "vorbis.ogg",
        "opus.opus",
        "flac.oga",
        "tagged.flac",
        "speex.spx",
    ],
)
async def test_a_local_file_is_whole(name, tmp_path):
    (file,) = await record(tmp_path, fixture(name))
    sent = parse(fixture(name))
    assert (file.joined_late, file.cut_short) == (False, False)
    assert file.duration == pytest.approx(sum(packet.duration for packet in of(st.Packet, sent)))
    assert timing(contents(file.path)) == timing(sent)
    assert tags(file.path)["cut_short"] == "0"
    assert_valid(file.path)
    before, after = st.probe_file(FIXTURES / name), st.probe_file(file.path)
    assert (after.pictures, after.fields.get("title")) == (before.pictures, before.fields.get("title"))


@pytest.mark.parametrize("name", ["track-last.m4a", "fragments.mp4", "program.m4a", "opus.mp4", "flac.mp4"])
async def test_from_mp4(name, tmp_path):
    path = FIXTURES / "mp4" / name
    sent = await collect(st.source(path) | st.tracks() | st.record(tmp_path))
    (file,) = of(st.FileFinished, sent)
    assert all(got.endswith(raw) for got, raw in zip(joined([file.path]), packets(sent), strict=True))
    assert of(st.Header, contents(file.path))[0].channels == of(st.Header, sent)[0].channels
    assert_valid(file.path)
    assert decoded(file.path)


@pytest.mark.parametrize("name", ["stereo.aac", "mp4/track-last.m4a", "mp4/fragments.mp4", "mp4/program.m4a"])
async def test_m4a_plays_what_its_source_does(name, tmp_path):
    (file,) = await record(tmp_path, fixture(name), m4a=True)
    sent = timing(parse(fixture(name)))
    assert timing(contents(file.path)) == [(data[7 * name.endswith("aac") :], *trim) for data, *trim in sent]
    assert (tags(file.path)["cut_short"], decoded(file.path)) == ("0", decoded(FIXTURES / name))
    assert mutagen.File(file.path).info.length == pytest.approx(file.duration, abs=0.1)
    assert_valid(file.path)


async def test_channels_that_only_adts_describes_stay_in_it(tmp_path):
    (first,) = await record(tmp_path / "a", fixture("mp4/program.m4a"))
    (second,) = await record(tmp_path / "b", *joined([first.path]), m4a=True)
    assert (second.path[-4:], decoded(second.path)) == (".aac", decoded(first.path))


async def test_a_cut_of_vbr_knows_its_length(tmp_path):
    body = icy_body(["A - One", b"", b"", "B - Two"], audio=fixture("vbr.mp3"))
    files = await record(tmp_path, body, icy_metaint=1000)
    assert stems(files) == ["A - One", "B - Two"]
    assert joined(file.path for file in files) == packets(parse(fixture("vbr.mp3")))
    for file in files:
        assert mutagen.File(file.path).info.length == pytest.approx(file.duration, abs=0.03)
        assert_valid(file.path)


async def test_links_with_one_title_are_files_of_their_own(tmp_path):
    own = "TITLE=A - Same", "Mood=calm", "X=" + "x" * 70_000
    links = [ogg_link(*own), ogg_link(*own), ogg_link(), ogg_link(*own, name="opus.opus")]
    files = await record(tmp_path, *map(ogg_bytes, links))
    assert stems(files) == ["A - Same", "A - Same (2)", "Untitled", "A - Same"]
    for file, link in zip(files, links, strict=True):
        assert timing(contents(file.path)) == timing(parse(ogg_bytes(link)))
        assert_valid(file.path)
    assert {"mood": "calm", "artist": "A", "title": "A - Same"}.items() <= tags(files[1].path).items()


@pytest.mark.parametrize("name", ["paged.ogg", "opus.opus"])
async def test_icy_titles_inside_a_link(name, tmp_path):
    audio = ogg_bytes(ogg_link("GENRE=Folk", name=name))
    events = parse(audio)
    for share, title in ((0.7, "Two"), (0.2, "One")):
        events.insert(int(share * len(events)), st.TagFound("icy", {"title": (f"A - {title}",)}))
    files = of(st.FileFinished, await collect(replay(events) | st.tracks() | st.record(tmp_path)))
    assert [(tags(file.path)["title"], tags(file.path)["genre"]) for file in files] == [
        ("One", "Folk"),
        ("Two", "Folk"),
    ]
    assert joined(file.path for file in files) == packets(events)
    for file in files:
        assert_valid(file.path)
    assert of(st.Packet, contents(files[1].path))[-1].trim_end == of(st.Packet, events)[-1].trim_end


async def test_lost_audio_keeps_its_time(tmp_path):
    events = parse(fixture("vorbis.ogg"))
    events[20] = replace(events[20], silence=0.25)
    (file,) = of(st.FileFinished, await collect(replay(events) | st.record(tmp_path)))
    assert file.duration == pytest.approx(2.25) == mutagen.File(file.path).info.length
    assert ogg_pages(next(tmp_path.iterdir()).read_bytes())[-1].last
    assert_valid(file.path)


async def test_a_cover_in_m4a(tmp_path):
    cover = id3_tag(id3_frame("APIC", b"\0image/png\0\3\0\x89PNG"))
    (file,) = await record(tmp_path, cover + fixture("stereo.aac"), m4a=True)
    assert mutagen.File(file.path).tags["covr"] == [b"\x89PNG"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stereo.aac", "vorbis.ogg", "opus.opus", "mpeg25.mp3"])
async def test_a_cover_of_tens_of_megabytes(tmp_path, name):
    image = b"\x89PNG" + bytes(20_000_000)
    cover = id3_tag(id3_frame("APIC", b"\0image/png\0\3\0" + image))
    (file,) = await record(tmp_path, cover + fixture(name), m4a=True)
    assert [picture.data == image for picture in st.probe_file(file.path).pictures] == [True]


async def test_a_cover_and_other_fields_are_kept(tmp_path):
    frames = id3_frame("TIT2", "T"), id3_frame("TCON", "Folk"), id3_frame("APIC", b"\0image/png\0\3\0\x89PNG")
    (file,) = await record(tmp_path, id3_tag(b"".join(frames)) + fixture("mpeg25.mp3"))
    tag = mutagen.File(file.path).tags
    assert (tag.version, str(tag["TCON"]), tag["APIC:"].data) == ((2, 4, 0), "Folk", b"\x89PNG")


async def test_what_cannot_be_recorded(tmp_path):
    with pytest.raises(st.FormatError, match="in wav cannot be recorded"):
        await record(tmp_path, fixture("rf64.wav"))
    chain = ogg_bytes(ogg_link("TITLE=One")) + ogg_bytes(ogg_link("TITLE=Two"))
    events = await collect(st.source(iterate([chain])) | st.decode() | st.record(tmp_path))
    assert (problems(events), names(tmp_path)) == (["unsupported"], [])


@pytest.mark.parametrize("codec", ["flac", "aac"])
async def test_frames_that_wav_does_not_mark_are_refused(tmp_path, codec):
    with pytest.raises(st.FormatError, match="cannot be recorded"):
        await record(tmp_path, ffmpeg(f"{TONE} -c:a {codec} -f wav -"))
    assert names(tmp_path) == []
