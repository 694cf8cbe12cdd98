"""Stages with tasks of their own, joined by bounded queues."""

import asyncio
import math
import operator
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import aclosing, asynccontextmanager, contextmanager, nullcontext
from itertools import count
from typing import Any, Generic, TypeVar, get_args

import anyio
from anyio.abc import TaskGroup

from streamtag.errors import StreamtagError, check_type
from streamtag.events import Event, with_source
from streamtag.pipeline import (
    Batches,
    BatchGenerator,
    Opener,
    PassThrough,
    Pipeline,
    Stage,
    check_stage,
    linear,
)
from streamtag.stages.queue import Overflow, Queue

T = TypeVar("T")
U = TypeVar("U")
_SECONDS_TO_DRAIN = 2.0


def merge(
    *pipelines: Pipeline[T], size: int = 256, on_error: Callable[[StreamtagError], object] | None = None
) -> Pipeline[T]:
    """Run pipelines side by side and give their items as they come, until all have ended.

    When `size` items are waiting, the pipelines wait too. The first error ends them all, after the items
    that came before it; but a `StreamtagError` goes to `on_error`, if that is given, and the rest go on.
    Sources with one name become `name`, `name (2)` and so on, since stages tell them apart by it.
    """
    _check(size, "wait")
    for pipeline in pipelines:
        check_type("each argument of merge", pipeline, Pipeline, "a pipeline")
    pipelines = tuple(with_distinct_names(pipelines))
    openers = [pipeline._opener for pipeline in pipelines]
    sources = [source for pipeline in pipelines for source in pipeline._sources]
    return Pipeline(lambda: _queued(openers, Queue[T](size, "wait", None), on_error), sources)


def buffer(
    size: int = 256, *, overflow: Overflow = "wait", on_drop: Callable[[Any], object] | None = None
) -> PassThrough:
    """Let what comes before run up to `size` items ahead of what comes after.

    When the buffer is full, `overflow` says whether the source waits or an item is dropped. `on_drop` is
    called with each dropped item. `drop_audio` drops only the oldest `PcmBlock` or `Packet`, and `size`
    then counts only those.
    """
    _check(size, overflow)
    return PassThrough(lambda upstream: _queued([upstream], Queue[Any](size, overflow, on_drop), None))


def broadcast(
    *branches: Stage[Any, object],
    size: int = 256,
    overflow: Overflow = "wait",
    on_drop: Callable[[Any], object] | None = None,
) -> PassThrough:
    """Pass every item on, and give it to each branch too. What the branches give is discarded.

    Each branch runs in its own task, behind a queue that behaves like `buffer`. One that ends is left out;
    one that fails ends the pipeline. If the pipeline is left early, branches get two seconds to catch up.
    """
    _check(size, overflow)
    for branch in branches:
        check_stage(branch)

    @asynccontextmanager
    async def connect(upstream: Opener[Any]) -> AsyncIterator[Batches[Any]]:
        running = [_Branch(branch, Queue[Any](size, overflow, on_drop)) for branch in branches]
        async with background_tasks() as tasks:
            for branch in running:
                tasks.start_soon(branch.run)
            try:
                async with upstream() as batches, aclosing(_tee(batches, running)) as outgoing:
                    yield outgoing
            finally:
                with anyio.move_on_after(_SECONDS_TO_DRAIN):
                    await _finish(running)

    needs_packets = next(filter(None, (branch._needs_packets for branch in branches)), None)
    needs_samples = next(filter(None, (branch._needs_samples for branch in branches)), None)
    return PassThrough(connect, needs_packets, needs_samples)


def concurrent_map(call: Callable[[T], Awaitable[U]], concurrency: int) -> Stage[T, U]:
    """Make up to `concurrency` calls at a time. A call keeps its slot until its result has been taken."""

    @asynccontextmanager
    async def connect(upstream: Opener[T]) -> AsyncIterator[Batches[U]]:
        slots = anyio.Semaphore(concurrency, fast_acquire=True)
        has_failed = False

        async def run(item: T, outcome: _CallOutcome[U]) -> None:
            nonlocal has_failed
            try:
                with stray_cancellation_as_error():
                    outcome.result = await call(item)
            except Exception as error:
                outcome.error, has_failed = error, True
            outcome.done.set()

        async def start_calls(batches: Batches[T]) -> BatchGenerator[_CallOutcome[U]]:
            await slots.acquire()  # before reading, so that an item waits where a buffer can still drop it
            async for batch in batches:
                for item in batch:
                    if has_failed:
                        return
                    outcome = _CallOutcome[U]()
                    tasks.start_soon(run, item, outcome)
                    yield (outcome,)
                    await slots.acquire()

        async def results(batches: Batches[_CallOutcome[U]]) -> BatchGenerator[U]:
            async for batch in batches:
                for outcome in batch:
                    await outcome.done.wait()
                    if outcome.error is not None:
                        raise outcome.error
                    slots.release()
                    yield (outcome.result,)

        queue = Queue[_CallOutcome[U]](concurrency, "wait", None)
        async with (
            background_tasks() as tasks,
            _queued([lambda: linear(start_calls)(upstream)], queue, None) as started,
            aclosing(results(started)) as outgoing,
        ):
            yield outgoing

    return Stage(connect)


