"""Samples from WAV, AIFF, CAF, AU and no container at all, against the programs that wrote them."""

import io
import logging
import struct
import subprocess

import numpy as np
import pytest
import soundfile

import streamtag as st
from tests.builders import id3
from tests.parsers.lossless import ID3V1, ape_tag, kinds, probe
from tests.parsers.peers import ffmpeg
from tests.parsers.test_chunking import outcome
from tests.parsers.test_wav_aiff import FORMAT, SAMPLES, aiff, chunk, common, info, wav
from tests.support import (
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

pytestmark = [pytest.mark.anyio, pytest.mark.parametrize("anyio_backend", ["asyncio"])]
SWEEP = "-f lavfi -i aevalsrc=.3*sin(2*PI*(200+150*t)*t)|.2*sin(2*PI*330*t):d=0.7:s=44100"
PHONE = "-ar 8000 -ac 1"
RAMP = bytes(range(100)) * 40


async def decoded(target, **options):
    target = iterate(pieces(target, 1000)) if isinstance(target, bytes) else target
    events = await collect(st.source(target, **options) | st.decode())
    return np.concatenate([block.samples for block in of(st.PcmBlock, events)]), events


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((f"a.{form}", "") for form in ("wav", "w64", "aiff", "caf", "au")),
        *((f"piped.{form}", f"-f {form}") for form in ("wav", "w64", "aiff", "caf", "au")),
        *(
            ("a.wav", f"-c:a {codec}")
            for codec in (
                "pcm_s24le -ac 6",
                "pcm_f64le -rf64 always",
                "adpcm_ms",
                "adpcm_ima_wav",
                "adpcm_yamaha",
                "libmp3lame -q:a 4",
                "mp2",
                "ac3",
                "flac",
                "wmav2",
            )
        ),
        *(("a.wav", f"{PHONE} -c:a {codec}") for codec in ("libgsm_ms", "g726", "pcm_alaw")),
        ("piped.wav", "-c:a libmp3lame -f wav"),
        *(("a.aiff", f"-c:a {codec}") for codec in ("pcm_s8", "pcm_s16le", "pcm_f32be", "adpcm_ima_qt")),
        *(("a.caf", f"-c:a {codec}") for codec in ("alac", "pcm_f32le", "adpcm_ima_qt", "mp2", "ac3")),
        ("a.au", f"{PHONE} -c:a g726le"),
    ],
)
@pytest.mark.slow
async def test_what_ffmpeg_writes(name, options, tmp_path):
    path = tmp_path / name
    ffmpeg(f"{SWEEP} {options}", path)
    theirs = np.frombuffer(ffmpeg("-i", path, "-f", "f32le", "-"), "<f4")
    if name.startswith("piped"):  # FFmpeg cannot read all that it writes to a pipe
        path.write_bytes(ffmpeg(f"{SWEEP} {options} -"))
    samples, events = await decoded(path)
    theirs = theirs.reshape(-1, samples.shape[1])
    rate = of(st.Header, events)[0].sample_rate
    assert problems(events) == []
    assert len(samples) in (len(theirs), round(0.7 * rate))  # FFmpeg keeps the padding that `fact` leaves out
    assert np.abs(samples - theirs[: len(samples)]).max() < (0.02 if "ima" in options else 0.002)
    assert np.array_equal((await decoded(path.read_bytes()))[0], samples)
    assert probe(path.read_bytes()).duration == pytest.approx(len(samples) / rate, abs=0.06)


@pytest.mark.parametrize(
    ("form", "subtype", "endian"),
    [
        *(("WAV", subtype, "BIG") for subtype in ("PCM_16", "PCM_24", "FLOAT")),
        *((form, "PCM_24", "LITTLE") for form in ("W64", "CAF", "AU")),
        ("AIFF", "DOUBLE", "FILE"),
        ("CAF", "ALAC_16", "FILE"),
        ("WAV", "IMA_ADPCM", "FILE"),
    ],
)
async def test_what_libsndfile_writes(form, subtype, endian):
    file = io.BytesIO()
    soundfile.write(file, np.sin(np.arange(10002) / 9).reshape(-1, 2) / 2, 8000, subtype, endian, form)
    theirs, _ = soundfile.read(io.BytesIO(file.getvalue()), dtype="float32")
    samples, events = await decoded(file.getvalue())
    assert (problems(events), len(samples) >= 5001) == ([], True)
    assert np.abs(samples - theirs[: len(samples)]).max() <= (0.02 if "ADPCM" in subtype else 0)


