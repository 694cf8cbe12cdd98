"""Writing for a person. Text from a stream must not be able to drive the terminal."""

import asyncio
import os
import re
import sys
import threading
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import TextIO

import click

from streamtag.transports.files.pipes import write_text, write_text_that_fits
from streamtag.transports.files.read import os_errors

# Control characters, line separators, the marks that reverse a line's direction, and undecodable bytes.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_MOST_WAITING_LINES = 10_000


def safe(text: str) -> str:
    return _UNSAFE.sub(lambda match: " " if match[0].isspace() else "\ufffd", text)


def say(line: str) -> None:
    """A line of the command's result. In a coroutine, follow it with `wait_for_output`."""
    with os_errors("write the output"):
        _write(line, sys.stdout, is_note=False)


async def wait_for_output() -> None:
    """Wait until the reader has taken every line so far, so that a slow one slows the command."""
    if _backlog:
        with os_errors("write the output"):
            await _backlog.wait()


@asynccontextmanager
async def deferring_output() -> AsyncIterator[None]:
    """In this block, lines that a full pipe cannot take wait for it, and do not hold the event loop."""
    global _backlog
    _backlog = backlog = _OutputBacklog()
    try:
        yield
    finally:
        _backlog = None
        await backlog.aclose()


def note(text: str, *, alarm: bool = False) -> None:
    """A line about the work, on standard error."""
    with suppress(OSError):
        line = click.style(safe(text), fg="red") if alarm else click.style(safe(text), dim=True)
        _write(line, sys.stderr, is_note=True)


def print_error(error: Exception) -> None:
    note(f"streamtag: {error}", alarm=True)


def _write(line: str, file: TextIO | None, *, is_note: bool) -> None:
    if file is None:
        return
    encoding = file.encoding or "utf-8"
    plain = not file.isatty() or os.environ.get("NO_COLOR")
    text = (click.unstyle(line) if plain else line).encode(encoding, "replace").decode(encoding) + "\n"
    if _backlog and _backlog.thread is threading.current_thread():
        _backlog.write(file, text, is_note)
    else:
        file.write(text)
        file.flush()


class _OutputBacklog:
    """The lines that wait for a slow reader, and the task that writes them in order."""

    def __init__(self) -> None:
        self.thread = threading.current_thread()
        self._lines: deque[tuple[TextIO, str, bool]] = deque()
        self._writer: asyncio.Task[None] | None = None
        self._error: OSError | None = None
        self._dropped_notes = 0

    def write(self, file: TextIO, text: str, is_note: bool) -> None:
        if self._error and not is_note:
            raise self._error
        if is_note and len(self._lines) >= _MOST_WAITING_LINES:  # logging cannot be slowed
            self._dropped_notes += 1
        elif rest := text if self._lines else write_text_that_fits(file, text):
            self._lines.append((file, rest, is_note))
            self._writer = self._writer or asyncio.create_task(self._write_all())

    async def wait(self) -> None:
        if self._writer:
            await asyncio.wait([self._writer])
        if self._error:
            raise self._error

    async def aclose(self) -> None:
        """Lines are left only after a signal. Those that can be written at once still are."""
        if self._writer:
            self._writer.cancel()
            await asyncio.wait([self._writer])
        stalled = set()
        for file, text, _ in self._lines:
            with suppress(OSError):
                if file not in stalled and write_text_that_fits(file, text):
                    stalled.add(file)

    async def _write_all(self) -> None:
        while self._lines:
            file, text, is_note = self._lines[0]
            try:
                await write_text(file, text)
            except OSError as error:
                self._error = self._error if is_note else error
            finally:
                self._lines.popleft()
            if self._dropped_notes and not self._lines:
                count, self._dropped_notes = self._dropped_notes, 0
                note(f"warning: {count:,} lines were dropped, because the output was not being read")
        self._writer = None


_backlog: _OutputBacklog | None = None
