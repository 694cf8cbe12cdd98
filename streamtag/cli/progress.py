"""A progress bar on standard error, when that is a terminal."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from streamtag.events import Connected, Event, Packet
from streamtag.pipeline import Batches, BatchGenerator, PassThrough, linear


@contextmanager
def progress(target: str, duration: float | None) -> Iterator[PassThrough]:
    """A stage that measures the packets that pass: against `duration` or the input's size, where known."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield PassThrough(lambda upstream: upstream())
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    file_size = os.path.getsize(target) if os.path.isfile(target) else 0
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("waiting for audio", total=None)

        async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
            size, done = file_size, 0
            async for batch in batches:
                yield batch
                for event in batch:
                    if (
                        isinstance(event, Connected)
                        and (length := event.headers.get("content-length", "")).isdecimal()
                    ):
                        size, done = int(length[:18]), 0
                if packets := [event for event in batch if isinstance(event, Packet)]:
                    done += sum(len(packet.data) for packet in packets)
                    position = packets[-1].position
                    share = max(done / size if size else 0, position / duration if duration else 0)
                    text = f"{clock(position)} of audio"
                    bar.update(task, description=text, completed=share, total=1 if size or duration else None)

        yield PassThrough(linear(transform))


def clock(seconds: float) -> str:
    minutes, seconds = divmod(int(round(seconds, 3)), 60)  # a sum of frames may be slightly short
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"
