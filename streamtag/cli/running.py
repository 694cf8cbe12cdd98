"""Running a command's work: how it is stopped, and what it exits with."""

import asyncio
import atexit
import gc
import os
import select
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NoReturn

import anyio

from streamtag.cli.terminal import deferring_output, print_error, wait_for_output
from streamtag.errors import StreamtagError

FAILED = 1
_SIGNALLED = 128
_STANDARD_OUTPUT = 1
_SECONDS_TO_CONNECT = 2.0


def run(work: Callable[[], Awaitable[object]], duration: float | None = None) -> int:
    """Run `work` to its end, for `duration` seconds or until a signal, and return the exit status."""
    try:
        return anyio.run(_until_stopped, work, duration)
    except StreamtagError as error:
        if isinstance(error.__cause__, BrokenPipeError) and not error.source:
            _discard_output()
            return 0
        print_error(error)
        return FAILED


def run_service(work: Callable[[], Awaitable[object]], duration: float | None) -> int:
    """Like `run`, but a signal is the normal way to end and gives status 0."""
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # people send it to mean "reload", which is automatic
    atexit.register(gc.freeze)  # a last collection after thousands of stations would take seconds
    status = run(work, duration)
    return 0 if status > _SIGNALLED else status


def deadline_for(target: str, seconds_of_audio: float | None) -> float | None:
    """The clock time to allow for `seconds_of_audio`, so that a stream which stalls also ends."""
    if seconds_of_audio is None or os.path.isfile(target):
        return None
    return seconds_of_audio + _SECONDS_TO_CONNECT


def leave(status: int) -> NoReturn:
    """Flush standard output, and exit."""
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()  # already reported; the interpreter would complain again on its way out
    sys.exit(status)


async def _until_stopped(work: Callable[[], Awaitable[object]], duration: float | None) -> int:
    loop = asyncio.get_running_loop()
    status = 0

    # Not the loop's own signal handling: a second signal must work even if something holds the loop.
    def stop(number: int, _frame: object) -> None:
        nonlocal status
        if status:
            os._exit(status)
        status = _SIGNALLED + number
        with suppress(OSError):
            if not select.select([], [_STANDARD_OUTPUT], [], 0)[1]:
                _discard_output()
        loop.call_soon_threadsafe(scope.cancel)

    scope = anyio.CancelScope()
    handlers = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        async with deferring_output():
            with scope:
                await _work_and_write(work, duration)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return status


async def _work_and_write(work: Callable[[], Awaitable[object]], duration: float | None) -> None:
    """The last lines wait for their reader, however the work ends, except by a signal."""
    try:
        with anyio.move_on_after(duration):
            await work()
    except Exception:
        with suppress(StreamtagError):
            await wait_for_output()
        raise
    await wait_for_output()


def _discard_output() -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, _STANDARD_OUTPUT)
    os.close(nowhere)
