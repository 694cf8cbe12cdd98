"""Process-wide settings for thousands of stations: the open-file limit, the garbage collector and DNS."""

import asyncio
import gc
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from streamtag.errors import LimitError

T = TypeVar("T")
_RESERVED_FILES = 64
_PREFERRED_FILE_LIMIT = 1 << 20
_DEFAULT_GC_THRESHOLD = gc.get_threshold()
_OBJECTS_PER_STATION = 4
_MAX_THREADS = 256


def raise_file_limit(stations: int) -> None:
    """Raise the open-file limit as far as allowed. Raises `LimitError` if it is still too low."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = stations + _RESERVED_FILES
    # A station may take more than one, as HLS and RTP do. Some systems refuse their own hard limit.
    for wanted in (_PREFERRED_FILE_LIMIT, 4 * needed, needed):
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and wanted > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    if soft != resource.RLIM_INFINITY and soft < needed:
        raise LimitError(
            f"{stations} stations need {needed} open files, but the limit is {soft}: "
            f"raise it with `ulimit -n {2 * needed}`, or LimitNOFILE= under systemd"
        )


def tune_gc(stations: int) -> None:
    """Collect when garbage has piled up, rather than whenever many stations wake together.

    With the default thresholds, the objects that stations wait on cause a full collection several times
    a minute. With 5,000 stations, each takes a second and finds nothing.
    """
    young = _OBJECTS_PER_STATION * stations
    # Fewer young collections to each older one, so that old garbage stays a small part of the memory.
    gc.set_threshold(*((young, 2, 2) if young > _DEFAULT_GC_THRESHOLD[0] > 0 else _DEFAULT_GC_THRESHOLD))


def install_dns_executor() -> None:
    """Keep slow DNS look-ups from delaying other stations, or the exit.

    asyncio's own executor has only a few threads, and the process waits for them when it ends.
    """
    with suppress(RuntimeError):  # under trio, which does neither
        asyncio.get_running_loop().set_default_executor(_DaemonThreadPool())


class _DaemonThreadPool(ThreadPoolExecutor):
    """Starts daemon threads on demand. asyncio accepts only a subclass of `ThreadPoolExecutor`."""

    def __init__(self) -> None:
        super().__init__()
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._started = 0

    def submit(self, work: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        future = Future[T]()
        self._jobs.put((future, partial(work, *arguments, **keywords)))
        if not self._idle.acquire(blocking=False) and self._started < _MAX_THREADS:
            with suppress(RuntimeError):  # no more threads are allowed, so the job waits its turn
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
