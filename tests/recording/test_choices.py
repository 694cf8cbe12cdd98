"""Shifted cuts, tracks that are left out, the ends of adverts and intros, and nothing to record."""

from dataclasses import replace

import anyio
import pytest

import streamtag as st
from streamtag.recording import audio_check
from tests.builders import icy_body, id3_frame, id3_tag, ogg_bytes, ogg_link
from tests.recording.checks import joined, names, replay, stems, tags
from tests.recording.test_splitter import AUDIO, BOTH, DROP, HEADER, LATE, LIVE, OTHER, SHORT, A, B, icy
from tests.server import Server, head, hold
from tests.support import collect, fixture, of, packets, parse, streamtag

pytestmark = pytest.mark.anyio
FRAME = AUDIO[0].duration
C, START = icy("C"), [HEADER]


def block(text):
    return of(st.TagFound, parse(icy_body([text], 2000), icy_metaint=2000))[-1:]


AD = block(b"StreamTitle='';adw_ad='true';")
PREROLL = block(b"StreamTitle='';adw_ad='true';insertionType='preroll';")
TIMED = block(b"StreamTitle='';adw_ad='true';durationMilliseconds='500';")
BLANK = block(b"StreamTitle='';")


def in_order(story):
    """The events of a story, with positions that run on."""
    position = 0.0
    for event in (event for part in story for event in part):
        yield replace(event, position=position) if hasattr(event, "position") else event
        position += event.duration if isinstance(event, st.Packet) else 0


async def run(story, folder, *, with_tracks=True, **options):
    source = replay(list(in_order(story)))
    return await collect((source | st.tracks() if with_tracks else source) | st.record(folder, **options))


def lengths(events):
    return [(*stems([file]), len(joined([file.path]))) for file in of(st.FileFinished, events)]


def skipped(events):
    return [(file.name, file.reason) for file in of(st.FileSkipped, events)]


SHIFTS = {
    "later": (10, [START, A, AUDIO, B, AUDIO], [("A", 50), ("B", 30)]),
    "earlier": (-10, [START, A, AUDIO, B, AUDIO], [("A", 30), ("B", 50)]),
    "short, later": (10, [START, A, AUDIO, B, AUDIO[:3], C, AUDIO], [("A", 50), ("B", 3), ("C", 30)]),
    "short, earlier": (-10, [START, A, AUDIO, B, AUDIO[:3], C, AUDIO], [("A", 30), ("B", 3), ("C", 50)]),
    "past the end": (10, [LIVE, A, AUDIO, B, AUDIO[:5], DROP], [("A" + BOTH, 45)]),
    "before the start": (-10, [LIVE, A, AUDIO[:5], B, AUDIO, DROP], [("B" + BOTH, 45)]),
    "title at the end": (-10, [LIVE, A, AUDIO, B, DROP], [("A" + LATE, 30), ("B" + SHORT, 10)]),
    "late first title": (10, [LIVE, AUDIO, A, AUDIO[:5], DROP], [("A" + BOTH, 45)]),
    "format, later": (10, [START, A, AUDIO, B, OTHER[:21]], [("A", 40), ("B", 20)]),
    "format, earlier": (-10, [START, A, AUDIO, B, OTHER[:21]], [("A", 40), ("B", 20)]),
}


@pytest.mark.parametrize(("frames", "story", "expected"), SHIFTS.values(), ids=SHIFTS)
async def test_shifted_cuts(frames, story, expected, tmp_path):
    events = await run(story, tmp_path, shift=frames * FRAME)
    assert lengths(events) == expected
    assert joined(file.path for file in of(st.FileFinished, events)) == packets(events)


@pytest.mark.parametrize(
    ("frames", "expected"), [(10, [("A", 50), ("B", 30)]), (-10, [("A", 30), ("B", 50)])]
)
async def test_an_advert_moves_with_the_cuts(frames, expected, tmp_path):
    events = await run([START, A, AUDIO, AD, AUDIO, B, AUDIO], tmp_path, shift=frames * FRAME, skip_ads=True)
    assert (lengths(events), skipped(events)) == (expected, [("Advert", "advert")])


