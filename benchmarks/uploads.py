"""Twenty MP3 uploads at once through `analyze`, beside FFmpeg subprocesses that do the same work.

Exits 1 unless streamtag finishes first, uses both cores, and holds the event loop for at most 25 ms (p99).
"""

import argparse
import asyncio
import hashlib
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import anyio
import numpy as np

import streamtag as st

UPLOADS, SECONDS, CHUNK, PEAKS = 20, 180, 64 * 1024, 1000
MOST_LATE_MS, LEAST_CORES = 25, 1.5


class Answer(NamedTuple):
    title: str
    sha256: str
    integrated: float
    peaks: int


class Run(NamedTuple):
    seconds: float
    cores: float
    late_p99_ms: float
    late_most_ms: float


Ingest = Callable[[AsyncIterator[bytes], Callable[[bytes], Awaitable[object]]], Awaitable[Answer]]


async def with_streamtag(upload: AsyncIterator[bytes], store: Callable[[bytes], Awaitable[object]]) -> Answer:
    result = await st.analyze(upload, tee=store, peaks=PEAKS)
    return Answer(
        result.fields["title"][0], result.sha256, result.loudness.integrated or 0, len(result.peaks)
    )


async def with_ffmpeg(
    peak: str, upload: AsyncIterator[bytes], store: Callable[[bytes], Awaitable[object]]
) -> Answer:
    """The waveform is taken from mono at 8 kHz, which is the usual way and costs FFmpeg the least."""
    command = f"ffmpeg -nostats -i - -af ebur128=peak={peak}:framelog=verbose -ac 1 -ar 8000 -f s16le -"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(*command.split(), **pipes)
    digest = hashlib.sha256()

    async def feed() -> None:
        async for chunk in upload:
            digest.update(chunk)
            await store(chunk)
            process.stdin.write(chunk)
            await process.stdin.drain()
        process.stdin.close()

    _, pcm, log = await asyncio.gather(feed(), process.stdout.read(), process.stderr.read())
    await process.wait()
    samples = np.abs(np.frombuffer(pcm, "<i2"))
    peaks = np.maximum.reduceat(samples, np.arange(PEAKS) * len(samples) // PEAKS)
    title, integrated = (re.findall(each, log.decode())[-1] for each in (r"title +: (.*)", r"I: +(\S+) LUFS"))
    return Answer(title, digest.hexdigest(), float(integrated), len(peaks))


async def serve(ingest: Ingest, data: bytes, count: int, folder: Path) -> tuple[Run, list[Answer]]:
    async def chunks() -> AsyncIterator[bytes]:
        for at in range(0, len(data), CHUNK):
            await asyncio.sleep(0)
            yield data[at : at + CHUNK]

    async def one(number: int) -> Answer:
        async with await anyio.open_file(folder / f"{number}.upload", "wb") as file:
            return await ingest(chunks(), file.write)

    async def tick() -> None:
        while True:
            before = time.perf_counter()
            await asyncio.sleep(0.001)
            late.append(1000 * (time.perf_counter() - before) - 1)

    late: list[float] = []
    ticker = asyncio.create_task(tick())
    start, cpu = time.perf_counter(), sum(os.times()[:4])
    answers = await asyncio.gather(*map(one, range(count)))
    seconds, cpu = time.perf_counter() - start, sum(os.times()[:4]) - cpu
    ticker.cancel()
    return Run(seconds, cpu / seconds, float(np.percentile(late, 99)), max(late)), answers


def make_upload(path: Path) -> bytes:
    """Two different channels of noise that swells, so that no true peak can be ruled out cheaply."""
    noise = ";".join(f"anoisesrc=d={SECONDS}:c=pink:r=44100:seed={n}[{name}]" for n, name in enumerate("lr"))
    graph = f"{noise};[l][r]amerge,volume='0.7+0.3*sin(t/3)':eval=frame"
    command = ["ffmpeg", "-v", "error", "-filter_complex", graph, "-metadata", "title=Noise", "-b:a", "192k"]
    subprocess.run([*command, path], check=True)
    return path.read_bytes()


async def compare(data: bytes, folder: Path, runs: int) -> dict[str, Run]:
    ways: dict[str, Ingest] = {
        "streamtag": with_streamtag,
        "FFmpeg": partial(with_ffmpeg, "true"),
        "FFmpeg, no true peak": partial(with_ffmpeg, "none"),
    }
    _, [expected] = await serve(with_streamtag, data, 1, folder)  # a service has done its imports
    results: dict[str, list[Run]] = {name: [] for name in ways}
    for _ in range(runs):
        for name, ingest in ways.items():
            run, answers = await serve(ingest, data, UPLOADS, folder)
            for answer in answers:
                assert abs(answer.integrated - expected.integrated) <= 0.1, (answer, expected)
                assert answer._replace(integrated=0) == expected._replace(integrated=0), (answer, expected)
            results[name].append(run)
    return {name: Run(*map(statistics.median, zip(*each, strict=True))) for name, each in results.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--format", default="mp3", choices=["mp3", "ogg", "flac", "opus"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        data = make_upload(Path(name, f"upload.{arguments.format}"))
        results = asyncio.run(compare(data, Path(name), arguments.runs))
    ours = results["streamtag"]
    for name, run in results.items():
        print(
            f"{name:21} {run.seconds:5.1f} s ({run.seconds / ours.seconds:.2f} times ours), "
            f"{run.cores:.2f} cores; the loop is late by {run.late_p99_ms:.0f} ms (p99), "
            f"and {run.late_most_ms:.0f} ms at most"
        )
    is_first = ours.seconds < results["FFmpeg"].seconds
    return not (is_first and ours.cores >= LEAST_CORES and ours.late_p99_ms <= MOST_LATE_MS)


if __name__ == "__main__":
    sys.exit(main())
