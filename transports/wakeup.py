"""Waking a task from a thread of our own, on asyncio or trio."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import anyio.lowlevel


def threadsafe(function: Callable[[], None]) -> Callable[[], None]:
    """`function`, to be called from another thread. Unlike `anyio.from_thread`, this does not wait for it."""
    loop: Any = anyio.lowlevel.current_token().native_token
    schedule = partial(getattr(loop, "call_soon_threadsafe", None) or loop.run_sync_soon, function)

    def call() -> None:
        with suppress(RuntimeError):  # the loop has closed
            schedule()

    return call
