"""Where files begin and end, and how they are marked."""

from dataclasses import replace

import anyio
import pytest

import streamtag as st
from tests.builders import icy_body
from tests.recording.checks import joined, names, record, replay, stems, tags
from tests.support import collect, fixture, iterate, of, packets, parse

pytestmark = pytest.mark.anyio
MP3, AAC = (parse(fixture(name)) for name in ("cbr.mp3", "stereo.aac"))
HEADER, AUDIO = of(st.Header, MP3)[0], of(st.Packet, MP3)[5:45]
OTHER = [*of(st.Header, AAC), *of(st.Packet, AAC)]
LIVE = [st.Connected("http://radio.example/", "Radio", {"icy-metaint": "1"}), HEADER]
FILE = [st.Connected("http://radio.example/a", None, {"content-length": "1"}, live=False), HEADER]
DROP = [st.Disconnected("reset", 1.0)]
ADVERT = b"StreamTitle='';adw_ad='true';"
LATE, SHORT, BOTH = " (joined late)", " (cut short)", " (joined late, cut short)"


def icy(title):
    return [st.TagFound("icy", {"title": (title,)} if title else {})]


A, B = icy("A"), icy("B")
STORIES = {
    "live": ([LIVE, AUDIO, A, AUDIO, B, AUDIO, A, AUDIO, DROP], ["A" + LATE, "B", "A" + SHORT]),
    "no title": ([LIVE, AUDIO, DROP], ["Untitled" + BOTH]),
    "blank at first": ([LIVE, AUDIO, icy(""), AUDIO, A, AUDIO, DROP], ["Untitled" + LATE, "A" + SHORT]),
    "long without": ([LIVE, AUDIO * 20, A, AUDIO, DROP], ["Untitled" + LATE, "A" + SHORT]),
    "back in the same": ([LIVE, A, AUDIO, DROP, LIVE, AUDIO, A, AUDIO, DROP], ["A" + BOTH, "A (2)" + BOTH]),
    "back in another": ([LIVE, A, AUDIO, DROP, LIVE, AUDIO, B, AUDIO, DROP], ["A" + BOTH, "B" + BOTH]),
    "repeats": ([[HEADER], A, AUDIO, [HEADER], A, AUDIO], ["A"]),
    "format changes": ([[HEADER], A, AUDIO, OTHER], ["A" + SHORT, "A" + LATE]),
    "with the track": ([[HEADER], A, AUDIO, B, OTHER], ["A", "B"]),
    "title with no audio": ([LIVE, A, AUDIO, B, DROP], ["A" + LATE]),
    "download": ([FILE, A, AUDIO, [st.Disconnected("the download is complete", complete=True)]], ["A"]),
    "broken download": ([FILE, A, AUDIO, DROP], ["A" + SHORT]),
    "truncated": ([[HEADER], A, AUDIO, [st.Problem("truncated", "")]], ["A" + SHORT]),
    "trailing tag": ([[HEADER], AUDIO, [st.TagFound("id3v1", {"title": ("End",)})]], ["End"]),
}


@pytest.mark.parametrize("with_tracks", [True, False])
@pytest.mark.parametrize(("story", "expected"), STORIES.values(), ids=STORIES)
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_stories(story, expected, with_tracks, tmp_path):
    sent = [event for part in story for event in part]
    source = replay(sent) | st.tracks() if with_tracks else replay(sent)
    events = await collect(source | st.record(tmp_path))
    files = of(st.FileFinished, events)
    assert stems(files) == expected
    assert len(names(tmp_path)) == len(of(st.FileStarted, events)) == len(files)
    assert joined(file.path for file in files) == packets(sent) == packets(events)
    for file, name in zip(files, expected, strict=True):
        found = tags(file.path)
        assert found.get("title", "Untitled") == name.split()[0]
        assert file.joined_late == ("late" in name) == (found["joined_late"] == "1")
        assert file.cut_short == ("short" in name) == (found["cut_short"] == "1")


@pytest.mark.parametrize(
    ("skip_ads", "expected"), [(True, ["1 A", "2 A"]), (False, ["1 Advert", "2 A", "3 Advert", "4 A"])]
)
async def test_adverts(skip_ads, expected, tmp_path):
    body = icy_body([ADVERT, "A", ADVERT, "A"], 2000)
    await record(tmp_path, body, icy_metaint=2000, skip_ads=skip_ads, template="{number} {title}")
    assert names(tmp_path) == [f"{name}.mp3" for name in expected]


async def test_merged_sources_stay_apart(tmp_path):
    one, two = (
        [replace(event, source=name) for event in events] for name, events in (("1", MP3), ("2", AAC))
    )
    both = st.merge(replay(one), replay(two), size=1)
    await (both | st.record(tmp_path, template="{station}")).run()
    assert (joined([tmp_path / "1.mp3"]), joined([tmp_path / "2.aac"])) == (packets(MP3), packets(AAC))


@pytest.mark.parametrize("ending", ["cancel", "break", "error"])
async def test_an_early_end_finishes_the_file(ending, tmp_path):
    finished, seen = [], []

    async def chunks():
        yield fixture("paged.ogg")[:-2000]
        if ending == "error":
            raise st.TransportError("gone")
        scope.cancel()
        await anyio.sleep_forever()

    pipeline = st.source(chunks()) | st.record(tmp_path, template="x", on_finished=finished.append)
    with anyio.CancelScope() as scope:
        try:
            async with pipeline.open() as events:
                async for event in events:
                    seen.append(event)
                    if ending == "break":
                        break
        except st.TransportError:
            assert seen[-1] == finished[0]
    assert names(tmp_path) == ["x (cut short).ogg"]
    assert joined([finished[0].path]) == packets(parse(fixture("paged.ogg")[:-2000]))


async def test_taking_one_file_starts_no_other(tmp_path):
    source = st.source(iterate([icy_body(["A", "B", "C"])]), icy_metaint=1000)
    await (source | st.record(tmp_path) | st.only(st.FileFinished) | st.take(1)).run()
    assert names(tmp_path) == ["A.mp3"]
