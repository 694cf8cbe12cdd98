"""A progress bar on standard error, when that is a terminal."""

import os
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from streamtag.cli.terminal import safe
from streamtag.events import Connected, Event, Packet
from streamtag.pipeline import Batches, BatchGenerator, PassThrough, linear

if TYPE_CHECKING:
    from rich.progress import Progress

_LONGEST_NAME = 30


@contextmanager
def progress(target: str, duration: float | None) -> Iterator[PassThrough]:
    """A stage that measures the packets that pass: against `duration` or the input's size, where known."""
    if not _is_terminal():
        yield PassThrough(lambda upstream: upstream())
        return
    file_size = _size_of(target)
    with _new_bar() as bar:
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


class FilesProgress:
    """One bar for a list of inputs, by their bytes. Between two, it makes way for the result."""

    def __init__(self, targets: Sequence[str]) -> None:
        self._bar = _new_bar() if _is_terminal() else None
        if self._bar:
            self._sizes = deque(map(_size_of, targets))
            self._count, self._end = len(targets), 0
            self._task = self._bar.add_task("", total=sum(self._sizes) or None)

    @contextmanager
    def showing(self, target: str) -> Iterator[None]:
        """While the next of the inputs is read."""
        if not self._bar:
            yield
            return
        start, self._end = self._end, self._end + self._sizes.popleft()
        number = f"{self._count - len(self._sizes)}/{self._count}  " if self._count > 1 else ""
        name = safe(os.path.basename(target))[:_LONGEST_NAME] if os.path.exists(target) else ""
        self._bar.update(self._task, description=number + name, completed=start)
        with self._bar:
            yield

    def advance(self, chunk: bytes) -> None:
        if self._bar:
            self._bar.advance(self._task, len(chunk))


def _is_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _size_of(target: str) -> int:
    return os.path.getsize(target) if os.path.isfile(target) else 0


def _new_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)


def clock(seconds: float) -> str:
    minutes, seconds = divmod(int(round(seconds, 3)), 60)  # a sum of frames may be slightly short
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"
