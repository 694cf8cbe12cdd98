"""One small, fixed pool of threads for CPU work, shared by every pipeline and event loop in the process.

It is neither anyio's pool nor asyncio's, so it cannot starve files or a web framework. Those also grow to
dozens of threads, and glibc keeps what each thread has freed, so a process would swell.
"""

import importlib
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar, TypeVarTuple

import anyio
import anyio.lowlevel

from streamtag.transports.files.read import to_completion
from streamtag.transports.wakeup import threadsafe

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_MOST_THREADS = 4  # one event loop cannot keep more than this busy
_imported: set[str] = set()


async def run_in_pool(function: Callable[[*Arguments], T], *args: *Arguments) -> T:
    """Call `function` in the pool. It should take milliseconds, and release the GIL for most of them.

    Calls start in the order they came, so pipelines take turns. Cancellation drops a call that has not
    started, and waits for one that has: nothing that `function` uses is still in use afterwards.
    """
    await anyio.lowlevel.checkpoint_if_cancelled()
    future, done = Future[T](), anyio.Event()
    future.add_done_callback(threadsafe(lambda _: done.set()))
    try:
        _pool.submit(future, partial(function, *args))
        await done.wait()
    except anyio.get_cancelled_exc_class():
        if not future.cancel():
            await to_completion(done.wait())
        raise
    try:
        return future.result()
    finally:
        del future  # an exception's traceback holds this frame


def import_unless_in_loop(module: str) -> None:
    """Spare `import_in_pool` its work, so that the first audio is not late, if there is no loop to hold."""
    try:
        anyio.lowlevel.current_token()
    except anyio.NoEventLoopError:
        importlib.import_module(module)
        _imported.add(module)


async def import_in_pool(module: str) -> None:
    """Load a large module, such as one that needs NumPy, so that a later `import` does not hold the loop."""
    if module not in _imported:  # `sys.modules` also lists one that another thread is still loading
        await run_in_pool(importlib.import_module, module)
        _imported.add(module)


class _CpuPool:
    """Daemon threads, so that they never delay the exit. One starts only when all the others are busy."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = SimpleQueue()
        self._lock = threading.Lock()
        self._threads = self._unfinished = 0

    def submit(self, future: Future[T], call: Callable[[], T]) -> None:
        with self._lock:
            if self._threads <= self._unfinished and self._threads < _pool_size():
                self._add_thread()
            self._unfinished += 1
        self._calls.put((future, call))

    def _add_thread(self) -> None:
        try:
            threading.Thread(target=self._work, name="streamtag-cpu", daemon=True).start()
            self._threads += 1
        except RuntimeError:  # the system allows no more
            if not self._threads:
                raise

    def _work(self) -> None:
        while True:
            self._run(*self._calls.get())  # no variable keeps the last call's samples while the thread idles

    def _run(self, future: Future[T], call: Callable[[], T]) -> None:
        report = None
        if future.set_running_or_notify_cancel():
            try:
                report = partial(future.set_result, call())
            except BaseException as error:
                report = partial(future.set_exception, error)
        with self._lock:  # before the caller hears, or its next call would start a needless thread
            self._unfinished -= 1
        if report:
            report()


def _pool_size() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


_pool = _CpuPool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)  # a child has none of its parent's threads
