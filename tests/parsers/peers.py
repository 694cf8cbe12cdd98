"""FFmpeg, as the maker of files and as a second opinion on their packets."""

import subprocess

import pytest

from tests.support import PATIENCE, program

TONE = "-f lavfi -i sine=440:r=48000:d=1.2345"
PICTURE = "-f lavfi -i testsrc=s=32x32:d=1:r=10 -c:v mpeg4"


def ffmpeg(options, *paths):
    command = [program("ffmpeg"), "-nostdin", "-v", "error", *options.split(), *paths]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=2 * PATIENCE).stdout


def demuxed(path):
    with pytest.importorskip("av").open(str(path), options={"ignore_editlist": "1"}) as container:
        return [bytes(packet) for packet in container.demux(audio=0) if packet.size]
