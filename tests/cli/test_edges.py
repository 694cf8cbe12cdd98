"""Odd but honest uses of the commands."""

import os
import shutil
import subprocess

import pytest

from streamtag.cli.progress import clock
from tests.rtp import wire
from tests.support import FIXTURES, STREAMTAG, json_lines, streamtag

OGG = FIXTURES / "vorbis.ogg"


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", [("events", OGG, "--packets"), ("decode", OGG, "-o", "-"), ("watch", OGG)]
)
def test_standard_output_may_be_closed(arguments):
    result = subprocess.run([*STREAMTAG, *arguments], stderr=subprocess.PIPE, preexec_fn=lambda: os.close(1))
    assert (result.returncode, result.stderr) == (0, b"")


def test_help_on_a_full_disk_is_one_line():
    with open("/dev/full", "wb") as full:
        result = subprocess.run([*STREAMTAG, "--help"], stdout=full, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (1, b"streamtag: no space left on device\n")


@pytest.mark.slow
def test_an_endless_duration():
    result = streamtag("decode", OGG, "-o", "-", "--raw", "--duration", "inf")
    assert (result.returncode, len(result.stdout)) == (0, 2 * 44100 * 4)


def test_decode_writes_no_wav_under_another_formats_name(tmp_path):
    result = streamtag("decode", OGG, "-o", tmp_path / "out.MP3")
    assert (result.returncode, b"not .mp3" in result.stderr, os.listdir(tmp_path)) == (2, True, [])


def test_a_length_that_falls_a_hair_short():
    assert [clock(seconds) for seconds in (2.9999999999999982, 2.9, 3600)] == ["0:03", "0:02", "1:00:00"]


@pytest.mark.slow
def test_probe_follows_a_playlist_or_a_capture_only_if_it_is_named(tmp_path):
    shutil.copy(OGG, tmp_path / "a.ogg")
    (tmp_path / "b.m3u").write_text("#EXTM3U\na.ogg\n")
    datagrams = wire.Wire().play(wire.STEREO, "One")
    (tmp_path / "c.pcap").write_bytes(wire.pcap([wire.ipv4(wire.udp(each)) for each in datagrams]))
    named = json_lines(streamtag("probe", "--json", "b.m3u", "c.pcap", cwd=tmp_path).stdout)
    assert [(line["container"], line["codec"]) for line in named] == [("ogg", "vorbis"), ("rtp", "vorbis")]
    found = json_lines(streamtag("probe", "--json", ".", cwd=tmp_path).stdout)
    assert [line["source"] for line in found] == ["./a.ogg"]


def test_probe_of_a_playlist_has_the_first_title_and_no_duration(tmp_path):
    (tmp_path / "a.m3u").write_text(f"#EXTM3U\n{FIXTURES / 'mp4/nero.m4a'}\n{OGG}\n")
    (line,) = json_lines(streamtag("probe", "--json", tmp_path / "a.m3u").stdout)
    assert (line["container"], line["fields"]["title"], line["duration"]) == ("mp4", ["Tïtle"], None)


def test_probe_of_an_empty_folder_says_so(tmp_path):
    result = streamtag("probe", tmp_path)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"no files were found\n")
