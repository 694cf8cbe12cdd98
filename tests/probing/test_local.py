import io
import subprocess
import sys

import pytest

import streamtag as st
from tests.builders import id3, id3_frame, id3_tag, ogg_bytes, ogg_link
from tests.rtp import wire
from tests.support import FIXTURES, STREAMTAG, Pipe, fixture, iterate, json_lines, pieces, program, streamtag
from tests.tags.test_trailers import JPEG, ape, id3v1

MP3 = fixture("cbr.mp3")


def both_ways(data):
    seeking, piped = (
        {**st.probe_file(file).to_json(), "source": ""} for file in (io.BytesIO(data), Pipe(data))
    )
    assert seeking == piped
    return seeking


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("vorbis.ogg", ("ogg", "vorbis", 44100, 2, 2)),
        ("opus.opus", ("ogg", "opus", 48000, 2, 2)),
        ("flac.oga", ("ogg", "flac", 8000, 1, 1)),
        ("speex.spx", ("ogg", "speex", 8000, 1, 1)),
        ("vbr.mp3", ("mpeg", "mp3", 44100, 2, 2)),
        ("layer2.mp2", ("mpeg", "mp2", 48000, 2, 0.5)),
        ("free.mp3", ("mpeg", "mp3", 44100, 2, 0.55)),
        ("quad.aac", ("adts", "aac", 48000, 4, 0.53)),
    ],
)
def test_properties(name, expected):
    found = both_ways(fixture(name))
    assert (found["container"], found["codec"], found["sample_rate"], found["channels"]) == expected[:4]
    assert (found["duration"], found["problems"]) == (pytest.approx(expected[4], abs=0.011), [])
    assert 0.5 < found["bitrate"] * found["duration"] / 8 / len(fixture(name)) < 2


@pytest.mark.parametrize("serials", [range(5), [7] * 5])
def test_a_chain_lasts_as_long_as_its_links(serials):
    found = both_ways(
        b"".join(ogg_bytes(ogg_link(f"TITLE={n}", serial=serial)) for n, serial in enumerate(serials))
    )
    assert (found["fields"], len(found["tags"]), round(found["duration"])) == ({"title": ["0"]}, 5, 10)


def test_a_chain_does_not_mix_the_fields_of_its_tracks():
    links = [(), ("TITLE=One",), ("TITLE=Two", "ARTIST=Other")]
    found = both_ways(b"".join(ogg_bytes(ogg_link(*tags, serial=n)) for n, tags in enumerate(links)))
    assert (found["fields"], len(found["tags"])) == ({"title": ["One"]}, 3)


def test_joined_files_are_not_silently_taken_for_the_first():
    data = fixture("vbr.mp3") * 10
    found = both_ways(data)
    assert (found["duration"], found["problems"]) == (pytest.approx(20), [])
    found = st.probe_file(io.BytesIO(data), limits=st.Limits(tail_bytes=1000))
    assert (found.duration, [each.code for each in found.problems]) == (2, ["mpeg.duration_incomplete"])
    verified = st.probe_file(io.BytesIO(data), verify=True)
    assert (verified.duration, verified.problems) == (pytest.approx(20), ())


