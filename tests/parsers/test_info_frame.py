import bisect
import io
import itertools
import random
import struct
import subprocess

import anyio
import mutagen.mp3
import numpy as np
import pytest

import streamtag as st
from streamtag.parsers.crc16 import RunningCrc16, crc16
from tests.support import FIXTURES, collect, fixture, iterate, of, packets, parse, program

VBR = fixture("vbr.mp3")


def probe(data, **options):
    return st.probe_file(io.BytesIO(data), **options)


def lame(tmp_path, *flags, frames=10_000, channels="s"):
    noise = np.random.default_rng(1).integers(-9000, 9000, frames * (1 if channels == "m" else 2), np.int16)
    command = [program("lame"), "--quiet", "-r", "-m", channels, *flags, "-", tmp_path / "a.mp3"]
    subprocess.run(command, input=noise.tobytes(), check=True)
    return (tmp_path / "a.mp3").read_bytes()


def test_crc():
    assert (crc16(b"123456789"), crc16(b""), crc16(b"\1"), crc16(b"\xff")) == (0xBB3D, 0, 0xC0C1, 0x4040)
    data, running = random.Random(1).randbytes(100_000), RunningCrc16()
    running.add(data[:70_000])
    running.add(data[70_000:])
    assert running.value == crc16(data)


def test_every_field_agrees_with_what_lame_was_told(tmp_path):
    data = lame(
        tmp_path,
        "--abr",
        "150",
        "--lowpass",
        "15",
        "--replaygain-accurate",
        "--resample",
        "48",
        "-s",
        "48",
        channels="j",
    )
    summary, theirs = probe(data, verify=True), mutagen.mp3.MP3(io.BytesIO(data)).info
    tag = summary.lame
    assert (tag.encoder[:5], tag.vbr_method, tag.bitrate, tag.lowpass) == ("LAME3", "abr", 150_000, 15_000)
    assert (tag.stereo_mode, tag.source_sample_rate, tag.preset, tag.mp3_gain, tag.surround) == (
        "joint",
        "48000",
        150,
        0,
        0,
    )
    assert (tag.peak, tag.track_gain, tag.album_gain) == (theirs.track_peak, theirs.track_gain, None)
    assert (tag.nspsytune, tag.nogap_next, tag.nogap_previous, tag.track_gain_origin) == (
        True,
        False,
        False,
        3,
    )
    assert (tag.music_length, tag.tag_crc_ok, tag.music_crc_ok) == (len(data), True, True)
    assert summary.native.frames * 1152 - tag.delay - tag.padding == 10_000
    assert (summary.native.kind, summary.native.size, len(summary.native.seek_table)) == (
        "Xing",
        len(data),
        100,
    )


@pytest.mark.parametrize(
    ("flags", "channels", "rate"),
    [
        (("-b", "128"), "s", 44100),
        (("-V", "2", "-p"), "m", 44100),
        (("-V", "2", "-s", "22.05"), "s", 22050),
        (("-V", "2", "-s", "8"), "m", 8000),
    ],
)
def test_duration_and_decoding_are_gapless(tmp_path, flags, channels, rate):
    data = lame(tmp_path, *flags, channels=channels)
    summary = probe(data)
    assert (summary.duration, summary.lame.tag_crc_ok, summary.lame.music_crc_ok) == (
        10_000 / rate,
        True,
        None,
    )
    blocks = anyio.run(collect, st.source(iterate([data * 2])) | st.decode() | st.only(st.PcmBlock))
    command = [program("ffmpeg"), "-v", "error", "-i", tmp_path / "a.mp3", "-f", "f32le", "-"]
    theirs = np.frombuffer(subprocess.check_output(command), "<f4")
    ours = np.concatenate([block.samples for block in blocks])
    assert len(ours) == 20_000
    assert np.abs(ours.ravel() - np.tile(theirs, 2)).max() < 1e-4


@pytest.mark.parametrize("channels", [1, 2])
def test_ffmpegs_tag(tmp_path, channels):
    command = [
        program("ffmpeg"),
        "-v",
        "error",
        "-i",
        FIXTURES / "vorbis.ogg",
        "-ac",
        str(channels),
        tmp_path / "a.mp3",
    ]
    subprocess.run(command, check=True)
    summary = st.probe_file(tmp_path / "a.mp3", verify=True)
    assert (summary.lame.encoder[:3], summary.lame.tag_crc_ok, summary.problems) == ("Lav", True, ())
    assert summary.duration == pytest.approx(2, abs=0.01)


def test_checksums_that_fail():
    at = VBR.index(b"LAME") + 10
    summary = probe(VBR[:at] + b"\1" + VBR[at + 1 :])
    assert (summary.lame.tag_crc_ok, [problem.kind for problem in summary.problems]) == (False, ["damaged"])
    damaged = VBR[:-20] + bytes([VBR[-20] ^ 1]) + VBR[-19:]
    assert (probe(damaged).problems, probe(damaged, verify=True).lame.music_crc_ok) == ((), False)


def test_a_truncated_file_says_so():
    assert [problem.kind for problem in probe(VBR[:6000]).problems] == ["truncated"]
    assert probe(VBR[:6000], verify=True).duration < 1


def test_vbri():
    audio = fixture("cbr.mp3")
    table = struct.pack(">4sHHHIIHHHH2H", b"VBRI", 1, 576, 75, len(audio) + 208, 78, 2, 10, 2, 39, 800, 830)
    data = (audio[:2] + bytes([audio[2] & 0xFD]) + audio[3:4] + bytes(32) + table).ljust(208, b"\0") + audio
    summary = probe(data)
    assert (summary.native.seek_table, summary.native.frames_per_entry, summary.lame) == (
        (8000, 8300),
        39,
        None,
    )
    assert summary.duration == 78 * 1152 / 44100
    assert b"".join(packets(parse(data))) == audio


@pytest.mark.parametrize(("name", "error"), [("cbr.mp3", 1e-4), ("vbr.mp3", 0.02), ("stereo.aac", 0.02)])
def test_a_file_with_no_table_is_measured_by_its_size(name, error):
    data = b"".join(packets(parse(fixture(name)))) * 50
    seconds = sum(packet.duration for packet in of(st.Packet, parse(data)))
    assert probe(data).duration == pytest.approx(seconds, rel=error)
    assert probe(data).bitrate == pytest.approx(8 * len(data) / seconds, rel=error)
    assert probe(data, verify=True).duration == pytest.approx(seconds)


def test_a_format_that_changes_just_where_the_sample_ends():
    frames = packets(parse(fixture("stereo.aac"))) * 99
    ends = list(itertools.accumulate(map(len, frames)))
    first = b"".join(frames[: bisect.bisect_left(ends, 96 * 1024) + 1])
    data = first + fixture("cbr.mp3")
    assert probe(data).duration == pytest.approx(probe(data, verify=True).duration, abs=0.1)
