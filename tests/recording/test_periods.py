"""Files by the clock, and their cue sheets."""

import subprocess
import time
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import pytest

import streamtag as st
from streamtag.recording.period_clock import PeriodClock, next_round_time
from tests.builders import ogg_bytes, ogg_link
from tests.recording.checks import assert_valid, contents, decoded, joined, names, record, stems
from tests.recording.test_choices import AD, FRAME, START, C, run
from tests.recording.test_splitter import AUDIO, BOTH, DROP, LATE, LIVE, OTHER, A, B, icy
from tests.rtp.loopback import finish, process
from tests.server import Server, head, hold, until
from tests.support import FIXTURES, STREAMTAG, fixture, json_lines, of, packets, parse, program, streamtag

pytestmark = pytest.mark.anyio


@pytest.fixture
def berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def at(text):
    return datetime.fromisoformat(text).timestamp()


def cue_titles(path):
    result = subprocess.run(
        [program("cueprint"), "-d", "", "-t", "%t\\n", path], capture_output=True, check=True
    )
    assert not result.stderr
    return result.stdout.decode().splitlines()


def cue_starts(path):
    """Of the tracks after the first."""
    output = subprocess.run([program("cuebreakpoints"), path], capture_output=True, check=True).stdout
    times = [line.replace(".", ":").split(":") for line in output.decode().split()]
    return [60 * int(minutes) + int(seconds) + int(frames) / 75 for minutes, seconds, frames in times]


def sheet(file, ending=".cue"):
    return Path(file.path).with_suffix(ending)


@pytest.mark.parametrize(
    ("start", "every", "expected"),
    [
        ("2025-06-01 10:17+02:00", 1800, ["10:30+0200", "11:00+0200"]),
        ("2025-06-01 22:00+02:00", 7 * 3600, ["00:00+0200", "07:00+0200"]),
        ("2025-03-30 00:30+01:00", 3600, ["01:00+0100", "03:00+0200", "04:00+0200"]),
        ("2025-03-30 00:30+01:00", 7200, ["04:00+0200", "06:00+0200"]),
        ("2025-10-26 01:30+02:00", 3600, ["02:00+0200", "02:00+0100", "03:00+0100"]),
        ("2025-10-25 12:00+02:00", 86400, ["00:00+0200", "00:00+0100", "00:00+0100"]),
        ("2025-03-29 12:00+01:00", 86400, ["00:00+0100", "00:00+0200", "00:00+0200"]),
    ],
)
def test_round_times(start, every, expected, berlin):
    moments = [at(start)]
    for _ in expected:
        moments.append(next_round_time(moments[-1], every))
    assert [time.strftime("%H:%M%z", time.localtime(moment)) for moment in moments[1:]] == expected
    assert all(0 < later - earlier <= every + 3600 for earlier, later in pairwise(moments))


@pytest.mark.parametrize("speed", [1, 1.001, 0.999])
@pytest.mark.parametrize("segment", [1, 10])
def test_bursts_and_drift_do_not_move_the_cuts(segment, speed, berlin, monkeypatch):
    joined_at = now = at("2025-06-01 10:50:03+02:00")
    monkeypatch.setattr(time, "time", lambda: now)
    clock, cuts = PeriodClock(3600, live=True), []
    for second in range(4 * 3600):
        on_air = joined_at + (second - 30) / speed  # the first 30 seconds come at once
        now = max(joined_at, on_air + (segment - second % segment) / speed)
        if start := clock.see(st.Packet(b"", duration=1.0)):
            cuts.append((start.time, on_air))
    hours = [at(f"2025-06-01 {hour}:00+02:00") for hour in range(11, 15)]
    assert [named for named, _ in cuts[1:]] == hours
    assert [on_air for _, on_air in cuts[1:]] == pytest.approx(hours, abs=0.7, rel=0)


async def test_a_file_is_cut_by_its_length(tmp_path):
    events = await run([START, A, AUDIO, B, AUDIO * 2, AD, AUDIO, C, AUDIO], tmp_path, every=100 * FRAME)
    one, two = of(st.FileFinished, events)
    assert (joined([one.path]), joined([two.path])) == (packets(events)[:100], packets(events)[100:])
    assert (cue_titles(sheet(one)), cue_titles(sheet(two))) == (["A", "B"], ["B", "Advert", "C"])
    assert cue_starts(sheet(two)) == pytest.approx([20 * FRAME, 60 * FRAME], abs=0.01)
    assert f'FILE "{Path(one.path).name}" MP3' in sheet(one).read_text()
    assert len(names(tmp_path)) == 4
    assert_valid(two.path)


