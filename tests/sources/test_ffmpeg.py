"""The formats that FFmpeg's demuxers read, against the ffmpeg command."""

import io
import random
import subprocess
import sys
import threading
from functools import partial

import anyio
import numpy as np
import pytest

import streamtag as st
from streamtag.parsers.containers import CONTAINERS
from streamtag.sources.ffmpeg.pyav import open_container
from tests.builders import icy_body, id3, id3_frame, id3_tag
from tests.parsers.lossless import ID3V1, ape_tag
from tests.parsers.test_mpegts import entry, tables, timed
from tests.probing.file_server import serving
from tests.sources import ffmpeg_files as files
from tests.sources.ffmpeg_files import PHONE, VIDEO, by_sox, encoded
from tests.support import (
    FIXTURES,
    Pipe,
    collect,
    fixture,
    iterate,
    json_lines,
    of,
    packets,
    parse,
    pieces,
    problems,
    program,
    streamtag,
    titles,
)

pytestmark = pytest.mark.anyio
ONE_BACKEND = pytest.mark.parametrize("anyio_backend", ["asyncio"])
SMALL = [f"ffmpeg/{path.name}" for path in sorted((FIXTURES / "ffmpeg").iterdir())]
SMALL += ["piped.wv", "surround.wv", "dsd.wv"]
AC3, TAG = fixture("ffmpeg/tone.ac3"), id3(TIT2="One")
ENCODED = {
    **dict.fromkeys(("a.eac3", "a.dts", "a.thd", "a.mlp", "a.voc", "a.sf", "a.sox", "a.adx"), ""),
    "5.1.ac3": "-ac 6 -ar 44100",
    "5.1.wv": "-ac 6",
    "a.rm": VIDEO,
    "a.ra": f"{PHONE} -c:a real_144",
    "a.mmf": PHONE,
    "vorbis.nut": "-c:a libvorbis",
    "nellymoser.flv": f"{PHONE} -c:a nellymoser",
    "speex.flv": "-ar 16000 -ac 1 -c:a libspeex",
    "late.mpg": f"{VIDEO} -af asetpts=PTS+0.6/TB",
    "latm.ts": "-c:a aac -mpegts_flags latm",
    "dvb.ts": "-c:a ac3 -mpegts_flags system_b",
    **{f"{codec}.avi": f"{VIDEO} -c:a {codec}" for codec in ("libmp3lame", "pcm_s24le", "adpcm_ima_wav")},
    **{f"{codec}.flv": f"{VIDEO} -ar 44100 -c:a {codec}" for codec in ("libmp3lame", "adpcm_swf")},
    **{f"{codec}.vob": f"{VIDEO} -c:a {codec}" for codec in ("ac3", "pcm_dvd")},
    **{f"{codec}.ts": f"{VIDEO} -c:a {codec}" for codec in ("eac3", "dca", "libopus", "s302m")},
    **{f"{codec}.m2ts": f"{VIDEO} -c:a {codec}" for codec in ("truehd", "pcm_bluray")},
}
KINDS = {
    **{name: partial(fixture, name) for name in SMALL if name != "dsd.wv"},
    **{name: partial(encoded, name, options) for name, options in ENCODED.items()},
    **{kind: partial(by_sox, kind) for kind in ("sph", "8svx", "avr", "hcom", "wve", "paf", "pvf", "sds")},
    "shorten": files.shorten,
    "openmg": partial(files.openmg, id3_tag(bytes(20), 3)),
    "amr-wb": files.amr_wb,
}


async def piped(data, size=1 << 16, **options):
    return await collect(st.source(iterate(pieces(data, size)), name="a", **options))


async def decoded(target, **options):
    events = await collect(st.source(target, **options) | st.decode())
    blocks = of(st.PcmBlock, events)
    return events, np.concatenate([block.samples for block in blocks]) if blocks else []


def codes(events):
    return [problem.code for problem in of(st.Problem, events)]


def demuxer_threads():
    return [thread for thread in threading.enumerate() if thread.name == "streamtag-demuxer"]


@pytest.fixture(autouse=True)
def _nothing_is_left_or_printed(capfd):
    yield
    assert (demuxer_threads(), capfd.readouterr().err) == ([], "")


