"""The processes that the soak measures. Each prints a sample of itself as a line of JSON, and ends by itself.

python soak_subjects.py library SECONDS FOLDER BASE_URL RFC_PORT DRAFT_PORT
python soak_subjects.py monitor SECONDS ARGUMENT...
"""

import asyncio
import atexit
import ctypes
import gc
import json
import os
import random
import signal
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import streamtag as st
from streamtag.cli import main

_SAMPLES = 240
_QUICKLY = {"reconnect": st.Backoff(0.05, 0.5), "idle_timeout": 2.0}

happened: Counter[str] = Counter()
_libc = ctypes.CDLL(None)


class _Mallinfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def malloc_bytes() -> int:
    """What is in use, by NumPy, FFmpeg and SQLite too, without what glibc keeps for later."""
    _libc.mallinfo2.restype = _Mallinfo
    _, _, _, _, mapped, _, _, in_arenas, _, _ = _libc.mallinfo2().counts
    return mapped + in_arenas


def report(*_signal: object) -> None:
    """A signal handler, so that it runs in the event loop's thread without being one of its tasks."""
    gc.collect()  # whatever this closes raises a ResourceWarning, which fails the soak
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    with suppress(RuntimeError):  # the loop is not running yet
        sample = {
            "resident MB": pages * os.sysconf("SC_PAGE_SIZE") / 1e6,
            "malloc MB": malloc_bytes() / 1e6,
            "Python blocks": sys.getallocatedblocks(),
            "tasks": len(asyncio.all_tasks()),
            "threads": len(os.listdir("/proc/self/task")),
            "descriptors": len(os.listdir("/proc/self/fd")),
        }
        print(json.dumps({**sample, "cpu": time.process_time(), "happened": happened}), flush=True)


async def follow(name: str, pipeline: st.Pipeline[st.Event]) -> None:
    """One opening for the whole soak, once a station has answered: before that, a failure is final."""
    while not happened[f"{name} tracks"]:
        with suppress(st.TransportError):
            await count(name, pipeline)
        await asyncio.sleep(0.5)
    raise RuntimeError(f"the {name} pipeline has ended")


async def count(name: str, pipeline: st.Pipeline[st.Event]) -> None:
    config = None
    async with pipeline.open() as events:
        async for event in events:
            match event:
                case st.Track():
                    happened[f"{name} tracks"] += 1
                case st.Disconnected():
                    happened[f"{name} reconnections"] += 1
                case st.PcmBlock():
                    happened[f"{name} seconds decoded"] += event.duration
                case st.Problem(kind="lost"):
                    happened[f"{name} losses"] += 1
                case st.Header(codec="vorbis"):
                    happened[f"{name} codebook changes"] += event.config != config
                    config = event.config


async def churn(base: str, folder: Path) -> None:
    """Sources that are cancelled at any point: connecting, reading, decoding or writing."""
    chance = random.Random(2)
    targets = f"{base}/icy", f"{base}/ogg", f"{base}/ts/live.m3u8", str(folder / "0.ogg")
    while True:
        sources = [st.source(target, **_QUICKLY) for target in chance.sample(targets, 2)]
        sink = chance.choice([st.decode(), st.record(folder / "cancelled", on_finished=discard)])
        task = asyncio.create_task((st.merge(*sources) | st.tracks() | st.buffer(8) | sink).run())
        await asyncio.sleep(chance.choice([0.001, 0.01, 0.05, 0.3]))
        happened["pipelines cancelled"] += task.cancel()
        await asyncio.wait([task])
        with suppress(asyncio.CancelledError, st.TransportError):
            task.result()
        await asyncio.sleep(0.6)


def discard(file: st.FileFinished) -> None:
    os.remove(file.path)
    happened["files recorded"] += 1


async def use_library(seconds: float, folder: Path, base: str, rfc_port: str, draft_port: str) -> None:
    def live(target: str) -> st.Pipeline[st.Event]:
        return st.source(target, latency=0.1, codebook_cache=folder / "codebooks", **_QUICKLY) | st.tracks()

    record = st.record(folder / "recorded", on_finished=discard)
    listen = st.decode() | st.levels(1) | st.silence()
    pipelines = {
        "ICY": live(f"{base}/icy") | record | listen,
        "Ogg": live(f"{base}/ogg") | record | listen | st.windows(1),
        "HLS": live(f"{base}/mp3/live.m3u8") | record,
        "HLS in TS": live(f"{base}/ts/live.m3u8") | st.decode(),
        "RFC 5215": live(f"rtp://127.0.0.1:{rfc_port}") | listen,
        "RTP draft": live(f"rtp://127.0.0.1:{draft_port}") | listen,
    }
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(follow(name, pipeline)) for name, pipeline in pipelines.items()]
        tasks.append(group.create_task(churn(base, folder)))
        await asyncio.sleep(seconds)
        for task in tasks:
            task.cancel()


if __name__ == "__main__":
    subject, seconds, *arguments = sys.argv[1:]
    interval = max(1, float(seconds) / _SAMPLES)
    signal.signal(signal.SIGALRM, report)
    signal.setitimer(signal.ITIMER_REAL, interval, interval)
    atexit.register(signal.setitimer, signal.ITIMER_REAL, 0)
    if subject == "monitor":
        main(["monitor", "--duration", seconds, *arguments])
    else:
        asyncio.run(use_library(float(seconds), Path(arguments[0]), *arguments[1:]))
