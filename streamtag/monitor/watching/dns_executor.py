"""Keeping names that are slow to resolve from holding up the others."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
_MOST_THREADS = 256


def make_room_for_lookups() -> None:
    """asyncio looks names up in a handful of threads, and waits for them before it lets the process end."""
    with suppress(RuntimeError):  # under trio, which does neither
        asyncio.get_running_loop().set_default_executor(_Daemons())


class _Daemons(ThreadPoolExecutor):
    def __init__(self) -> None:
        super().__init__()
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._started = 0

    def submit(self, work: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        future = Future[T]()
        self._jobs.put((future, partial(work, *arguments, **keywords)))
        if not self._idle.acquire(blocking=False) and self._started < _MOST_THREADS:
            with suppress(RuntimeError):  # the system allows no more: the job waits for one that there is
                threading.Thread(target=self._work, daemon=True).start()
                self._started += 1
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for _ in range(self._started):
            self._jobs.put(None)

    def _work(self) -> None:
        for future, work in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:
                    future.set_exception(error)
            self._idle.release()