@pytest.mark.parametrize("kind", ["flac", "wv", "mpc"])
def test_a_truncated_file_says_so_and_keeps_its_bitrate(kind, tmp_path):
    wave, path = tmp_path / "noise.wav", tmp_path / f"noise.{kind}"
    ffmpeg = [program("ffmpeg"), "-v", "error"]
    subprocess.run([*ffmpeg, "-f", "lavfi", "-i", "anoisesrc=d=8:r=44100:seed=1", wave], check=True)
    encoder = [program("mpcenc"), "--silent"] if kind == "mpc" else [*ffmpeg, "-i"]
    subprocess.run([*encoder, wave, path], check=True)
    data = path.read_bytes()
    whole, cut = both_ways(data), both_ways(data[: len(data) * 6 // 10])
    assert (whole["problems"], [each["kind"] for each in cut["problems"]]) == ([], ["truncated"])
    assert (cut["duration"], cut["bitrate"]) == (8, pytest.approx(whole["bitrate"], rel=0.11))


def test_an_mp4_file_cut_before_its_header_says_so():
    data = fixture("mp4/alac.m4a")
    with pytest.raises(st.FormatError, match="cut short"):
        st.probe_file(io.BytesIO(data[: data.index(b"moov") - 20]))


def test_a_recording_of_a_broadcast_lasts_from_where_it_starts():
    pages = ogg_link()
    for page in pages:
        page.position += 10**9 * (page.position > 0)
    assert both_ways(ogg_bytes(pages))["duration"] == pytest.approx(2, abs=0.01)


def test_a_truncated_ogg_file_gives_what_it_holds():
    found = st.probe_file(io.BytesIO(fixture("paged.ogg")[:9000]))
    assert 0.5 < found.duration < 1.5
    assert [problem.kind for problem in found.problems] == ["truncated"]


@pytest.mark.parametrize("tag", [id3(TIT2="One"), id3v1(), ape((b"Title", b"One", 0), header=False)])
def test_a_tag_with_no_audio(tag):
    found = both_ways(tag)
    assert (found["fields"]["title"], found["codec"], found["duration"]) == (["One"], None, None)


def test_a_seek_frame_leads_to_the_next_tag():
    first = id3_tag(id3_frame("TIT2", "One") + id3_frame("SEEK", len(MP3).to_bytes(4)))
    found = both_ways(first + MP3 + id3(TPE1="A") + MP3)
    assert found["fields"] == {"title": ["One"], "artist": ["A"]}
    assert found["duration"] == pytest.approx(2 * len(MP3) / 8000, abs=0.001)


def test_an_open_file_is_read_from_where_it_stands_and_left_open():
    file = io.BytesIO(b"\x89PNG" + id3(TIT2="One") + MP3)
    file.seek(4)
    assert (st.probe_file(file).fields, file.closed) == ({"title": ("One",)}, False)
    with pytest.raises(TypeError, match="binary"):
        st.probe_file(io.StringIO())


@pytest.mark.anyio
async def test_probe_takes_paths_and_iterables():
    expected = st.probe_file(FIXTURES / "opus.opus")
    assert await st.probe(FIXTURES / "opus.opus") == expected
    assert (await st.probe(iterate(pieces(fixture("opus.opus"), 100)))).fields == expected.fields


def test_the_command_walks_folders_and_goes_on_after_an_error(tmp_path):
    (tmp_path / "b").mkdir()
    for name, data in {
        "a.mp3": b"notes",
        "b/c.mp3": MP3,
        "d.ogg": fixture("vorbis.ogg"),
        ".hidden": b"",
    }.items():
        (tmp_path / name).write_bytes(data)
    result = streamtag("probe", ".", "missing.mp3", "-", "--json", cwd=tmp_path, stdin=MP3)
    lines = json_lines(result.stdout)
    assert [(line["source"], line.get("codec")) for line in lines] == [
        *(("./a.mp3", None), ("./d.ogg", "vorbis"), ("./b/c.mp3", "mp3"), ("missing.mp3", None), ("-", "mp3"))
    ]
    assert lines[3] == {"source": "missing.mp3", "error": "cannot read the file: no such file or directory"}
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 2)


@pytest.mark.parametrize("command", ["probe", pytest.param("analyze", marks=pytest.mark.slow)])
def test_a_folder_may_hold_other_files(tmp_path, command):
    others = {"cover.jpg": JPEG, "notes.txt": b"notes", "list.m3u": b"#EXTM3U\nsong\n", "Thumbs.db": b""}
    for name, data in {"song": fixture("vorbis.ogg"), **others}.items():
        (tmp_path / name).write_bytes(data)
    result = streamtag(command, ".", "--json", cwd=tmp_path)
    assert [line["source"] for line in json_lines(result.stdout)] == ["./song"]
    assert (result.returncode, result.stderr) == (0, b"passed over 4 files that are not audio\n")
    assert streamtag(command, "cover.jpg", cwd=tmp_path).returncode == 1


def test_pictures_are_saved_under_names_of_our_own(tmp_path):
    tag = ape((b"Cover Art (Front)", b"../../evil.sh\0" + JPEG, 2), (b"Title", b"\x1b[2J\nx", 0))
    (tmp_path / "song.mp3").write_bytes(MP3 + tag)
    output = streamtag("probe", "song.mp3", "--pictures", "covers", cwd=tmp_path).stdout.decode()
    (saved,) = (tmp_path / "covers").iterdir()
    assert (saved.read_bytes(), saved.name[:5], saved.suffix) == (JPEG, "song-", ".jpg")
    assert f"front cover, image/jpeg, 100,004 bytes, saved as covers/{saved.name}" in output
    assert output.replace("\n", "").isprintable()


def test_probe_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", *STREAMTAG[1:], "probe", *FIXTURES.glob("*.o*")]
    imports = subprocess.run(command, capture_output=True).stderr
    assert b"click" in imports
    assert b"numpy" not in imports


@pytest.mark.slow
@pytest.mark.anyio
async def test_audio_frames_inside_a_capture_are_not_taken_for_the_file(tmp_path):
    frames = [wire.ipv4(wire.udp(each)) for each in wire.Wire().play(wire.STEREO, "One")]
    (path := tmp_path / "a.pcap").write_bytes(wire.pcap([MP3, *frames]))
    assert st.probe_file(path).codec == "mp3"  # so waiting for a FormatError would not do
    (line,) = json_lines(streamtag("probe", "--json", path).stdout)
    assert ((await st.probe(path)).container, line["container"]) == ("rtp", "rtp")