@pytest.mark.parametrize("size", [0, 0x7FFFFFFF, 0xFFFFFFFF])
@pytest.mark.parametrize(
    "tag", [b"", ID3V1, ape_tag(b"End"), info(), chunk(b"id3 ", id3(TIT2="End")), id3(TIT2="End")]
)
async def test_a_tag_after_audio_of_unknown_size_is_not_played(size, tag):
    data = wav(FORMAT, chunk(b"data", RAMP, size), size=size) + tag
    events, position = whole = outcome([data])
    assert (b"".join(packets(events)), position, problems(events)) == (RAMP, 0.5, [])
    assert len(titles(events)) == bool(tag)
    assert outcome(pieces(data, 1)) == whole


async def test_a_live_wav_is_at_most_one_packet_and_an_id3v1_tag_behind():
    parser = st.StreamParser()
    events = parser.feed(wav(FORMAT, chunk(b"data", RAMP[:1000], 0xFFFFFFFF)))
    assert [packet.duration for packet in of(st.Packet, events)] == [0.02] * 5


@pytest.mark.parametrize("size", [None, 0, 0xFFFFFFFF])
async def test_files_joined_end_to_end(size):
    faster = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, 16000, 16000, 1, 8))
    data = b"".join(wav(each, chunk(b"data", RAMP, size), size=size) for each in (FORMAT, FORMAT, faster))
    events = parse(data)
    assert (b"".join(packets(events)), problems(events)) == (RAMP * 3, [])
    assert [(each.sample_rate, each.position) for each in of(st.Header, events)] == [
        (8000, 0),
        (8000, 0.5),
        (16000, 1),
    ]
    assert (probe(data).duration, probe(data).problems) == (1.25, ())


async def test_a_header_that_gstreamer_repeats_at_the_end():
    data = wav(FORMAT, chunk(b"data", RAMP, 0x7FFF0000)) + wav(FORMAT, chunk(b"data", b"", len(RAMP)))
    events = parse(data)
    assert (b"".join(packets(events)), len(of(st.Header, events)), problems(events)) == (RAMP, 1, [])


async def test_chunks_after_an_empty_data_chunk_are_not_audio(caplog):
    data = wav(FORMAT, chunk(b"data", b""), chunk(b"regn", bytes(4000)), info())
    found = probe(data)
    assert (found.duration, found.fields["artist"], found.problems) == (0, ("Band",), ())
    assert await collect(st.source(iterate([data]), name="a") | st.decode() | st.only(st.PcmBlock)) == []
    assert caplog.record_tuples == [
        (
            "streamtag.stages.decode",
            logging.WARNING,
            "a: no samples were decoded: it has a header, but holds no audio",
        )
    ]


@pytest.mark.parametrize("fact", [0, 1, 2000, 400_000, 0xFFFFFFFF])
async def test_a_wrong_fact_is_not_believed(fact):
    data = fixture("adpcm.wav")
    at = data.index(b"fact") + 8
    data = data[:at] + fact.to_bytes(4, "little") + data[at + 4 :]
    samples, _ = await decoded(data)
    assert probe(data).duration * 8000 == len(samples) == 2 * 2041


async def test_a_length_from_the_byte_rate_alone_is_marked():
    wma = chunk(b"fmt ", struct.pack("<HHIIHH", 0x161, 1, 8000, 1000, 100, 16))
    for fact, expected in (32100, (4.0125, False)), (5, (4, True)):
        found = probe(wav(wma, chunk(b"fact", struct.pack("<I", fact)), chunk(b"data", RAMP)))
        assert (pytest.approx(found.duration), found.duration_estimated) == expected


@pytest.mark.parametrize(
    "data", [wav(chunk(b"data", RAMP), FORMAT), aiff((b"SSND", bytes(8) + RAMP), common(2000))]
)
async def test_audio_before_its_description(data, tmp_path):
    (path := tmp_path / "a").write_bytes(data)
    small = st.Limits(tail_bytes=1000)
    assert b"".join(packets(parse(data))) == RAMP
    assert b"".join(packets(await collect(st.source(path, limits=small)))) == RAMP
    assert await collect(st.source(iterate([data]), name="", limits=small)) == parse(data)
    header, problem = parse(data, limits=small)
    assert (header.sample_rate, problem.code) == (8000, "iff.audio_not_kept")


async def test_aiffs_offset_is_not_audio():
    assert (
        b"".join(packets(parse(aiff(common(2000), (b"SSND", struct.pack(">II", 6, 0) + b"offset" + RAMP)))))
        == RAMP
    )


@pytest.mark.parametrize("name", ["tagged.au", "tone.w64", "rifx.wav", "tagged.aiff"])
async def test_a_file_that_is_cut_keeps_its_audio(name):
    whole, _ = await decoded(fixture(name))
    samples, events = await decoded(fixture(name)[:2001])
    assert (problems(events), len(samples) > 400) == (["truncated"], True)
    assert np.array_equal(samples, whole[: len(samples)])
    found = probe(fixture(name)[:2001])
    assert (found.duration, kinds(found)) == (len(samples) / 8000, ["truncated"])


