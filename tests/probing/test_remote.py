import io
import random
import subprocess
import threading
from base64 import b64encode

import anyio
import mutagen.flac
import mutagen.id3
import mutagen.mp4
import mutagen.oggvorbis
import pytest

import streamtag as st
from streamtag.testing import Station
from tests.builders import icy_body, id3, ogg_bytes, ogg_link
from tests.probing.file_server import serving
from tests.server import Server, head
from tests.support import fixture, program
from tests.tags.test_trailers import ape, id3v1

COVER = b"\xff\xd8\xff\xe0" + random.Random(1).randbytes(1_500_000)
MP3 = id3(TIT2="One") + fixture("cbr.mp3") * 30 + id3v1()


def loop_count(small):
    return 100_000_000 // small.stat().st_size + 1


@pytest.fixture(scope="module", params=["mp3", "vbr.mp3", "ogg", "flac", "m4a", "fast.m4a"])
def large(request, tmp_path_factory):
    """100 MB, made by copying the packets of a little noise."""
    folder, kind = tmp_path_factory.mktemp("large"), request.param
    ffmpeg = [program("ffmpeg"), "-v", "error"]
    small, path = folder / f"small.{kind}", folder / f"large.{kind}"
    quality = {"vbr.mp3": ["-q:a", "0", "-write_xing", "0"], "flac": []}.get(kind, ["-b:a", "320k"])
    subprocess.run(
        [*ffmpeg, "-f", "lavfi", "-i", "anoisesrc=d=10:seed=1", "-ac", "2", *quality, small], check=True
    )
    more = {"vbr.mp3": ["-write_xing", "0"], "fast.m4a": ["-movflags", "faststart"]}.get(kind, [])
    if kind == "flac":  # FFmpeg cannot loop it, and a probe passes over the frames
        path.write_bytes(small.read_bytes().ljust(100_000_000, b"\0"))
    else:
        loops = str(loop_count(small) - 1)
        subprocess.run([*ffmpeg, "-stream_loop", loops, "-i", small, "-c", "copy", *more, path], check=True)
    yield path
    path.unlink()


def add_cover(path):
    picture = mutagen.flac.Picture()
    picture.data = COVER
    file = mutagen.File(path)
    if path.suffix == ".mp3":
        file.tags.add(mutagen.id3.APIC(data=COVER))
    elif path.suffix == ".ogg":
        file["metadata_block_picture"] = b64encode(picture.write()).decode()
    elif path.suffix == ".flac":
        file.add_picture(picture)
    else:
        file["covr"] = [mutagen.mp4.MP4Cover(COVER)]
    before = path.stat().st_size
    file.save()  # with 100 KB of padding
    return path.stat().st_size - before


@pytest.mark.slow
def test_a_large_file_takes_few_requests_and_few_bytes(large):
    for has_cover in (False, True):
        tag_size = add_cover(large) if has_cover else 0
        with serving(large.read_bytes()) as (url, sent):
            summary = anyio.run(st.probe, url)
        assert len(sent) <= 4
        assert sum(sent) <= tag_size + 256_000
        assert [picture.data for picture in summary.pictures] == [COVER] * has_cover
        assert summary.to_json() == {**st.probe_file(large).to_json(), "source": url}
        loops = (
            1
            if large.suffix == ".flac"
            else loop_count(large.with_name(large.name.replace("large", "small")))
        )
        assert summary.duration == pytest.approx(10 * loops, rel=0.02)


@pytest.mark.anyio
async def test_a_large_tag_at_the_end():
    data = MP3[:-128] + ape((b"Cover Art (Front)", b"\0" + COVER, 2)) + id3v1()
    with serving(data) as (url, sent):
        assert (await st.probe(url)).pictures[0].data == COVER
    assert len(sent) == 3
    assert sum(sent) < len(COVER) + 100_000


@pytest.mark.anyio
@pytest.mark.parametrize(
    "ranges",
    [lambda _: False, lambda number: number == 0, lambda _: 416, lambda _: 501],
    ids=["ignored", "ignored later", "416", "501"],
)
async def test_a_server_without_ranges_is_read_through(ranges):
    with serving(MP3, ranges) as (url, _):
        assert (await st.probe(url)).to_json() == {**st.probe_file(io.BytesIO(MP3)).to_json(), "source": url}


@pytest.mark.anyio
async def test_a_failure_after_the_first_range_keeps_what_was_found():
    with serving(MP3, lambda number: number == 0 or 503) as (url, _):
        summary = await st.probe(url)
    assert (summary.fields, [problem.kind for problem in summary.problems]) == (
        {"title": ("One",)},
        ["truncated"],
    )


@pytest.mark.anyio
async def test_a_long_remote_chain_is_not_downloaded_for_its_length():
    chain = b"".join(ogg_bytes(ogg_link(f"TITLE={serial}", serial=serial)) for serial in range(100))
    with serving(chain) as (url, sent):
        summary = await st.probe(url)
        assert (summary.fields["title"], summary.duration, len(sent)) == (("0",), None, 2)
        assert (await st.probe(url, verify=True)).duration == pytest.approx(200, abs=1)


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (b"<html><body>Hello</body></html>", "web page"), (COVER, "image")],
    ids=["empty", "page", "image"],
)
async def test_what_is_not_audio(data, cause):
    with serving(data) as (url, _), pytest.raises(st.FormatError, match=f"^{url}: .*{cause}"):
        await st.probe(url.replace("//", "//me:secret@"))


@pytest.mark.anyio
async def test_a_station_gives_its_first_title():
    async with Station(["", "ADWTAG_1", "A - B"], speed=50) as station:
        summary = await st.probe(station.url, wait=60)
    assert (summary.fields, summary.codec, summary.duration) == ({"title": ("A - B",)}, "mp3", None)


@pytest.mark.slow
@pytest.mark.anyio
@pytest.mark.parametrize(
    ("body", "headers", "fields"),
    [
        (fixture("vorbis.ogg"), {}, {"Paper Boats"}),
        (fixture("vorbis.ogg"), {"icy_name": "x"}, {"Paper Boats"}),
        (fixture("cbr.mp3"), {"icy_name": "x"}, set()),
        (icy_body([]), {"icy_metaint": 1000}, set()),
    ],
    ids=["bare ogg", "ogg", "no metadata", "no title"],
)
async def test_a_stream_that_does_not_end(body, headers, fields):
    with Server({"/live": (head(**headers) + body, threading.Event())}) as server:
        summary = await st.probe(server.url(), wait=1 if "icy_metaint" in headers else 100)
    assert (set(summary.fields.get("title", ())), summary.sample_rate, summary.duration) == (
        fields,
        44100,
        None,
    )


@pytest.mark.anyio
async def test_a_fragmented_file_is_measured_unless_ranges_can_spare_the_download():
    small = fixture("mp4/fragments.mp4")
    fragments = small[small.index(b"moof") - 4 :]
    large = small + fragments * 400
    for data, has_ranges, verify in [(small, True, False), (large, False, False), (large, True, True)]:
        with serving(data, lambda _, has_ranges=has_ranges: has_ranges) as (url, _):
            duration = (await st.probe(url, verify=verify)).duration
        assert duration == st.probe_file(io.BytesIO(data)).duration > 0
    with serving(large) as (url, sent):
        summary = await st.probe(url)
    assert (summary.duration, [each.kind for each in summary.problems], len(sent)) == (
        None,
        ["unsupported"],
        1,
    )