@ONE_BACKEND
@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
async def test_as_ffmpeg_decodes_it(kind, tmp_path):
    (path := tmp_path / "a").write_bytes(data := KINDS[kind]())
    command = [program("ffmpeg"), "-v", "quiet", "-i", path, "-map", "0:a:0", "-f", "f32le", "-"]
    theirs = np.frombuffer((await anyio.run_process(command)).stdout, "<f4")
    for target in path, iterate([data]):
        events, ours = await decoded(target)
        assert codes(events) == []
        assert ours.size == len(theirs)
        assert np.linalg.norm(ours.ravel() - theirs) <= 0.02 * np.linalg.norm(theirs)
    rate = of(st.PcmBlock, events)[0].sample_rate
    for summary in await st.probe(path), st.probe_file(Pipe(data)):
        assert (summary.sample_rate, summary.channels) == (rate, ours.shape[1])
        assert summary.duration == pytest.approx(len(ours) / rate, abs=0.025)
        assert (summary.duration_estimated, summary.problems) == (False, ())


@pytest.mark.parametrize("name", SMALL)
async def test_any_split_and_any_way_in_gives_the_same_events(name, tmp_path):
    plain = await piped(fixture(name))
    (path := tmp_path / "a").write_bytes(data := TAG + fixture(name) + ape_tag(b"Last") + ID3V1)
    events = await piped(data)
    assert packets(events) == packets(plain) != []
    assert codes(events) == []
    formats = [tag.format for tag in of(st.TagFound, events)]
    assert formats == ["id3v2", *(tag.format for tag in of(st.TagFound, plain)), "ape", "id3v1"]
    assert await piped(data, 101) == await collect(st.source(path, name="a")) == events
    assert await collect(st.source(FIXTURES / name, name="a")) == plain
    assert st.probe_file(path).duration == pytest.approx(st.probe_file(FIXTURES / name).duration)


@ONE_BACKEND
async def test_over_http_and_inside_icy():
    data = fixture("ffmpeg/aac.flv")
    wanted = packets(await piped(data))
    with serving(data) as (url, _):
        assert packets(await collect(st.source(url))) == wanted
        assert (await st.probe(url)).duration == pytest.approx(len(wanted) * 1024 / 8000)
    body = icy_body(["A - One", b""], 1000, AC3)
    events = await piped(body, icy_metaint=1000)
    assert titles(events)[0] == "A - One"
    assert packets(events) == packets(await piped(AC3))[: len(packets(events))] != []
    assert await piped(body, 7, icy_metaint=1000) == events


@ONE_BACKEND
async def test_a_header_of_text_is_not_taken_for_a_playlist():
    with serving(by_sox("sph")) as (url, _):
        summary = await st.probe(url)
    assert (summary.container, summary.duration) == ("sphere", 1)


@ONE_BACKEND
@pytest.mark.slow
async def test_a_long_remote_file_is_estimated_unless_it_is_verified():
    with serving(AC3 * 1000) as (url, sent):
        guess, cost = await st.probe(url), sum(sent)
        exact = await st.probe(url, verify=True)
    assert (guess.duration_estimated, exact.duration_estimated) == (True, False)
    assert guess.duration == pytest.approx(exact.duration, rel=0.01)
    assert cost < 300_000


@pytest.mark.parametrize(
    ("name", "container"), [("aac.flv", "flv"), ("adpcm.avi", "avi"), ("tone.tta", "ape")]
)
def test_fields_have_our_names(name, container):
    (tag,) = st.probe_file(FIXTURES / "ffmpeg" / name).tags
    assert (tag.format, tag.fields["title"], tag.fields["artist"]) == (container, ("Tōne",), ("Sine",))


@pytest.mark.parametrize("file", [io.BytesIO, Pipe])
def test_id3_in_dsd_files_is_read_by_us_once(file):
    assert [tag.format for tag in st.probe_file(file(files.tagged_dsf(TAG))).tags] == ["id3v2"]
    summary = st.probe_file(file(files.tagged_dsdiff(TAG)))
    assert [tag.format for tag in summary.tags] == ["id3v2", "dsdiff"]
    assert (summary.fields, summary.problems) == ({"title": ("One",), "artist": ("Sine",)}, ())


