"""The duration of Matroska's audio: by seeking, by ranges and from a pipe."""

import io
import tracemalloc
from functools import cache

import anyio
import pytest

import streamtag as st
from tests.parsers.ebml import TAGS, UNKNOWN, block, cluster, element, matroska, opus_clusters, tag, track
from tests.parsers.peers import ffmpeg
from tests.probing.file_server import serving
from tests.support import Pipe, iterate, pieces


@cache
def clusters(count=40, start=0, size=None):
    return b"".join(opus_clusters(count, start=start, size=size, frame_size=500))


def stating(seconds):
    return [element(0x4489, 1000.0 * seconds)]


def with_longer_video():
    video = [cluster(1000 * second, block(bytes(50_000), number=2)) for second in range(40, 60)]
    return matroska(clusters(), *video, tracks=[track(), track("V_VP8", number=2, kind=1)], info=stating(60))


# What makes the file, its seconds, whether that is an estimate over HTTP, and its problems.
CASES = {
    "stated": (lambda: matroska(clusters(), info=stating(40)), 40, False, []),
    "stated wrongly": (lambda: matroska(clusters(), info=stating(900)), 40, False, []),
    "stated as zero": (lambda: matroska(clusters(), info=stating(0)), 40, False, []),
    "starting late": (lambda: matroska(clusters(start=7000), info=stating(7040)), 40, False, []),
    "unknown sizes": (lambda: matroska(clusters(size=UNKNOWN), size=UNKNOWN), 40, True, []),
    "cut short": (lambda: matroska(clusters(), info=stating(40))[:-25_400], 39, True, ["truncated"]),
    "longer video": (with_longer_video, 40, False, []),
    "chained": (lambda: matroska(clusters()) * 2, 80, False, []),
}


def remote(data):
    with serving(data) as (url, sent):
        return anyio.run(st.probe, url), sent


@pytest.mark.parametrize("name", CASES)
def test_duration(name):
    make, seconds, is_estimate, kinds = CASES[name]
    data = make()
    summaries = st.probe_file(io.BytesIO(data)), st.probe_file(Pipe(data)), remote(data)[0]
    assert [each.duration for each in summaries] == pytest.approx([seconds] * 3, abs=0.021)
    assert [each.bitrate for each in summaries] == pytest.approx([200_000] * 3, rel=0.02)
    assert [each.duration_estimated for each in summaries] == [False, False, is_estimate]
    assert [[problem.kind for problem in each.problems] for each in summaries] == [kinds] * 3


def test_a_live_source_that_started_again():
    data = matroska(clusters(size=UNKNOWN), size=UNKNOWN) + matroska(clusters(50, size=UNKNOWN), size=UNKNOWN)
    assert st.probe_file(io.BytesIO(data)).duration == pytest.approx(90)
    assert remote(data)[0].duration_estimated


def test_gaps_near_an_end_are_noticed():
    def gapped(start):
        return [cluster(1000 * second, block(b"\xf8")) for second in range(start, start + 5)]

    summary = st.probe_file(io.BytesIO(matroska(*gapped(0), clusters(start=5))))
    assert (summary.duration, summary.duration_estimated) == (pytest.approx(40.1), False)
    assert st.probe_file(io.BytesIO(matroska(clusters(), *gapped(40)))).duration_estimated


def test_a_chain_is_described_by_its_first_segment():
    one, two = tag(TITLE="One"), tag(TITLE="Two", ARTIST="B")
    data = b"".join(matroska(element(TAGS, each), *opus_clusters(1)) for each in (one, two))
    assert st.probe_file(io.BytesIO(data)).fields == {"title": ("One",)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "-c:a aac",
        "-c:a pcm_s16le",
        "-f lavfi -i testsrc=s=320x240:d=70:r=2 -c:v rawvideo -pix_fmt yuv420p -c:a mp2",
    ],
)
def test_few_ranges(options, tmp_path):
    ffmpeg(
        f"-f lavfi -i anoisesrc=d=60:seed=1 {options} -metadata title=Noise", path := tmp_path / "long.mkv"
    )
    summary, sent = remote(path.read_bytes())
    assert (summary.fields["title"], summary.problems, summary.duration_estimated) == (("Noise",), (), False)
    assert summary.duration == pytest.approx(st.probe_file(path, verify=True).duration, abs=0.03)
    assert len(sent) <= 4
    assert sum(sent) < 300_000


def test_tags_at_the_end_are_found_by_the_seek_head():
    def file(position):
        entry = element(0x4DBB, element(0x53AB, TAGS), element(0x53AC, position.to_bytes(4)))
        cues = element(0x1C53BB6B, bytes(500_000))
        return matroska(element(0x114D9B74, entry), clusters(), element(TAGS, tag(TITLE="End")), cues)

    start = file(0).index(bytes.fromhex("1549a966"))
    summary, sent = remote(file(file(0).rindex(TAGS.to_bytes(4)) - start))
    assert (summary.fields, summary.duration, summary.problems) == ({"title": ("End",)}, 40, ())
    assert len(sent) <= 4
    assert sum(sent) < 300_000


@pytest.mark.slow
@pytest.mark.parametrize("read", [st.probe, lambda chunks: st.source(chunks).run()], ids=["probe", "source"])
def test_a_pipe_takes_no_more_memory_for_being_long(read):
    def peak(count):
        chunks = [matroska(size=UNKNOWN), *pieces(clusters(size=UNKNOWN), 65536) * count]
        tracemalloc.start()
        anyio.run(read, iterate(chunks))
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # imports
    assert peak(10) < peak(1) + 100_000
