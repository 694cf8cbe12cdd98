"""A group of pipelines that can be added and removed while it runs."""

import inspect
import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import anyio
from anyio.abc import TaskGroup

from streamtag.errors import MissingExtraError, ParserError, StreamtagError, check_type
from streamtag.events import Disconnected, Event, SourceEnded, with_source
from streamtag.pipeline import Batches, Pipeline, SourceInfo
from streamtag.stages.concurrent import background_tasks, stray_cancellation_as_error
from streamtag.stages.notifier import Notifier
from streamtag.stages.queue import Queue
from streamtag.transports.backoff import Backoff
from streamtag.transports.http.url import loggable
from streamtag.transports.wakeup import threadsafe

T = TypeVar("T")

_log = logging.getLogger(__name__)
_QUEUE_SIZE = 256


class PipelineGroup(Pipeline[T | Disconnected]):
    """A pipeline that runs named pipelines side by side. Its methods may be called from any thread.

    A member's events get its name as their `source`. The last is a `SourceEnded`, whether the member has
    ended, has failed or was removed. The others go on, and so does an empty group, until `end_when_empty`.

    Args:
        on_error: A plain or async function that gets a member's name and the error that ended it.
            By default, the error is logged.
    """

    def __init__(self, *, on_error: Callable[[str, Exception], object] | None = None) -> None:
        super().__init__(self._open, [SourceInfo("<group>", packets=True)])
        if on_error is not None and not callable(on_error):
            raise TypeError(f"on_error must be a function, not {type(on_error).__name__}")
        self._on_error = on_error or _log_error
        self._members: dict[str, Member] = {}
        self._lock = threading.Lock()
        self._ends_when_empty = False
        self._runner: _GroupRunner | None = None

    @property
    def names(self) -> list[str]:
        """The members that have been added, and have neither ended nor been removed."""
        return list(self._members)

    def add(self, name: str, pipeline: Pipeline[T], *, retry: bool | Backoff = False) -> None:
        """Run `pipeline`, in place of any member that has this name.

        Args:
            retry: Whether, or how, to open it again after a `StreamtagError`, as for a station that is down
                at first. A `Disconnected` announces each wait.
        """
        check_type("a member's name", name, str, "text")
        check_type("a member", pipeline, Pipeline, "a pipeline")
        check_type("retry", retry, bool | Backoff, "True, False or a Backoff")
        backoff = retry if isinstance(retry, Backoff) else Backoff()
        self._add(_PipelineMember(name, pipeline, backoff, retries=bool(retry)))

    def remove(self, name: str) -> None:
        """Close the member. Without one nothing happens, since it may just have ended by itself."""
        with self._lock:
            self._members.pop(name, None)
        self._tell_runner(name)

    def end_when_empty(self) -> None:
        """Let the group end once it has no members, instead of waiting for more."""
        self._ends_when_empty = True
        self._tell_runner(None)

    def _add(self, member: "Member") -> None:
        with self._lock:
            self._members[member.name] = member
        self._tell_runner(member.name)

    def _discard(self, member: "Member") -> None:
        with self._lock:
            if self._members.get(member.name) is member:
                del self._members[member.name]

    def _tell_runner(self, name: str | None) -> None:
        if runner := self._runner:
            runner.note_change(name)

    @asynccontextmanager
    async def _open(self) -> AsyncIterator[Batches[Any]]:
        runner = _GroupRunner(self)
        with self._lock:
            if self._runner:
                raise RuntimeError("this PipelineGroup is already open")
            self._runner = runner
        try:
            async with background_tasks() as tasks:
                tasks.start_soon(runner.start_members, tasks)
                yield runner.queue
        finally:
            self._runner = None


class _GroupRunner:
    """The tasks of an open group: one for each name, so a member starts only after the last has closed."""

    def __init__(self, group: PipelineGroup[Any]) -> None:
        self.queue = Queue[Any](_QUEUE_SIZE, "wait", None)
        self._group = group
        self._thread = threading.get_ident()
        self._apply_change_soon = threadsafe(self._apply_change)
        self._running: dict[str, tuple[Member, anyio.CancelScope] | None] = {}
        self._to_start: list[str] = []
        self._changed = Notifier()

    def note_change(self, name: str | None) -> None:
        """From any thread. In the loop's own, a member that was removed emits nothing more."""
        if threading.get_ident() == self._thread:
            self._apply_change(name)
        else:
            self._apply_change_soon(name)

    def _apply_change(self, name: str | None) -> None:
        if name is not None:
            running = self._running.get(name)
            if running and running[0] is not self._group._members.get(name):
                running[1].cancel()
            elif name not in self._running:
                self._to_start.append(name)
        self._changed.notify_all()

    async def start_members(self, tasks: TaskGroup) -> None:
        group = self._group
        self._to_start += group.names
        while self._running or group._members or not group._ends_when_empty:
            for name in self._to_start:
                if name not in self._running:
                    self._running[name] = None
                    tasks.start_soon(self._serve, name)
            self._to_start.clear()
            await self._changed.wait()
        self.queue.close()

    async def _serve(self, name: str) -> None:
        while member := self._group._members.get(name):
            error = None
            with anyio.CancelScope() as scope:
                self._running[name] = member, scope
                error = await member.run(self.queue)
            self._group._discard(member)
            reason = "it was removed" if scope.cancelled_caught else "it has ended"
            is_complete = error is None and not scope.cancelled_caught
            try:
                await self.queue.put(
                    member.last_events(reason_of(error) if error else reason, complete=is_complete)
                )
            finally:
                if error:
                    await self._report(name, error)
        del self._running[name]
        self._changed.notify_all()

    async def _report(self, name: str, error: Exception) -> None:
        try:
            with stray_cancellation_as_error():
                if inspect.isawaitable(result := self._group._on_error(name, error)):
                    await result
        except Exception as raised:  # it ends the group, after the items that came before
            self.queue.close(raised)


