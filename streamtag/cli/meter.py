"""The live meter of `watch --levels`: a row for each target, below the lines that scroll."""

import asyncio
import io
import os
import sys
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager, suppress

import anyio
from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.text import Text

from streamtag.cli.progress import clock
from streamtag.cli.terminal import safe
from streamtag.events import Connected, Disconnected, Event, Level, Silence, Track, TrackEnded
from streamtag.pipeline import Stage, stage

INTERVAL = 0.05
_FLOOR = -60.0
_ZONES = ((-6.0, "red"), (-15.0, "yellow"), (_FLOOR, "green"))
_FALL = 30.0  # dB a second
_LONGEST_LAG = 30.0
_OPENING_BURST = 3.0
_STALLED = 3.0


class LevelPacer:
    """Plays levels back at the speed of their audio, since servers send it in bursts."""

    def __init__(self) -> None:
        self.peak = self.rms = _FLOOR
        self._waiting: deque[Level] = deque(maxlen=round(_LONGEST_LAG / INTERVAL))
        self._first_arrival: float | None = None
        self._last_arrival = self._advanced_at = self._due = self._pause = 0.0

    def add(self, level: Level, now: float) -> None:
        if self._first_arrival is None:
            self._first_arrival = self._last_arrival = now
        if not self._waiting:
            self._due = max(self._due, now)
        # Enough is kept to bridge the longest recent pause. More would only be delay.
        pause, self._last_arrival = now - self._last_arrival, now
        self._pause = max(pause, self._pause - pause / 10)
        self._waiting.append(level)
        if now - self._first_arrival > _OPENING_BURST:
            while len(self._waiting) * INTERVAL > 0.5 + 1.5 * self._pause:
                self._waiting.popleft()

    def advance(self, now: float) -> None:
        """Rise at once and fall slowly, as a hardware meter does."""
        fall, self._advanced_at = _FALL * (now - self._advanced_at), now
        self.peak, self.rms = max(_FLOOR, self.peak - fall / 2), max(_FLOOR, self.rms - fall)
        while self._waiting and self._due <= now:
            level = self._waiting.popleft()
            self._due += level.duration
            self.peak, self.rms = max(self.peak, level.peak_db), max(self.rms, level.rms_db)

    def stalled(self, now: float) -> bool:
        return self._first_arrival is None or now - self._due > _STALLED


class MeterRow:
    """What is shown of one target."""

    def __init__(self) -> None:
        self.source = ""
        self.connected = False
        self._pacer = LevelPacer()
        self._title = ""
        self._idle_text = "waiting"
        self._position = 0.0
        self._dead_since: float | None = None

    def see(self, event: Event, now: float) -> None:
        self.source = event.source
        match event:
            case Level():
                self._pacer.add(event, now)
                self._position, self._idle_text = event.position + event.duration, "no data"
            case Silence(start, end):
                self._dead_since = start if end is None else None
            case Track(artist, title):
                names = " - ".join(filter(None, (artist, title)))
                self._title = safe(f"[advert] {names}" if event.ad else names)[:500]
            case TrackEnded():
                self._title = ""
            case Connected():
                self.connected, self._idle_text = True, "waiting"
            case Disconnected():
                self._idle_text = "offline"

    def meter(self, width: int, now: float, ascii_only: bool) -> Text:
        self._pacer.advance(now)
        if self._pacer.stalled(now):
            return Text(self._idle_text.center(width), "dim")
        if self._dead_since is not None:
            alarm = f"DEAD AIR {clock(self._position - self._dead_since)}"
            return Text((alarm if len(alarm) <= width else "DEAD AIR").center(width), "bold white on red")
        peak = self._pacer.peak
        if width < 16:
            return self._bar(width, ascii_only)
        reading = f"{min(round(peak), 99):4} dB" if peak > _FLOOR else "   - dB"
        return self._bar(width - len(reading), ascii_only).append(reading, "red" if peak >= 0 else "dim")

    def title(self) -> Text:
        return Text(self._title)

    def _bar(self, width: int, ascii_only: bool) -> Text:
        """Solid up to the RMS, and shaded from there to the peak."""
        solid, shaded, empty = "#=." if ascii_only else "■▪·"
        bar = Text()
        for cell in range(width):
            decibels = _FLOOR * (1 - (cell + 0.5) / width)
            colour = next(colour for lowest, colour in _ZONES if decibels >= lowest)
            if decibels > self._pacer.peak:
                bar.append(empty, "dim")
            else:
                bar.append(solid if decibels <= self._pacer.rms else shaded, colour)
        return bar


class Meter:
    """The rows of the targets that are open. `label` names a source, where there are several."""

    def __init__(self, label: Callable[[str], str] | None) -> None:
        self._label = label
        self._rows: list[MeterRow] = []

    def stage(self, target: str) -> Stage[Event, Event]:
        """Feeds one target's row. A file is slowed to the speed at which it would play."""
        is_file = os.path.isfile(target)

        @stage
        async def follow(events: AsyncIterator[Event]) -> AsyncIterator[Event]:
            self._rows.append(row := MeterRow())
            due = 0.0
            try:
                async for event in events:
                    row.see(event, time.monotonic())
                    if is_file and not row.connected and isinstance(event, Level):
                        due = max(due, anyio.current_time() - 1) if due else anyio.current_time()
                        await anyio.sleep_until(due)
                        due += event.duration
                    yield event
            finally:
                self._rows.remove(row)

        return follow

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Draw the rows, from the event loop, until the block ends. What is printed goes above them."""
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")
        notes_too = bool(sys.stderr and sys.stderr.isatty())
        loop = asyncio.get_running_loop()
        timer: asyncio.TimerHandle

        def draw() -> None:
            nonlocal timer
            timer = loop.call_later(INTERVAL, draw)
            with suppress(OSError):  # the terminal has gone
                live.refresh()

        with Live(
            self, console=Console(), auto_refresh=False, transient=True, redirect_stderr=notes_too
        ) as live:
            timer = loop.call_later(INTERVAL, draw)
            try:
                yield
            finally:
                timer.cancel()

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(1, options.max_width - 3)  # an echoed ^C must not wrap the line
        rows, now = self._rows[: max(1, console.height - 3)], time.monotonic()
        labels = [Text(safe(self._label(row.source)), "cyan") for row in rows] if self._label else []
        label_width = min(width // 4, max((label.cell_len for label in labels), default=0))
        for index, row in enumerate(rows):
            columns = [row.meter(min(37, max(8, width * 2 // 5)), now, options.ascii_only), row.title()]
            if label_width:
                labels[index].truncate(label_width, overflow="ellipsis", pad=True)
                columns.insert(0, labels[index])
            line = Text("  " if width > 50 else " ").join(columns)
            line.truncate(width, overflow="ellipsis")
            yield line
        if hidden := len(self._rows) - len(rows):
            yield Text(f"and {hidden} more", "dim", no_wrap=True)


def can_draw() -> bool:
    return sys.stdout.isatty() and Console().is_interactive