def test_pictures_and_chapters(tmp_path):
    image = b"\x89PNG\r\n\x1a\n" + bytes(40)
    frames = id3_frame("TRCK", b"\x003/9", 3) + id3_frame("APIC", b"\0image/png\0\3Front\0" + image, 3)
    summary = st.probe_file(io.BytesIO(files.openmg(id3_tag(frames, 3))))
    assert summary.pictures == (st.Picture("image/png", 3, "Front", image),)
    assert summary.fields == {"tracknumber": ("3",), "tracktotal": ("9",)}
    (listed := tmp_path / "a").write_text(
        ";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=2\nEND=5\ntitle=Två\n", "utf-8"
    )
    summary = st.probe_file(io.BytesIO(encoded("a.nut", f"-i {listed} -c:a flac")))
    assert summary.chapters == (st.Chapter("Två", 0.2, 0.5),)


@ONE_BACKEND
@pytest.mark.parametrize("name", ["surround.wv", "dsd.wv", "ffmpeg/tone.ape"])
async def test_our_header_stays_where_we_read_one(name):
    (ours,), (header,) = (
        of(st.Header, events) for events in (parse(fixture(name)), await piped(fixture(name)))
    )
    assert (header.container, header.native, header.duration) == (ours.container, ours.native, ours.duration)
    events, samples = await decoded(FIXTURES / name, ffmpeg_demuxers=False)
    assert (codes(events), samples) == (["decode.no_decoder"], [])
    assert "turned off" in of(st.Problem, events)[0].message


# Damage


