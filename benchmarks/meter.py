"""Measures one client, in a fresh process. Needs Linux, for the resident size."""

import asyncio
import gc
import multiprocessing
import os
import time
from collections.abc import AsyncIterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from clients import Client
from programme import station_of

_START_TIMEOUT = 60.0
_SETTLE_SECONDS = 2.0
_GRACE_SECONDS = 1.0
_MEMORY_SAMPLES = 20
# asyncio allocates 256 KB for every read. glibc maps that afresh each time until the process happens to
# free a larger block, which can double a client's CPU. Fix the thresholds where that would leave them.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(1 << 20), "MALLOC_TRIM_THRESHOLD_": str(2 << 20)}


@dataclass(frozen=True, slots=True)
class Reading:
    cpu: float
    """Seconds of user and system time for each station-second."""
    memory: float
    """Bytes of resident growth for each station, at the highest sample."""
    arrivals: list[tuple[str, float]]
    """Every title, with its time on the monotonic clock."""
    start: float
    end: float
    """With `start`, the steady state. Titles sent before `end` have had time to arrive."""


def measure(
    client: Client, urls: list[str], warm_up: list[str], ca_file: str | None, seconds: float
) -> Reading:
    """The client first gets a title from each of `warm_up`, so that lazy imports are not counted."""
    os.environ.update(_ALLOCATOR, no_proxy="127.0.0.1")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_run, client, urls, warm_up, ca_file, seconds).result()


def _run(client: Client, urls: list[str], warm_up: list[str], ca_file: str | None, seconds: float) -> Reading:
    async def read() -> Reading:
        async with _listening(client, warm_up, ca_file):
            pass
        gc.collect()
        idle = highest = _resident()
        async with _listening(client, urls, ca_file) as arrivals:
            await asyncio.sleep(_SETTLE_SECONDS)
            start, cpu_at_start = time.monotonic(), time.process_time()
            for _ in range(_MEMORY_SAMPLES):
                await asyncio.sleep(seconds / _MEMORY_SAMPLES)
                highest = max(highest, _resident())
            end, cpu = time.monotonic(), time.process_time() - cpu_at_start
            await asyncio.sleep(_GRACE_SECONDS)
        return Reading(cpu / (end - start) / len(urls), (highest - idle) / len(urls), arrivals, start, end)

    return asyncio.run(read())


@asynccontextmanager
async def _listening(
    client: Client, urls: list[str], ca_file: str | None
) -> AsyncIterator[list[tuple[str, float]]]:
    """Entered once every station has given a title."""
    arrivals: list[tuple[str, float]] = []
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(
            client(urls, ca_file, lambda text: arrivals.append((text, time.monotonic())))
        )
        deadline = time.monotonic() + _START_TIMEOUT
        while (heard := len({station_of(text) for text, _ in arrivals})) < len(urls):
            if time.monotonic() > deadline:
                raise TimeoutError(f"only {heard} of {len(urls)} stations gave a title")
            await asyncio.sleep(0.1)
        yield arrivals
        task.cancel()


def _resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
