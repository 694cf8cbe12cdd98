"""Iterating over a pipeline from code that has no event loop. The pipeline gets a loop in a thread."""

import asyncio
import contextvars
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from queue import SimpleQueue
from typing import Generic, TypeVar

import anyio

from streamtag.pipeline import Opener
from streamtag.transports.wakeup import threadsafe

T = TypeVar("T")


class BlockingIterator(Generic[T]):
    """The items of a pipeline. It reads a batch only when one is asked for, as `Pipeline.open` does."""

    def __init__(self, opener: Opener[T]) -> None:
        self._opener = opener
        self._callers_context = contextvars.copy_context()
        self._thread = threading.Thread(target=self._run, name="streamtag pipeline", daemon=True)
        self._results: SimpleQueue[Sequence[T] | None] = SimpleQueue()
        """One batch for each request, and None once the pipeline is closed."""
        self._items: Iterator[T] = iter(())
        self._error: BaseException | None = None
        self._has_asked = True  # opening counts as the first request
        self._has_ended = False
        self._is_closing = False
        self._wake: Callable[[], None] = lambda: None  # until the loop has started
        self._request = asyncio.Event()
        self._busy_scope: anyio.CancelScope | None = None
        """Set while the pipeline opens or reads, which only cancellation can interrupt."""

    def open(self) -> None:
        self._thread.start()
        self._receive()

    def close(self) -> None:
        """Wait until everything is closed, and raise any error that has not been raised yet."""
        self._is_closing = True
        self._wake()
        if self._thread.is_alive() and not sys.is_finalizing():  # by then, the thread no longer runs
            self._thread.join()
        self._raise_error()

    def __iter__(self) -> "BlockingIterator[T]":
        return self

    def __next__(self) -> T:
        while True:
            if self._is_closing and not self._has_ended:
                raise RuntimeError("the pipeline is closed: iterate inside the `with` block")
            for item in self._items:
                return item
            if self._has_ended:
                raise StopIteration
            self._receive()

    def _receive(self) -> None:
        if not self._has_asked:  # a wait that Ctrl-C interrupted has asked already
            self._has_asked = True
            self._wake()
        batch = self._results.get()
        self._items, self._has_asked, self._has_ended = iter(batch or ()), False, batch is None
        if self._has_ended:
            self._raise_error()

    def _raise_error(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error

    # The methods below run in the pipeline's thread.

    def _run(self) -> None:
        try:
            anyio.run(self._serve)
        except BaseException as error:
            self._error = error
        self._results.put(None)

    async def _serve(self) -> None:
        for variable in set(self._callers_context) - set(contextvars.copy_context()):
            variable.set(self._callers_context[variable])  # not sniffio's, which names the caller's loop
        self._wake = threadsafe(self._on_request)
        if self._is_closing:
            return
        with anyio.CancelScope() as scope:
            self._busy_scope = scope
            async with self._opener() as batches:
                batch: Sequence[T] | None = ()
                while batch is not None:
                    self._busy_scope = None
                    self._results.put(batch)
                    await self._request.wait()
                    self._request.clear()
                    if self._is_closing:
                        break
                    self._busy_scope = scope
                    batch = await anext(batches, None)

    def _on_request(self) -> None:
        """For the next batch, or to close."""
        self._request.set()
        if self._is_closing and self._busy_scope:
            self._busy_scope.cancel()