async def test_adverts_and_shifts_show_in_the_offsets(tmp_path):
    story = [LIVE, AUDIO, AD, AUDIO, A, AUDIO, AD, AUDIO, B, AUDIO]
    (file,) = of(
        st.FileFinished, await run([START, *story[1:]], tmp_path, every=60, skip_ads=True, shift=5 * FRAME)
    )
    assert (cue_titles(sheet(file)), len(names(tmp_path))) == (["A", "B"], 2)
    assert cue_starts(sheet(file)) == pytest.approx([40 * FRAME], abs=0.01)


async def test_breaks_end_a_file(tmp_path):
    story = [LIVE, AUDIO, A, AUDIO, DROP, LIVE, B, AUDIO, OTHER]
    files = of(st.FileFinished, await run(story, tmp_path, every=86400, template="{station} {number}"))
    assert stems(files) == ["Radio 1" + BOTH, "Radio 2" + BOTH, "Radio 3" + LATE]
    assert [cue_titles(sheet(file)) for file in files] == [["A"], ["B"], ["B"]]


async def test_many_tracks_in_a_long_file(tmp_path):
    minute = [replace(AUDIO[0], duration=60.0)]
    story = [START, *(icy(f"T{number}") + minute for number in range(120))]
    (file,) = of(st.FileFinished, await run(story, tmp_path, every=86400))
    assert cue_titles(sheet(file)) + cue_titles(sheet(file, ".2.cue")) == [f"T{n}" for n in range(120)]
    assert cue_starts(sheet(file, ".2.cue"))[-1] == 119 * 60


async def test_titles_stay_text(tmp_path):
    titles = ['12" mix"\r\n  TRACK 09 AUDIO', "ends in \\", "Żó\x1b[0m", "x" * 3000]
    story = [START, *(icy(title) + AUDIO for title in titles)]
    (file,) = of(st.FileFinished, await run(story, tmp_path, every=60))
    assert cue_titles(sheet(file)) == ["12' mix' TRACK 09 AUDIO", "ends in \\ ", "Żó [0m", "x" * 240]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paged.ogg", "opus.opus", "flac.oga"])
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_a_chain_loses_no_sample(name, tmp_path):
    chain = b"".join(ogg_bytes(ogg_link(f"TITLE=T{n}", name=name, serial=n)) for n in range(3))
    sent = sum(packet.duration for packet in of(st.Packet, parse(chain)))
    one, two = await record(tmp_path, chain, every=sent / 2)
    assert (cue_titles(sheet(one)), cue_titles(sheet(two))) == (["T0", "T1"], ["T1", "T2"])
    assert cue_starts(sheet(one)) == pytest.approx([sent / 3], abs=0.01)
    played = [packet.duration for file in (one, two) for packet in of(st.Packet, contents(file.path))]
    assert sum(played) == pytest.approx(sent, abs=1e-6)
    for file in (one, two):
        assert_valid(file.path)


@pytest.mark.slow
async def test_vorbis_cut_inside_a_link_decodes_the_same(tmp_path):
    files = await record(tmp_path, fixture("paged.ogg"), every=1)

    def samples(path):
        return subprocess.run([program("oggdec"), "-QRo", "-", path], capture_output=True, check=True).stdout

    assert len(files) > 1
    assert b"".join(samples(file.path) for file in files) == samples(FIXTURES / "paged.ogg")


@pytest.mark.slow
def test_a_kill_leaves_the_cue_sheet(tmp_path):
    chain = b"".join(ogg_bytes(ogg_link(f"TITLE=T{n}", serial=n)) for n in range(2))
    with (
        Server({"/live": (head(icy_name="Radio") + chain, hold)}) as server,
        process(*STREAMTAG, "record", server.url(), tmp_path, "--every", "24h") as recorder,
    ):
        until(lambda: any("T1" in path.read_text() for path in tmp_path.glob("*.cue")))
        recorder.kill()
        finish(recorder)
    cue, audio = sorted(tmp_path.iterdir())
    assert (cue_titles(cue), f'"{audio.name}"' in cue.read_text()) == (["T0", "T1"], True)
    assert decoded(audio)


@pytest.mark.parametrize(
    ("every", "status", "count"), [("1s", 0, 2), ("1h30m", 0, 1), ("1h30", 2, 0), ("", 2, 0)]
)
def test_the_flag(every, status, count, tmp_path):
    result = streamtag("record", FIXTURES / "paged.ogg", tmp_path, "--every", every, "--json")
    assert (result.returncode, len(json_lines(result.stdout))) == (status, count)
