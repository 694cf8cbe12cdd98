"""The decode stage."""

import random
import subprocess
import sys
from contextlib import aclosing
from dataclasses import replace
from unittest import mock

import anyio
import anyio.lowlevel
import numpy as np
import pytest

import streamtag as st
from streamtag.pcm import decoders
from streamtag.stages.duration import first_seconds
from streamtag.stages.pool import run_in_pool
from tests import libvorbis
from tests.builders import ogg_bytes, ogg_link, ogg_packets
from tests.support import FIXTURES, collect, fixture, iterate, of, parse, pieces, problems, program, titles
from tests.vorbis.audio import assert_close, signal
from tests.vorbis.synthetic import Stream

pytestmark = [pytest.mark.anyio, pytest.mark.filterwarnings("ignore:Vorbis is decoded on the slow")]
ONE_BACKEND = pytest.mark.parametrize("anyio_backend", ["asyncio"])


def given(*batches):
    """A pipeline of ready-made batches, which never gives the event loop a turn."""
    return st.Pipeline(lambda: aclosing(iterate(batches)))


async def decode(*chunks):
    return await collect(st.source(iterate(chunks)) | st.decode())


def samples(events):
    return np.concatenate([block.samples for block in of(st.PcmBlock, events)])


def ffmpeg(*arguments, stdin=b""):
    command = [program("ffmpeg"), "-v", "error", *map(str, arguments)]
    return subprocess.run(command, input=stdin, stdout=subprocess.PIPE, check=True).stdout


@pytest.mark.parametrize("size", [100, 1 << 20])
async def test_a_chain_that_changes_format(size):
    names = ["vorbis.ogg", "vorbis-mono.ogg", "paged.ogg"]
    data = b"".join(map(fixture, names))
    events = await decode(*pieces(data, size))
    assert [event for event in events if event.type != "pcm"] == [
        replace(event, source=events[0].source) for event in parse(data) if event.type != "packet"
    ]
    starts = [index for index, event in enumerate(events) if event.type == "header"]
    for name, start, end in zip(names, starts, [*starts[1:], None], strict=True):
        assert_close(samples(events[start:end]), libvorbis.decode(FIXTURES / name))
        assert {block.sample_rate for block in of(st.PcmBlock, events[start:end])} == {
            events[start].sample_rate
        }
    blocks = of(st.PcmBlock, events)
    ends = np.cumsum([block.duration for block in blocks])
    assert [block.position for block in blocks] == pytest.approx([0, *ends[:-1]])


async def test_merged_sources_have_a_decoder_each():
    paths = [FIXTURES / "paged.ogg", FIXTURES / "vorbis-mono.ogg"]
    streams = [[replace(event, source=path.name) for event in parse(path.read_bytes())] for path in paths]
    mixed = sorted(streams[0] + streams[1], key=lambda event: getattr(event, "position", 0))
    events = await collect(given(mixed) | st.decode())
    for path in paths:
        assert_close(samples([e for e in events if e.source == path.name]), libvorbis.decode(path))
    merged = await collect(st.merge(*map(st.source, paths)) | st.decode())
    assert sum(block.duration for block in of(st.PcmBlock, merged)) == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("name", ["vorbis-mono.ogg", "cbr.mp3", "stereo.aac", "opus.opus", "flac.oga"])
async def test_no_packet_is_held_back(name):
    seen = []
    batches = [[event] for event in parse(fixture(name))]
    await (given(*batches) | st.map(lambda e: seen.append(e) or e) | st.decode() | st.map(seen.append)).run()
    for event, following in zip(seen, [*seen[1:], None], strict=True):
        if isinstance(event, st.Packet) and event.duration:
            assert (following.position, following.duration) == pytest.approx((event.position, event.duration))


@pytest.mark.parametrize("between", [[], [st.Problem("lost", "")]], ids=["one run", "many runs"])
async def test_a_flood_of_tiny_packets_comes_in_small_blocks_with_turns_between(between):
    header = of(st.Header, parse(fixture("vorbis.ogg")))[0]
    flood = [header, *([st.Packet(b"\x02", source=header.source)] * 50 + between) * 60]
    turns, turns_at_blocks, frames = 0, [], 0

    async def count():
        nonlocal turns
        while True:
            turns += 1
            await anyio.lowlevel.checkpoint()

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(count)
        async with (given(flood) | st.decode() | st.only(st.PcmBlock)).open() as blocks:
            async for block in blocks:
                assert block.samples.nbytes <= 4 << 20
                frames += len(block.samples)
                turns_at_blocks.append(turns)
        tasks.cancel_scope.cancel()
    assert frames == 2999 * 1024
    assert len(set(turns_at_blocks)) > len(turns_at_blocks) / 3 > 3