async def test_held_audio_is_written_on_cancellation(tmp_path):
    @st.stage
    async def stall(events):
        async for event in events:
            yield event
        scope.cancel()
        await anyio.sleep_forever()

    with anyio.CancelScope() as scope:
        await (replay([*START, *A, *AUDIO, *B, *AUDIO]) | stall | st.record(tmp_path, shift=-0.5)).run()
    assert joined([tmp_path / "A.mp3", tmp_path / f"B{SHORT}.mp3"]) == packets(AUDIO * 2)


async def test_held_audio_starts_no_file_after_the_last_that_is_taken(tmp_path):
    source = replay([*START, *A, *AUDIO, *B, *AUDIO])
    await (source | st.record(tmp_path, shift=-0.5) | st.only(st.FileFinished) | st.take(1)).run()
    assert names(tmp_path) == ["A.mp3"]


async def test_partial_tracks_leave_nothing(tmp_path):
    story = [LIVE, AUDIO, A, AUDIO, B, AUDIO, C, AUDIO, DROP]
    events = await run(story, tmp_path, skip_partial=True, template="{title}/{number}")
    assert [str(path.relative_to(tmp_path)) for path in sorted(tmp_path.rglob("*"))] == ["B", "B/1.mp3"]
    assert skipped(events) == [("A/1", "joined_late"), ("C/2", "cut_short")]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("x/É.mp3", True),
        ("X/e\u0301 (2).OGG", True),
        ("x (2)/É.mp3", True),
        ("x/É (cut short).mp3", False),
        ("x/É (2) (joined late).mp3", False),
        ("x/É (1999).mp3", False),
        ("x/É.txt", False),
        ("É.mp3", False),
    ],
)
async def test_songs_that_are_in_the_folder(name, counts, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(b"mine")
    story = [START, AUDIO, icy("É"), AUDIO, B, AUDIO, icy("b"), AUDIO]
    events = await run(story, tmp_path, skip_existing=True, template="x/{title}")
    assert skipped(events) == [("x/É", "exists")] * counts + [("x/b", "exists")]
    assert len(names(tmp_path)) == 3 - counts


def test_the_command_says_what_it_left_out(tmp_path):
    body = icy_body(["A", "B", "b", "C", "D"], 2000)
    with Server({"/live": (head(icy_metaint=2000) + body, hold)}) as server:
        flags = "--skip-partial", "--skip-existing", "--json"
        first = streamtag("record", server.url(), tmp_path, *flags, "--count", 2)
        second = streamtag("record", server.url(), tmp_path, *flags, "--duration", 1.8)
    assert (first.returncode, second.returncode, names(tmp_path)) == (0, 0, ["B.mp3", "C.mp3"])
    assert first.stderr.decode().splitlines() == [
        "left out A: it was joined late",
        "left out b: it is already in the folder",
    ]
    assert second.stderr.decode().splitlines()[-2:] == [
        "left out D: it was cut short",
        "nothing was kept: every track was left out",
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"shift": 61},
        {"shift": float("nan")},
        {"every": 0},
        {"every": 60, "skip_partial": True},
        {"every": 60, "template": "{title}"},
        {"skip_existing": True, "template": "{number} {title}"},
        {"skip_existing": True, "template": "{artist}"},
    ],
)
def test_options_that_make_no_sense(options, tmp_path):
    with pytest.raises(ValueError, match=r"shift|clock|template"):
        st.record(tmp_path, **options)


ADVERTS = {
    "blank": ([START, A, AUDIO, AD, AUDIO, BLANK, AUDIO, B, AUDIO], ["A", "Advert", "Untitled", "B"]),
    "resumes": ([START, A, AUDIO, AD, AUDIO, BLANK, AUDIO, A, AUDIO], ["A", "Advert", "A (2)"]),
    "runs out": ([LIVE, TIMED, AUDIO * 3, A, AUDIO, B, AUDIO], ["Advert" + LATE, "A" + LATE, "B"]),
    "pre-roll": ([LIVE, PREROLL, AUDIO, A, AUDIO, B, AUDIO], ["Advert" + LATE, "A" + LATE, "B"]),
    "joined in a break": ([LIVE, AD, AUDIO, A, AUDIO], ["Advert" + LATE, "A"]),
}