@pytest.mark.parametrize("name", ["tagged.au", "alac.caf"])
async def test_tags(name):
    fields = probe(fixture(name)).fields
    assert (fields["title"], fields["artist"]) == (("Tōne",), ("Sine",))


async def test_caf_trims_by_its_packet_table():
    def caf_chunk(name, body):
        return name + struct.pack(">q", len(body)) + body

    description = caf_chunk(b"desc", struct.pack(">d4s5I", 8000, b"aac ", 0, 0, 1024, 1, 0))
    table = caf_chunk(b"pakt", struct.pack(">qqii", 3, 1500, 1100, 472) + b"\2\x81\0\1")
    data = b"caff\0\1\0\0" + description + table + caf_chunk(b"data", bytes(4 + 131))
    found = [(len(each.data), each.trim_start, each.trim_end) for each in of(st.Packet, parse(data))]
    assert (found, probe(data).duration) == ([(2, 1024, 0), (128, 76, 0), (1, 0, 472)], 1500 / 8000)


async def test_dts_that_poses_as_pcm_is_not_played_as_noise():
    frames = np.frombuffer(ffmpeg(f"{SWEEP} -c:a dca -strict -2 -b:a 1411200 -f dts -"), ">i2").astype("<i2")
    pcm = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 44100, 176400, 4, 16))
    samples, events = await decoded(wav(pcm, chunk(b"data", frames.tobytes())))
    assert of(st.Header, events)[0].codec == "dts"
    assert np.abs(samples).max() == pytest.approx(0.3, abs=0.02)


async def test_a_block_over_the_limit_is_not_buffered():
    events = parse(fixture("adpcm.wav"), limits=st.Limits(packet_bytes=500))
    assert (packets(events), problems(events)) == ([], ["limit"])


@pytest.mark.parametrize(
    "data",
    [
        b"RIFF\0\0\0\0WAVE" * 100,
        b"#EXTM3U\nhttp://127.0.0.1:1/a.mp3\n".ljust(1200),
        b"ICY 200 OK\r\n" * 100,
        b"\xd4\xc3\xb2\xa1\2\0\4\0" * 150,
    ],
)
async def test_raw_samples_are_played_whatever_they_look_like(data, tmp_path):
    (path := tmp_path / "a").write_bytes(data)
    for target in path, data:
        samples, events = await decoded(target, raw=("s16le", 16000, 2))
        assert np.array_equal(samples, np.frombuffer(data, "<i2").reshape(-1, 2) / 32768)
        assert (events[0].container, events[0].codec, events[0].sample_rate) == ("raw", "pcm_s16le", 16000)


async def test_raw_samples_come_as_soon_as_a_packet_is_whole():
    async def microphone():
        yield bytes(640)
        raise AssertionError("the first 20 ms should have been enough")

    source = st.source(microphone(), raw=("s16le", 16000, 1))
    (block,) = await collect(source | st.decode() | st.only(st.PcmBlock) | st.take(1))
    assert block.duration == 0.02


async def test_raw_samples_that_end_inside_a_frame():
    samples, events = await decoded(SAMPLES, raw=("s16le", 8000, 1))
    assert (len(samples), [each.code for each in of(st.Problem, events)]) == (2000, ["pcm.frame_cut"])


@pytest.mark.parametrize(
    ("raw", "kind"), [("s16le", TypeError), (("s16", 8000, 1), ValueError), (("u8", 0, 1), ValueError)]
)
async def test_a_bad_raw_format_is_refused_at_once(raw, kind):
    with pytest.raises(kind, match=r"sample format|channels"):
        st.source("-", raw=raw)


@pytest.mark.slow
async def test_the_command_takes_raw_samples():
    result = streamtag("decode", "-", "--input-format", "mulaw:8000:1", "--raw", "-o", "-", stdin=RAMP)
    command = [program("sox"), "-t", "ul", "-r", "8000", "-", "-t", "s16", "-L", "-"]
    assert result.stdout == subprocess.run(command, input=RAMP, capture_output=True, check=True).stdout  # noqa: ASYNC221
    result = streamtag("events", "-", "--input-format", "s16le:8000")
    assert (result.returncode, b"s16le:16000:1" in result.stderr, json_lines(result.stdout)) == (2, True, [])


async def test_the_warning_gives_the_reason(caplog):
    unknown = chunk(b"fmt ", struct.pack("<HHIIHH", 0x38, 1, 8000, 2000, 42, 2))
    sources = (
        st.source(iterate([wav(unknown, chunk(b"data", RAMP))]), name="a"),
        st.source(iterate([fixture("rifx.wav")])),
    )
    await (st.merge(*sources) | st.decode() | st.only(st.PcmBlock)).run()
    assert caplog.messages == ["a: no samples were decoded: there is no decoder for 0x0038"]