async def test_the_largest_packets_come_one_at_a_time():
    stream = Stream(0, channels=255, sizes=(8192, 8192))
    header = st.Header("ogg", "vorbis", 44100, 255, config=stream.headers)
    events = await collect(given([header, *[st.Packet(b"\0")] * 3]) | st.decode())
    assert [block.samples.shape for block in of(st.PcmBlock, events)] == [(4096, 255)] * 2


@pytest.mark.parametrize("at", [2, 10, 1000])
async def test_a_bad_packet_is_a_problem_and_costs_nothing_else(at):
    events = parse(fixture("vorbis-mono.ogg"))
    events.insert(at, st.Packet(b"\xff", source=events[0].source))
    events = await collect(given(events) | st.decode())
    assert problems(events) == ["damaged"]
    assert_close(samples(events), libvorbis.decode(FIXTURES / "vorbis-mono.ogg"))


@pytest.mark.parametrize(
    ("at", "patch", "kind"),
    [(8, b"?", "damaged"), (13, b"\xff\xff\xff", "limit"), (17, b"\xff", "damaged")],
    ids=["sync", "huge", "no tree"],
)
async def test_a_bad_setup_header_costs_its_link_only(at, patch, kind):
    setup = ogg_packets(fixture("paged.ogg"))[2]
    bad = ogg_link("TITLE=Bad", serial=9, setup=setup[:at] + patch + setup[at + len(patch) :])
    events = await decode(fixture("vorbis-mono.ogg"), ogg_bytes(bad), fixture("vorbis-mono.ogg"))
    assert problems(events) == [kind]
    assert titles(events) == ["Nordlys", "Bad", "Nordlys"]
    assert_close(samples(events), np.tile(libvorbis.decode(FIXTURES / "vorbis-mono.ogg"), (2, 1)))


@pytest.mark.parametrize("codec", [None, "vorbis", "alac"])
async def test_packets_without_a_usable_header_are_one_problem(codec):
    header = [st.Header("ogg", codec, 8000, 1)] if codec else []
    events = await collect(given(header, [st.Packet(b"\0")], [st.Packet(b"\0")]) | st.decode())
    assert problems(events) == ["damaged" if codec else "lost"]


async def test_first_seconds_ends_on_the_block_that_completes_them():
    blocks = [st.PcmBlock(np.zeros((100, 1), np.float32), 1000)] * 12
    for tenths in range(1, 11):
        assert await collect(given(blocks) | first_seconds(tenths / 10)) == blocks[:tenths]
    assert len(samples(await collect(given(blocks) | first_seconds(0.25)))) == 250