class Member(ABC):
    """One member of a group, with the loop that restarts it. The monitor has a kind of its own."""

    __slots__ = "_backoff", "name"

    def __init__(self, name: str, backoff: Backoff) -> None:
        self.name = name
        self._backoff = backoff

    @abstractmethod
    async def play(self, queue: Queue[Any]) -> None:
        """Open the pipeline, and run it to its end."""

    @abstractmethod
    async def prepare_restart(
        self, queue: Queue[Any], error: Exception | None, count: int, delay: float
    ) -> float | None:
        """Announce the `count`th restart in a row, and return the seconds to wait. None ends the member."""

    def last_events(self, reason: str, *, complete: bool) -> list[SourceEnded]:
        return [SourceEnded(reason, None, complete, source=self.name)]

    async def run(self, queue: Queue[Any]) -> Exception | None:
        """Returns the error that ended the member, if one did."""
        failures = 0
        while True:
            started, error = anyio.current_time(), None
            try:
                with stray_cancellation_as_error():
                    await self.play(queue)
            except Exception as caught:
                error = caught
            if anyio.current_time() - started > 2 * self._backoff.longest:  # it worked for a while
                failures = 0
            delay = await self.prepare_restart(queue, error, failures + 1, self._backoff._delay(failures))
            if delay is None:
                return error
            failures += 1
            del error  # its traceback holds buffers, and thousands of stations may be waiting
            await anyio.sleep(delay)


class _PipelineMember(Member):
    """A user's pipeline. If it has several sources, they become `name/source`, so that none is shared."""

    def __init__(self, name: str, pipeline: Pipeline[Any], backoff: Backoff, *, retries: bool) -> None:
        super().__init__(name, backoff)
        self._pipeline = pipeline
        self._retries = retries
        self._own_source = pipeline._sources[0].name if len(pipeline._sources) == 1 else ""
        self._inner_sources: dict[str, None] = {}
        """The `name/source` names that later stages may hold a state for."""

    async def play(self, queue: Queue[Any]) -> None:
        async with self._pipeline._opener() as batches:
            async for batch in batches:
                await queue.put(self._renamed(batch))

    async def prepare_restart(
        self, queue: Queue[Any], error: Exception | None, count: int, delay: float
    ) -> float | None:
        is_permanent = isinstance(error, MissingExtraError | ParserError)
        if not (self._retries and isinstance(error, StreamtagError)) or is_permanent:
            return None
        _log.info("%s: %s; restart %d in %.1f s", loggable(self.name), loggable(error.reason), count, delay)
        await queue.put([Disconnected(error.reason, delay, source=self.name)])
        return delay

    def last_events(self, reason: str, *, complete: bool) -> list[SourceEnded]:
        return [
            SourceEnded(reason, None, complete, source=name) for name in (*self._inner_sources, self.name)
        ]

    def _renamed(self, batch: Sequence[object]) -> list[object]:
        items = list(batch)
        for index, item in enumerate(items):
            if not isinstance(item, Event):
                continue
            name = self.name
            if item.source not in ("", self._own_source):
                name = f"{name}/{item.source}"
                self._inner_sources[name] = None
                if isinstance(item, SourceEnded):
                    del self._inner_sources[name]
            if name != item.source:
                items[index] = with_source(item, name)
        return items


def reason_of(error: Exception) -> str:
    """The text of any other exception may hold a secret."""
    return error.reason if isinstance(error, StreamtagError) else f"internal error ({type(error).__name__})"


def _log_error(name: str, error: Exception) -> None:
    traceback = None if isinstance(error, StreamtagError) else error
    _log.warning(
        "%s: %s; it has left the group", loggable(name), loggable(reason_of(error)), exc_info=traceback
    )
