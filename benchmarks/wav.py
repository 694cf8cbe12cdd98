"""Decoding a WAV file to float32 beside soundfile, and the memory of a piped WAV or WebM. Needs ffmpeg.

Exits 1 if streamtag is the slower, or if 2 GB from a pipe takes over 10% more memory than 20 MB.
"""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

import streamtag as st

SECONDS, RATE, RUNS = 600, 44100, 7
SIZES = (20 << 20, 2 << 30)
PIPES = {
    "WAV": "-f wav",
    "WebM": "-c:a pcm_s16le -live 1 -f matroska",
}  # WebM's parser, with audio that is quick to make


def ours(path: Path) -> int:
    async def count() -> int:
        async with (st.source(path) | st.decode() | st.only(st.PcmBlock)).open() as blocks:
            return sum([len(block.samples) async for block in blocks])

    return asyncio.run(count())


def whole(path: Path) -> int:
    return len(soundfile.read(path, dtype="float32")[0])


def in_blocks(path: Path) -> int:
    return sum(map(len, soundfile.blocks(path, 65536, dtype="float32")))


def seconds(read: Callable[[Path], int], path: Path) -> float:
    start = time.perf_counter()
    assert read(path) == SECONDS * RATE
    return time.perf_counter() - start


def peak_megabytes(options: str, size: int) -> float:
    make = (
        f"ffmpeg -v error -f lavfi -i sine=r=48000:samples_per_frame=4096:d={size / 192000} -ac 2 {options} -"
    )
    decode = [sys.executable, "-m", "streamtag", "decode", "-", "--raw", "-o", "-"]
    with subprocess.Popen(make.split(), stdout=subprocess.PIPE) as maker:
        decoder = subprocess.Popen(decode, stdin=maker.stdout, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(decoder.pid, 0)
        decoder.returncode = status
    assert status == 0
    return usage.ru_maxrss / 1024


def main() -> int:
    # First, since a child's peak memory starts at its parent's.
    failed = False
    for name, options in PIPES.items() if "--speed" not in sys.argv else ():
        small, large = (peak_megabytes(options, size) for size in SIZES)
        print(f"piped {name}: {small:.0f} MB at most for 20 MB, {large:.0f} MB for 2 GB")
        failed |= large > 1.1 * small
    noise = np.random.default_rng(1).uniform(-1, 1, (SECONDS * RATE, 2))
    with tempfile.TemporaryDirectory() as folder:
        for subtype in "PCM_16", "PCM_24", "FLOAT":
            soundfile.write(path := Path(folder, "a.wav"), noise, RATE, subtype)
            runs = [[seconds(read, path) for read in (ours, whole, in_blocks)] for _ in range(RUNS)]
            best, read, blocks = map(min, zip(*runs, strict=True))
            ratios = f"{read / best:.2f} times soundfile.read, {blocks / best:.2f} times soundfile.blocks"
            print(f"{subtype}: {best * 1000:.0f} ms; the speed is {ratios}")
            failed |= best > read
    return failed


if __name__ == "__main__":
    sys.exit(main())
