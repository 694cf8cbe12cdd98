"""Ogg file to float32 blocks, beside libvorbis, FFmpeg and stb_vorbis, on one core.

Usage: python benchmarks/vorbis.py MUSIC.ogg...

Each file is decoded as it is, and again after oggenc has made it anew at several qualities. Exits 1 if
streamtag is under 1.25 times libvorbis's speed on any.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import anyio
import av
import miniaudio
import soundfile

import streamtag as st

BAR = 1.25
QUALITIES = (0, 4, 8)
ROUNDS = 7
BLOCK_FRAMES = 65536


def with_streamtag(path: Path) -> int:
    async def frames() -> int:
        async with (st.source(path) | st.decode() | st.only(st.PcmBlock)).open() as blocks:
            return sum([len(block.samples) async for block in blocks])

    return anyio.run(frames)


def with_libvorbis(path: Path) -> int:
    with soundfile.SoundFile(path) as file:
        return sum(map(len, iter_blocks(file)))


def iter_blocks(file: soundfile.SoundFile) -> Iterator[object]:
    while len(block := file.read(BLOCK_FRAMES, dtype="float32")):  # `blocks()` would copy each once more
        yield block


def with_ffmpeg(path: Path) -> int:
    """Planar frames as FFmpeg leaves them: the others pay for interleaving and for an array too."""
    with av.open(str(path)) as container:
        return sum(frame.samples for frame in container.decode(audio=0))


def with_stb_vorbis(path: Path) -> int:
    info = miniaudio.get_file_info(str(path))
    blocks = miniaudio.stream_file(
        str(path), miniaudio.SampleFormat.FLOAT32, info.nchannels, info.sample_rate, 16384
    )
    return sum(map(len, blocks)) // info.nchannels


DECODERS: dict[str, Callable[[Path], int]] = {
    "streamtag": with_streamtag,
    "libvorbis": with_libvorbis,
    "FFmpeg": with_ffmpeg,
    "stb_vorbis": with_stb_vorbis,
}


def compare(label: str, path: Path) -> float:
    """Print a row, and return streamtag's speed over libvorbis's."""
    info = soundfile.info(path)
    times: dict[str, list[float]] = {name: [] for name in DECODERS}
    for _ in range(ROUNDS):
        for name, decoder in DECODERS.items():
            start = time.process_time()
            frames = decoder(path)
            times[name].append(time.process_time() - start)
            if abs(frames - info.frames) > 8192:
                sys.exit(f"{name} gave {frames} frames of {info.frames} for {label}")
    ours, *others = (statistics.median(taken) for taken in times.values())
    kbits = 8 * path.stat().st_size / info.duration / 1000
    print(
        f"{label:32}{kbits:7.0f}{info.duration / ours:12.0f}", *(f"{other / ours:11.2f}" for other in others)
    )
    return others[0] / ours


def encodings(music: Path, folder: Path) -> Iterator[tuple[str, Path]]:
    yield music.name, music
    subprocess.run(["oggdec", "--quiet", "-o", folder / "music.wav", music], check=True)
    for quality in QUALITIES:
        subprocess.run(
            ["oggenc", "--quiet", "-q", str(quality), "-o", folder / "again.ogg", folder / "music.wav"],
            check=True,
        )
        yield f"  at quality {quality}", folder / "again.ogg"


def main(files: list[Path]) -> int:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"{'':32}{'kbit/s':>7}{'x real time':>12}", *(f"{'/' + name:>11}" for name in list(DECODERS)[1:]))
    with tempfile.TemporaryDirectory() as folder:
        ratios = [compare(label, path) for music in files for label, path in encodings(music, Path(folder))]
    return min(ratios) < BAR


if __name__ == "__main__":
    sys.exit(main([Path(name) for name in sys.argv[1:]]) if sys.argv[1:] else __doc__)
