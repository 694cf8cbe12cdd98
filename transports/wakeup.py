"""Waking a task from a thread of our own, on asyncio or trio."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVarTuple

import anyio.lowlevel

Arguments = TypeVarTuple("Arguments")


def threadsafe(function: Callable[[*Arguments], None]) -> Callable[[*Arguments], None]:
    """`function`, to be called from another thread. Unlike `anyio.from_thread`, this does not wait for it."""
    loop: Any = anyio.lowlevel.current_token().native_token
    schedule = getattr(loop, "call_soon_threadsafe", None) or loop.run_sync_soon

    def call(*args: *Arguments) -> None:
        with suppress(RuntimeError):  # the loop has closed
            schedule(function, *args)

    return call