@ONE_BACKEND
@pytest.mark.parametrize("name", [name for name in SMALL if not name.endswith(".mpg")])
async def test_a_file_cut_short_says_so(name, tmp_path):
    (path := tmp_path / "a").write_bytes(data := fixture(name)[: len(fixture(name)) * 17 // 20])
    for events in await piped(data), await collect(st.source(path)):
        assert problems(events) == ["truncated"]


@ONE_BACKEND
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.ac3", ""),
        ("a.dts", ""),
        ("a.thd", ""),
        ("a.flv", "-c:a aac"),
        ("a.avi", ""),
        ("a.mpg", ""),
        ("a.ts", "-c:a ac3"),
    ],
)
async def test_damage_is_a_problem_and_costs_little(name, options):
    data = bytearray(encoded(name, options, 4))
    whole = (await decoded(iterate([data])))[1]
    data[len(data) // 2 : len(data) // 2 + 2500] = random.Random(1).randbytes(2500)
    events, samples = await decoded(iterate([data]))
    assert set(problems(events)) & {"damaged", "lost"}
    assert "truncated" not in problems(events)
    assert 0.85 * len(whole) < len(samples) < len(whole)


@ONE_BACKEND
async def test_wavpack_goes_on_after_a_bad_block_header():
    whole = of(st.Packet, await piped(data := fixture("piped.wv")))
    at = data.index(whole[2].data)
    events = await piped(data[:at] + b"junk" + data[at + 4 :])
    assert codes(events) == ["ffmpeg.bad_block", "ffmpeg.audio_missing"]
    assert of(st.Packet, events) == [*whole[:2], *whole[3:]]


@ONE_BACKEND
@pytest.mark.parametrize("name", ["piped.wv", "ffmpeg/tone.tta"])
async def test_a_lossless_block_that_fails_its_checksum_is_not_played(name):
    data = bytearray(fixture(name))
    data[len(data) // 3] ^= 1
    assert codes((await decoded(iterate([data])))[0]) == ["decode.bad_packet"]


@pytest.mark.parametrize("sync", [b"\x0b\x77\0\0\x14\x40", b"\x7f\xfe\x80\x01", b"\x56\xe0\x20\x20\0"])
def test_junk_with_sync_words_is_not_audio(sync):
    noise = random.Random(2)
    with pytest.raises(st.FormatError, match="unknown format"):
        st.probe_file(io.BytesIO(b"".join(sync + noise.randbytes(301) for _ in range(100))))


@ONE_BACKEND
async def test_bare_frames_can_be_joined_in_the_middle():
    assert packets(await piped(AC3[50:])) == packets(await piped(AC3))[1:]


@ONE_BACKEND
async def test_video_alone_is_an_error():
    with pytest.raises(st.FormatError, match="no audio was found in the AVI stream"):
        await piped(encoded("a.avi", f"{VIDEO} -an"))


@ONE_BACKEND
async def test_limits():
    with pytest.raises(st.LimitError, match="spool_bytes"):
        await piped(fixture("ffmpeg/tone.ape"), limits=st.Limits(spool_bytes=500))
    events = await piped(fixture("ffmpeg/adpcm.avi"), limits=st.Limits(packet_bytes=500))
    assert (packets(events), codes(events)[0]) == ([], "ffmpeg.packet_too_large")
    with pytest.raises(st.LimitError, match="no packet within"):
        await piped(AC3 * 3 + b"\1" * 100_000, limits=st.Limits(packet_bytes=5000, junk_bytes=5000))


# MPEG-TS and HLS


@ONE_BACKEND
async def test_timed_id3_stands_at_its_time_beside_ac3():
    frames = packets(await piped(AC3))
    data = tables(entry(0x81, 0x100), entry(0x15, 0x101)) + timed(0x101, TAG, 10 + 5 * 0.048)
    data += b"".join(timed(0x100, frame, 10 + number * 0.048) for number, frame in enumerate(frames))
    events = await piped(data)
    (tag,) = of(st.TagFound, events)
    assert (packets(events), codes(events)) == (frames, [])
    assert tag.position == events[events.index(tag) + 1].position == pytest.approx(5 * 0.048)
    assert await piped(data, 61) == events
    events = await piped(data, ffmpeg_demuxers=False)
    assert (titles(events), codes(events)) == (["One"], ["mpegts.titles_only"])


@pytest.mark.parametrize("kind", ["ts", "packed"])
async def test_hls(kind, tmp_path):
    data = fixture("ffmpeg/ac3.ts")
    parts = pieces(data, 188 * 9) if kind == "ts" else [TAG + AC3] * 2
    lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:1"]
    for number, part in enumerate(parts * 2):
        (tmp_path / str(number)).write_bytes(part)
        lines += ["#EXT-X-DISCONTINUITY"] * (number == len(parts)) + ["#EXTINF:0.2,", str(number)]
    (path := tmp_path / "a.m3u8").write_text("\n".join([*lines, "#EXT-X-ENDLIST\n"]))
    events = await collect(st.source(path))
    assert packets(events) == packets(await piped(AC3)) * (2 if kind == "ts" else 4)
    assert (codes(events), titles(events)) == ([], [] if kind == "ts" else ["One"] * 4)
    async with st.source(path).open() as items:
        async for event in items:
            if isinstance(event, st.Packet):
                break


# The event loop


async def stalling(data):
    yield data
    await anyio.sleep_forever()


@pytest.mark.parametrize("name", ["tone.ac3", "ac3.ts", "aac.flv"])
async def test_a_pipe_gives_packets_before_it_ends(name):
    with anyio.fail_after(20):
        async with (st.source(stalling(fixture(f"ffmpeg/{name}"))) | st.only(st.Packet)).open() as items:
            assert (await anext(aiter(items))).position == 0
            assert len(demuxer_threads()) == 1


@pytest.mark.parametrize("name", ["tone.ac3", "ac3.ts", "tone.ape"])
async def test_many_that_wait_take_no_pooled_thread_and_can_be_cancelled(name):
    data = fixture(f"ffmpeg/{name}")[:1500]
    with anyio.fail_after(30):
        async with anyio.create_task_group() as tasks:
            for _ in range(50):
                tasks.start_soon(collect, st.source(stalling(data)))
            while len(demuxer_threads()) < 50:  # noqa: ASYNC110
                await anyio.sleep(0.01)
            assert (await st.probe(FIXTURES / "vorbis.ogg")).codec == "vorbis"
            assert packets(await collect(st.source(FIXTURES / "vorbis.ogg")))
            tasks.cancel_scope.cancel()


async def test_input_is_read_no_faster_than_events_are_taken():
    sent = 0

    async def endless():
        nonlocal sent
        while True:
            sent += 1
            yield AC3

    async with (st.source(endless()) | st.only(st.Packet)).open() as items:
        await anext(aiter(items))
        before = sent
        await anyio.sleep(0.05)
        assert sent == before < 10


# Turning them off


@ONE_BACKEND
@pytest.mark.parametrize(
    ("name", "label"), [("aac.flv", "FLV"), ("tone.ac3", "AC-3"), ("ac3.ts", "AC-3 in MPEG-TS")]
)
async def test_the_error_names_the_format_and_the_reason(name, label):
    path = FIXTURES / "ffmpeg" / name
    with pytest.raises(st.FormatError, match=f"{label} .* StreamParser cannot"):
        parse(fixture(f"ffmpeg/{name}"))
    off = partial(pytest.raises, st.FormatError, match=f"{label} .* turned off")
    with off():
        await collect(st.source(path, ffmpeg_demuxers=False))
    with off():
        await st.probe(path, ffmpeg_demuxers=False)
    with off():
        st.probe_file(path, ffmpeg_demuxers=False)


@pytest.mark.slow
def test_the_commands():
    path = FIXTURES / "ffmpeg/tone.amr"
    assert json_lines(streamtag("probe", "--json", path).stdout)[0]["codec"] == "amr_nb"
    assert len(streamtag("decode", "-", "--raw", "-o", "-", stdin=path.read_bytes()).stdout) == 8000
    for command in ("probe",), ("watch",), ("decode", "-o", "-"):
        result = streamtag(*command, "--no-ffmpeg-demuxers", path)
        assert result.returncode == 1
        assert b"turned off" in b" ".join(result.stderr.split())


@pytest.mark.slow
def test_without_pyav():
    script = """if True:
        import asyncio, logging, sys
        logging.disable()
        sys.modules["av"] = None
        import streamtag as st

        async def main():
            async with (st.source("surround.wv") | st.decode()).open() as events:
                print(*[getattr(event, "message", event.type) async for event in events], sep="|")

        asyncio.run(main())
        try:
            st.probe_file("ffmpeg/aac.flv")
        except st.MissingExtraError as error:
            print(isinstance(error, st.FormatError), error.reason)
    """
    wavpack, flv = subprocess.check_output(
        [sys.executable, "-c", script], cwd=FIXTURES, text=True
    ).splitlines()
    header, problem, tag = wavpack.split("|")
    assert (header, tag, "pip install av" in problem) == ("header", "tag", True)
    assert flv.startswith("True reading FLV needs PyAV: `pip install av`")


@pytest.mark.slow
def test_our_own_formats_do_not_load_pyav():
    script = """if True:
        import asyncio, sys
        import streamtag as st

        async def main():
            for name in "cbr.mp3", "surround.wv", "ffmpeg/tone.ape":
                await st.probe(name)
                async with st.source(name, packets=False).open() as events:
                    assert [event async for event in events]

        asyncio.run(main())
        print({"av", "numpy"} & set(sys.modules))
    """
    assert subprocess.check_output([sys.executable, "-c", script], cwd=FIXTURES) == b"set()\n"


# No other file is opened


def test_the_list_of_demuxers_is_fixed():
    rows = [each for each in CONTAINERS.values() if each.needs_ffmpeg or each.packets_need_ffmpeg]
    names = {format.parse.args[0].name for row in rows for format in row.formats}
    checked = (
        "ac3 adx amr ape avi avr dsf dss dts dtshd eac3 epaf flv hcom iff ilbc ircam loas mlp mmf mpeg "
        "nistsphere nsv nut oma pvf qcp rm sds shn sox tak truehd tta voc vqf wv wve xwma"
    )
    assert names == set(checked.split())


@pytest.mark.parametrize("demuxer", ["concat", "hls"])
def test_even_a_demuxer_that_tries_can_open_no_other_file(demuxer, tmp_path, monkeypatch):
    import av

    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.ac3").write_bytes(AC3)
    text = {
        "concat": b"ffconcat version 1.0\nfile other.ac3\n",
        "hls": b"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nother.ac3\n#EXT-X-ENDLIST\n",
    }[demuxer]
    with av.open(io.BytesIO(text), "r", demuxer) as unguarded:
        assert unguarded.streams.audio
    with pytest.raises((av.FFmpegError, st.FormatError)):
        open_container(io.BytesIO(text), demuxer, 0.1, 512)
    with pytest.raises(st.FormatError):
        st.probe_file(io.BytesIO(text))