def wave_format(tag=1, align=2, bits=16, extension=b""):
    return chunk(b"fmt ", struct.pack("<HHIIHH", tag, 1, 8000, 16000, align, bits) + extension)


RAMP_SAMPLES = np.frombuffer(RAMP, "<i2") / 32768


@pytest.mark.parametrize(
    ("between", "codes"),
    [
        (bytes(64), []),
        (chunk(b"data", b""), []),
        *(
            (chunk(name, b"metadata text"), ["stream.bytes_skipped"])
            for name in (b"\xa9nam", b"ID\0\0", b"TAGS")
        ),
        (chunk(b"JUNK", b"\xff" * 20, size=10), ["stream.bytes_skipped"]),
    ],
)
async def test_what_is_no_chunk_does_not_cost_the_audio(between, codes):
    samples, events = await decoded(wav(wave_format(), between, chunk(b"data", RAMP)))
    assert np.array_equal(samples[:, 0], RAMP_SAMPLES)
    assert [problem.code for problem in of(st.Problem, events)] == codes


async def test_a_second_chunk_of_audio_is_reported():
    found = probe(wav(wave_format(), chunk(b"data", RAMP), chunk(b"data", RAMP)))
    assert (found.duration, [problem.code for problem in found.problems]) == (0.25, ["iff.more_audio"])


@pytest.mark.parametrize("align", [0, 1, 3, 4])
async def test_a_wrong_block_align_is_ignored(align):
    samples, _ = await decoded(wav(wave_format(align=align), chunk(b"data", RAMP)))
    assert np.array_equal(samples[:, 0], RAMP_SAMPLES)


@pytest.mark.parametrize(
    ("kind", "scale"), [("<i4", 65536), ("<i4", 256), ("<f4", 256)], ids=["top", "arecord", "cool edit"]
)
async def test_24_bits_in_four_bytes(kind, scale):
    values = np.arange(-1000, 1000) * 31 + (scale == 256) / 256
    samples, _ = await decoded(
        wav(wave_format(align=4, bits=24), chunk(b"data", (values * scale).astype(kind).tobytes()))
    )
    assert np.array_equal(samples[:, 0], values / 32768)


async def test_the_floats_of_cool_edit():
    floats = np.frombuffer(RAMP, "<i2").astype("<f4").tobytes()
    samples, _ = await decoded(
        wav(wave_format(align=4, bits=32, extension=b"\2\0\1\0"), chunk(b"data", floats))
    )
    assert np.array_equal(samples[:, 0], RAMP_SAMPLES)


@pytest.mark.parametrize(
    ("codec", "field"),
    [("ac3", slice(28, 32)), ("adpcm_ms", slice(32, 34)), ("adpcm_ima_wav", slice(32, 36))],
)
async def test_compressed_wav_with_a_field_left_at_zero(tmp_path, codec, field):
    path = tmp_path / "a.wav"
    ffmpeg(f"{SWEEP} -c:a {codec}", path)
    data = bytearray(path.read_bytes())
    data[field] = bytes(field.stop - field.start)
    assert np.array_equal((await decoded(bytes(data)))[0], (await decoded(path))[0])


async def test_caf_with_an_impossible_packet_length_is_estimated(tmp_path):
    ffmpeg(f"{SWEEP} -c:a alac", path := tmp_path / "a.caf")
    data = bytearray(path.read_bytes())
    data[40:44] = b"\xb6\xdb\x6d\xb7"
    found = probe(bytes(data))
    assert found.duration_estimated
    assert found.duration == pytest.approx(0.7, abs=0.1)


def as_stereo_pcm(data):
    return wav(chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 44100, 176400, 4, 16)), chunk(b"data", data))


async def test_ac3_for_spdif_is_not_played_as_noise():
    wrapped, bare = (ffmpeg(f"{SWEEP} -c:a ac3 -f {form} -") for form in ("spdif", "ac3"))
    samples, events = await decoded(as_stereo_pcm(wrapped))
    assert np.array_equal(samples, (await decoded(bare))[0])
    assert (problems(events), probe(as_stereo_pcm(wrapped)).duration) == ([], len(samples) / 44100)


async def test_other_audio_for_spdif_is_reported():
    data = as_stereo_pcm(ffmpeg(f"{SWEEP} -c:a mp2 -f spdif -"))
    events = await collect(st.source(iterate([data])) | st.decode())
    assert ([each.code for each in of(st.Problem, events)], of(st.PcmBlock, events)) == (
        ["decode.no_decoder"],
        [],
    )