@pytest.mark.parametrize("with_tracks", [True, False])
@pytest.mark.parametrize("skip_ads", [True, False])
@pytest.mark.parametrize(("story", "expected"), ADVERTS.values(), ids=ADVERTS)
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_the_audio_after_an_advert_is_kept(story, expected, skip_ads, with_tracks, tmp_path):
    files = of(st.FileFinished, await run(story, tmp_path, with_tracks=with_tracks, skip_ads=skip_ads))
    assert stems(files) == [name for name in expected if not (skip_ads and "Advert" in name)]
    assert all(("advert" in tags(file.path)) == ("Advert" in stems([file])[0]) for file in files)


@pytest.mark.parametrize("before", [[], [TIMED, AUDIO]])
async def test_a_mid_roll_does_not_take_the_untitled_audio_before_it(before, tmp_path):
    programme = AUDIO * round(5 / (len(AUDIO) * FRAME))
    events = await run([LIVE, *before, programme, AD, AUDIO, B, AUDIO], tmp_path, skip_ads=True)
    (name, length), _ = lengths(events)
    assert name.startswith("Untitled")
    assert length >= len(programme)


async def test_the_rest_of_an_interrupted_song_is_not_taken_for_a_copy(tmp_path):
    song = [A, AUDIO, AD, AUDIO, A, AUDIO]
    events = await run([START, *song, B, AUDIO, *song], tmp_path, skip_ads=True, skip_existing=True)
    assert lengths(events) == [("A", 40), ("A (2)", 40), ("B", 40)]


async def test_a_few_frames_after_an_advert_make_no_file(tmp_path):
    events = await run(
        [START, A, AUDIO, AD, AUDIO, [st.TrackEnded()], AUDIO[:3], B, AUDIO], tmp_path, skip_ads=True
    )
    assert lengths(events) == [("A", 40), ("B", 43)]


JINGLE = of(st.TagFound, parse(id3_tag(id3_frame("TIT2", "Jingle")) + fixture("mpeg25.mp3")))[:1]
ENDLESS = [replace(HEADER, duration=None)]
INTROS = {
    "stated length": [[replace(HEADER, duration=40 * FRAME)], AUDIO, AUDIO],
    "closing tag": [ENDLESS, AUDIO, [replace(JINGLE[0], format="id3v1")], AUDIO],
    "splice": [ENDLESS, AUDIO, [st.Problem("damaged", "", code="stream.bytes_skipped")], AUDIO],
    "new header": [ENDLESS, AUDIO, ENDLESS, AUDIO],
    "format": [ENDLESS, AUDIO, OTHER[:41]],
}


@pytest.mark.parametrize("with_tracks", [True, False])
@pytest.mark.parametrize("story", INTROS.values(), ids=INTROS)
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_an_intro_keeps_its_tag_to_itself(story, with_tracks, tmp_path):
    events = await run([LIVE[:1], JINGLE, *story], tmp_path, with_tracks=with_tracks)
    assert lengths(events) == [("Jingle" + LATE, 40), ("Untitled" + LATE, 40)]
    assert "title" not in tags(of(st.FileFinished, events)[1].path)


@pytest.mark.parametrize(("story", "cause"), [([START], "header of mp3"), ([A, B], "only tags or titles")])
async def test_input_with_no_packets_is_an_error(story, cause, tmp_path):
    with pytest.raises(st.FormatError, match=cause):
        await run(story, tmp_path)


async def test_a_live_stream_with_no_packets_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(audio_check, "_SECONDS_TO_FIRST_PACKET", 0)
    headers = ogg_bytes([page for page in ogg_link() if page.position <= 0])
    routes = {"/live": (head(icy_name="Radio") + headers, hold)}
    with Server(routes) as server, pytest.raises(st.FormatError, match="header of vorbis"):
        await (st.source(server.url()) | st.record(tmp_path)).run()


def test_titles_without_audio_end_the_command(tmp_path):
    body = icy_body(["A", "B"], 8000, b"not audio " * 200_000)
    with Server({"/live": (head(icy_metaint=8000) + body, hold)}) as server:
        result = streamtag("record", server.url(), tmp_path)
    assert (result.returncode, names(tmp_path)) == (1, [])
    assert b"no audio to record: only titles can be read" in result.stderr
