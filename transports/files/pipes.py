"""Writing to a pipe, a socket or a terminal whose reader may be slow, without holding the event loop.

Other processes may share the descriptor, so it is never made non-blocking. Instead, each write waits until
there is room, and is no larger than is then sure to fit. No thread is used, so a wait can be cancelled.
"""

import errno
import os
import select
import selectors
import stat
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TextIO

import anyio
import anyio.lowlevel

_SURE_TO_FIT = getattr(select, "PIPE_BUF", 512)
_RECHECK_INTERVAL = 0.25  # the descriptor may be closed or replaced during a wait
_SECONDS_TO_END_LINE = 0.5
_locks = anyio.lowlevel.RunVar[dict[int, anyio.Lock]]("streamtag_write_locks")


def pipe_descriptor(file: Any) -> int | None:
    """The file's descriptor, if a write to it can wait for a reader. Windows cannot poll one."""
    try:
        descriptor: int = file.fileno()
        kind = stat.S_IFMT(os.fstat(descriptor).st_mode)
    except (AttributeError, OSError, TypeError, ValueError):
        return None
    can_fill = kind in (stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR)
    return descriptor if can_fill and hasattr(select, "poll") else None


async def write_text(file: TextIO, text: str) -> None:
    """Write and flush. Cancellation stops it between lines, unless the reader stalls in a long one."""
    descriptor = pipe_descriptor(file)
    if descriptor is None:
        _write_now(file, text)
        return
    async with _lock(descriptor):
        await _wait_for_room(descriptor)
        file.flush()  # what others have left in its buffer would not fit beside a piece
        pieces, is_mid_line = deque(_pieces(text)), False

        async def write_piece() -> None:
            nonlocal is_mid_line
            await _wait_for_room(descriptor)
            _write_now(file, pieces[0])
            is_mid_line = not pieces.popleft().endswith("\n")

        try:
            while pieces:
                await write_piece()
        except anyio.get_cancelled_exc_class():
            with anyio.move_on_after(_SECONDS_TO_END_LINE, shield=True), suppress(OSError):
                while pieces and is_mid_line:
                    await write_piece()
            raise


def write_text_that_fits(file: TextIO, text: str) -> str:
    """Write and flush as much as needs no waiting, and return the rest."""
    descriptor = pipe_descriptor(file)
    if descriptor is None:
        _write_now(file, text)
        return ""
    written = 0
    for piece in _pieces(text):
        if not _has_room(descriptor):
            break
        _write_now(file, piece)
        written += len(piece)
    return text[written:]


async def write_bytes(descriptor: int, data: bytes) -> None:
    """Cancellation may leave a part unwritten."""
    async with _lock(descriptor):
        rest = memoryview(data)
        while rest:
            await _wait_for_room(descriptor)
            with suppress(BlockingIOError):
                rest = rest[_write_some(descriptor, rest) :]


def _lock(descriptor: int) -> anyio.Lock:
    """Keeps the writes of several tasks whole and in order."""
    if (locks := _locks.get(None)) is None:
        _locks.set(locks := {})
    return locks.get(descriptor) or locks.setdefault(descriptor, anyio.Lock(fast_acquire=True))


def _pieces(text: str) -> Iterator[str]:
    """Each is sure to fit, and ends with a line where it can."""
    size = _SURE_TO_FIT if text.isascii() else _SURE_TO_FIT // 4
    start = 0
    while start < len(text):
        end = text.rfind("\n", start, start + size) + 1 or start + size
        yield text[start:end]
        start = end


def _write_now(file: TextIO, text: str) -> None:
    file.write(text)
    file.flush()


def _write_some(descriptor: int, data: memoryview) -> int:
    """Recent Linux can fill a pipe in one call that does not wait."""
    if hasattr(os, "RWF_NOWAIT"):
        try:
            return os.pwritev(descriptor, [data], -1, os.RWF_NOWAIT)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.ENOSYS):
                raise
    return os.write(descriptor, data[:_SURE_TO_FIT])


def _has_room(descriptor: int) -> bool:
    """Also true if the reader has gone, so that the write reports it."""
    poll = select.poll()
    poll.register(descriptor, select.POLLOUT)
    return bool(poll.poll(0))


async def _wait_for_room(descriptor: int) -> None:
    while not _has_room(descriptor):
        # The loop watches a selector of our own, because uvloop makes what it watches non-blocking.
        with selectors.DefaultSelector() as selector, anyio.move_on_after(_RECHECK_INTERVAL):
            selector.register(descriptor, selectors.EVENT_WRITE)
            await (anyio.wait_readable(selector) if hasattr(selector, "fileno") else anyio.sleep_forever())