@pytest.mark.slow
@ONE_BACKEND
@pytest.mark.parametrize(
    ("name", "rate", "channels", "options"),
    [
        ("a.mp3", 44100, 2, "-write_xing 0"),
        ("a.mp3", 8000, 1, "-write_xing 0"),
        ("a.mp2", 48000, 2, ""),
        *(("a.aac", 44100, channels, "") for channels in (1, 2, 6, 8)),
        ("a.opus", 48000, 2, ""),
        ("a.opus", 16000, 1, "-b:a 8k -application voip -frame_duration 60"),
        ("a.opus", 48000, 6, ""),
        ("a.oga", 44100, 2, "-sample_fmt s16"),
        ("a.oga", 96000, 6, "-sample_fmt s32"),
    ],
)
async def test_other_codecs_match_ffmpeg(tmp_path, name, rate, channels, options):
    path, original = tmp_path / name, signal(rate, channels, rate // 3).tobytes()
    ffmpeg("-f", "f32le", "-ar", rate, "-ac", channels, "-i", "-", *options.split(), path, stdin=original)
    decoder = {".opus": ["-c:a", "libopus", "-request_sample_fmt", "flt"], ".mp2": ["-c:a", "mp2float"]}
    theirs = ffmpeg(*decoder.get(path.suffix, []), "-i", path, "-f", "f32le", "-")
    events = await decode(path.read_bytes())
    assert not problems(events)
    tolerance = {".oga": 0, ".opus": 2e-3}.get(path.suffix, 1e-4)
    assert_close(samples(events), np.frombuffer(theirs, "<f4").reshape(-1, channels), tolerance)


@ONE_BACKEND
@pytest.mark.parametrize(
    ("codec", "channels"), [("ac3", 2), ("ac3", 6), ("eac3", 6), ("alac", 6), ("aac", 2)]
)
async def test_mp4_matches_ffmpeg(tmp_path, codec, channels):
    path, original = tmp_path / "a.mp4", signal(48000, channels, 14400).tobytes()
    ffmpeg("-f", "f32le", "-ar", 48000, "-ac", channels, "-i", "-", "-c:a", codec, path, stdin=original)
    theirs = np.frombuffer(ffmpeg("-i", path, "-f", "f32le", "-"), "<f4").reshape(-1, channels)
    ours = samples(await decode(path.read_bytes()))
    assert 0 <= len(theirs) - len(ours) < 1536  # FFmpeg leaves the padding at the end
    assert_close(ours, theirs[: len(ours)], 2e-3)


@ONE_BACKEND
@pytest.mark.parametrize(("rate", "channels", "frames"), [(44100, 2, 3), (48000, 1, 0), (32000, 2, 1)])
async def test_musepack_matches_its_own_decoder(tmp_path, rate, channels, frames):
    original = signal(rate, channels, 80_000).tobytes()
    ffmpeg("-f", "f32le", "-ar", rate, "-ac", channels, "-i", "-", tmp_path / "a.wav", stdin=original)
    await anyio.run_process([program("mpcenc"), "--num_frames", str(frames), "a.wav", "a.mpc"], cwd=tmp_path)
    await anyio.run_process([program("mpcdec"), "a.mpc", "b.wav"], cwd=tmp_path)
    theirs = np.frombuffer((tmp_path / "b.wav").read_bytes()[44:], "<i2").reshape(-1, channels) / 32768
    assert_close(samples(await decode((tmp_path / "a.mpc").read_bytes())), theirs, 2e-4)


@ONE_BACKEND
async def test_audio_that_will_not_be_decoded_is_one_problem():
    events = await decode(fixture("mp4/alac.m4a").replace(b"alac", b"xyzw"))
    assert (problems(events), of(st.PcmBlock, events)) == (["unsupported"], [])
    assert of(st.Header, events)[0].codec in of(st.Problem, events)[0].message


@ONE_BACKEND
@pytest.mark.parametrize(
    ("rate", "channels", "options"), [(44100, 2, "-b 150"), (48000, 1, "-b 100 -p"), (22050, 2, "-b 70")]
)
async def test_free_format_matches_lame(tmp_path, rate, channels, options):
    original = signal(rate, channels, rate // 2).tobytes()
    ffmpeg("-f", "f32le", "-ar", rate, "-ac", channels, "-i", "-", tmp_path / "a.wav", stdin=original)
    for arguments in (f"--freeformat {options} a.wav a.mp3", "--decode -t a.mp3 a.raw"):
        await anyio.run_process([program("lame"), *arguments.split()], cwd=tmp_path)
    theirs = np.fromfile(tmp_path / "a.raw", "<i2").reshape(-1, channels) / 32768
    events = await decode(data := (tmp_path / "a.mp3").read_bytes())
    assert (problems(events), len(samples(events))) == ([], rate // 2)
    assert_close(samples(events)[-len(theirs) :], theirs, 2e-4)  # of MPEG-2, LAME drops the first frame
    joined_late = await decode(data[len(data) // 2 :])
    assert not problems(joined_late)
    assert np.abs(samples(joined_late)).max() < 1.2 * np.abs(theirs).max()


@ONE_BACKEND
@pytest.mark.parametrize("muxer", ["segment -segment_time 0.4 -segment_list", "hls -hls_time 0.4"])
async def test_mp3_segments_are_continuous(tmp_path, muxer):
    whole, playlist = tmp_path / "whole.mp3", tmp_path / "a.m3u8"
    ffmpeg("-f", "f32le", "-ar", 44100, "-i", "-", whole, stdin=signal(44100, 1, 66000).tobytes())
    parts = [tmp_path / "%d.mp3"] * muxer.startswith("segment")
    ffmpeg("-i", whole, "-c", "copy", "-f", *muxer.split(), playlist, *parts)
    events = await collect(st.source(playlist) | st.decode())
    theirs = np.frombuffer(ffmpeg("-i", whole, "-f", "f32le", "-"), "<f4").reshape(-1, 1)
    assert (problems(events), len(of(st.Header, events))) == ([], 1)
    # MPEG-TS does not state the encoder's delay and padding.
    assert_close(samples(events) if parts else samples(events)[1105:][:66000], theirs, 1e-4)


def test_a_cut_mp3_and_one_of_another_bitrate_are_two_files(tmp_path):
    for name, bitrate in (("a.mp3", "64k"), ("b.mp3", "256k")):
        ffmpeg("-f", "lavfi", "-i", "sine=d=2", "-b:a", bitrate, tmp_path / name)
    ffmpeg("-i", tmp_path / "a.mp3", "-t", 1, "-c", "copy", tmp_path / "cut.mp3")
    events = parse((tmp_path / "cut.mp3").read_bytes(), (tmp_path / "b.mp3").read_bytes())
    assert [header.bitrate for header in of(st.Header, events)] == [64_000, 256_000]


@ONE_BACKEND
@pytest.mark.parametrize(("ordinary", "threads"), [(None, 0), (1000, 1)])
async def test_only_large_tables_are_built_in_a_thread(monkeypatch, ordinary, threads):
    if not decoders.COMPILED:
        pytest.skip("interpreted, all tables are")
    if ordinary:
        monkeypatch.setattr(decoders, "_ORDINARY_TABLES", ordinary)
    with mock.patch("streamtag.stages.decode.run_in_pool", wraps=run_in_pool) as pooled:
        events = await collect(given(*([event] for event in parse(fixture("vorbis.ogg")))) | st.decode())
    assert (len(samples(events)), pooled.call_count) == (88200, threads)


@ONE_BACKEND
async def test_huge_flac_frames_are_not_joined(tmp_path):
    ffmpeg("-f", "lavfi", "-i", "anullsrc=cl=7.1", "-t", 6, "-frame_size", 65535, tmp_path / "a.oga")
    blocks = of(st.PcmBlock, await decode((tmp_path / "a.oga").read_bytes()))
    assert max(len(block.samples) for block in blocks) == 65535


@pytest.mark.parametrize(
    "name", ["cbr.mp3", "free.mp3", "layer2.mp2", "stereo.aac", "opus.opus", "flac.oga", "chapters.mpc"]
)
async def test_other_codecs_survive_mutation(name):
    rng = random.Random(0)

    def mutate(data):
        at = rng.randrange(min(len(data), rng.choice([8, 1000])))
        return data[:at] + rng.randbytes(1) + data[at + 1 :]

    events = parse(fixture(name))
    header, packets = of(st.Header, events)[0], of(st.Packet, events)
    for _ in range(10):
        config = tuple(map(mutate, header.config))
        damaged = [replace(packet, data=mutate(packet.data)) for packet in packets[:20]]
        events = await collect(
            given([replace(header, config=config), *damaged, header, *damaged]) | st.decode()
        )
        assert all(np.isfinite(block.samples).all() for block in of(st.PcmBlock, events))


@ONE_BACKEND
@pytest.mark.parametrize("name", ["cbr.mp3", "layer2.mp2", "chapters.mpc"])
async def test_what_follows_a_cut_packet_in_memory_is_not_decoded(name):
    events = parse(fixture(name))

    async def decode_before(filler):
        cut = [
            replace(packet, data=memoryview(packet.data[:-cut] + filler * 64)[:-64])
            for packet in of(st.Packet, events)[:20]
            for cut in (1, 9, len(packet.data) // 2)
        ]
        decoded = await collect(given([of(st.Header, events)[0], *cut]) | st.decode())
        return [event.to_json() for event in decoded]

    assert await decode_before(b"\0") == await decode_before(b"\xaa")


async def test_only_other_codecs_need_pyav(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.delitem(sys.modules, "streamtag.pcm.pyav", raising=False)
    assert len(samples(await decode(fixture("vorbis-mono.ogg")))) == 22050
    with pytest.raises(st.StreamtagError, match=r"mp3 needs PyAV.*streamtag\[av\]"):
        await decode(fixture("cbr.mp3"))