class _CallOutcome(Generic[T]):
    """The result or the error of one call of `concurrent_map`, once `done` is set."""

    result: T

    def __init__(self) -> None:
        self.done = anyio.Event()
        self.error: Exception | None = None


def _check(size: int, overflow: str) -> None:
    if operator.index(size) < 1:
        raise ValueError("size must be 1 or more")
    if overflow not in get_args(Overflow):
        raise ValueError(f"overflow must be one of {', '.join(get_args(Overflow))}")


@asynccontextmanager
async def background_tasks() -> AsyncIterator[TaskGroup]:
    """A task group that is cancelled when its block ends, and that raises a lone error as itself."""
    try:
        async with anyio.create_task_group() as tasks:
            yield tasks
            tasks.cancel_scope.cancel()
    except BaseExceptionGroup as group:
        if len(group.exceptions) > 1:
            raise
        error = group.exceptions[0]
    else:
        return
    raise error


@contextmanager
def stray_cancellation_as_error() -> Iterator[None]:
    """For a user's code in a task of ours. Awaiting a cancelled asyncio future raises `CancelledError`.

    anyio would then cancel the whole task group, and the pipeline would seem to have reached its end.
    """
    try:
        yield
    except asyncio.CancelledError as error:
        task = asyncio.current_task()
        if (task and task.cancelling()) or anyio.current_effective_deadline() == -math.inf:
            raise
        raise RuntimeError("a function in the pipeline awaited something that was cancelled") from error


@asynccontextmanager
async def _queued(
    openers: Sequence[Opener[T]], queue: Queue[T], on_error: Callable[[StreamtagError], object] | None
) -> AsyncIterator[Batches[T]]:
    running = len(openers)
    closing_errors: list[Exception] = []

    async def produce(opener: Opener[T]) -> None:
        nonlocal running
        try:
            with stray_cancellation_as_error():
                await _fill(queue, opener, on_error)
        except Exception as error:
            queue.close(error)
            if tasks.cancel_scope.cancel_called:  # nobody reads the queue any more
                closing_errors.append(error)
        running -= 1
        if not running:
            queue.close()

    if not openers:
        queue.close()
    async with background_tasks() as tasks:
        for opener in openers:
            tasks.start_soon(produce, opener)
        yield queue
    if closing_errors:
        raise closing_errors[0]


async def _fill(
    queue: Queue[T], opener: Opener[T], on_error: Callable[[StreamtagError], object] | None
) -> None:
    try:
        async with opener() as batches:
            async for batch in batches:
                await queue.put(batch)
    except StreamtagError as error:
        if on_error is None:
            raise
        on_error(error)


class _Branch:
    """One branch of `broadcast`: a stage that reads from its own queue."""

    def __init__(self, stage: Stage[Any, object], queue: Queue[Any]) -> None:
        self.queue = queue
        self.done = anyio.Event()
        self._pipeline = Pipeline(lambda: nullcontext(queue)) | stage

    async def run(self) -> None:
        with stray_cancellation_as_error():
            await self._pipeline.run()
        self.queue.close()
        self.done.set()


async def _finish(branches: Sequence[_Branch]) -> None:
    for branch in branches:
        branch.queue.close()
    for branch in branches:
        await branch.done.wait()


async def _tee(batches: Batches[T], branches: Sequence[_Branch]) -> BatchGenerator[T]:
    try:
        async for batch in batches:
            for branch in branches:
                await branch.queue.put(batch)
            yield batch
    except Exception:  # the branches get all that came before an error too
        await _finish(branches)
        raise
    await _finish(branches)


def with_distinct_names(pipelines: Sequence[Pipeline[T]]) -> Iterator[Pipeline[T]]:
    """Number the source names that repeat, since stages keep a state for each name."""
    given = {source.name for pipeline in pipelines for source in pipeline._sources}
    numbers = defaultdict[str, Iterator[int]](lambda: count(2))
    seen: set[str] = set()

    def numbered(name: str) -> str:
        return next(new for number in numbers[name] if (new := f"{name} ({number})") not in given)

    for pipeline in pipelines:
        names = [source.name for source in pipeline._sources]
        changes = {name: numbered(name) for name in names if name in seen}
        seen.update(names)
        yield _renamed(pipeline, changes) if changes else pipeline


def _renamed(pipeline: Pipeline[T], changes: Mapping[str, str]) -> Pipeline[T]:
    def rename(item: object) -> object:
        if isinstance(item, Event) and item.source in changes:
            return with_source(item, changes[item.source])
        return item

    async def transform(batches: Batches[object]) -> BatchGenerator[object]:
        try:
            async for batch in batches:
                yield list(map(rename, batch))
        except StreamtagError as error:
            error.source = changes.get(error.source, error.source)
            raise

    sources = [source._replace(name=changes.get(source.name, source.name)) for source in pipeline._sources]
    return Pipeline((pipeline | PassThrough(linear(transform)))._opener, sources)
