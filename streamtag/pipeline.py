"""Pipelines and stages: inert values that are joined with `|`, and run by `open` or `run`.

Between stages, items travel in batches: everything that one chunk of input gave. Linear stages are plain
async generators in the consumer's task.
"""

import functools
import inspect
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager, contextmanager
from typing import (
    TYPE_CHECKING,
    Any,
    Concatenate,
    Generic,
    NamedTuple,
    ParamSpec,
    TypeAlias,
    TypeVar,
    cast,
    overload,
)

from streamtag.transports.http.url import loggable

T = TypeVar("T")
U = TypeVar("U")
In = TypeVar("In", contravariant=True)
Out = TypeVar("Out", covariant=True)
P = ParamSpec("P")

Batches: TypeAlias = AsyncIterator[Sequence[T]]
BatchGenerator: TypeAlias = AsyncGenerator[Sequence[T], None]
Opener: TypeAlias = Callable[[], AbstractAsyncContextManager[Batches[T]]]

_log = logging.getLogger(__name__)


class SourceInfo(NamedTuple):
    """What is known of a source before it is opened."""

    name: str
    packets: bool
    cause: str = "packets=False"
    """The argument that has turned its packets off, if they are."""


class Pipeline(Generic[Out]):
    """A source and the stages joined to it. It does nothing until opened, and can be opened again."""

    def __init__(self, opener: Opener[Out], sources: Sequence[SourceInfo] = ()) -> None:
        self._opener = opener
        self._sources = sources

    @overload
    def __or__(self, stage: "PassThrough") -> "Pipeline[Out]": ...
    @overload
    def __or__(self, stage: "Stage[Out, U]") -> "Pipeline[U]": ...
    def __or__(self, stage: "Stage[Any, Any]") -> "Pipeline[Any]":
        check_stage(stage)
        if stage._needs_packets and self._sources and not any(source.packets for source in self._sources):
            raise ValueError(
                f"{stage._needs_packets} needs packets, but the source has {self._sources[0].cause}"
            )

        def opener() -> AbstractAsyncContextManager[Batches[Any]]:
            # Such a source emits nothing by which the stage could notice that it will get no samples.
            for source in self._sources if stage._needs_samples else ():
                if not source.packets:
                    message = "%s: %s needs samples: leave out %s, and put decode() before it"
                    _log.warning(message, loggable(source.name), stage._needs_samples, source.cause)
            return stage._connect(self._opener)

        return Pipeline(opener, self._sources)

    @asynccontextmanager
    async def open(self) -> AsyncIterator[AsyncIterator[Out]]:
        """Start the pipeline and iterate over what it gives. Leaving the block closes everything."""
        async with self._opener() as batches:
            yield _ItemIterator(batches)

    async def run(self) -> None:
        """Run the pipeline to its end, for what its stages do."""
        async with self._opener() as batches:
            async for _ in batches:
                pass

    async def collect(self) -> list[Out]:
        """Run the pipeline to its end, and return its items. A live stream has no end: use `take`."""
        items: list[Out] = []
        async with self._opener() as batches:
            async for batch in batches:
                items += batch
        return items

    @contextmanager
    def open_sync(self) -> Iterator[Iterator[Out]]:
        """Like `open`, for a plain `with` and `for`. The stages run on asyncio, in a thread of their own."""
        from streamtag.stages.blocking import BlockingIterator

        items = BlockingIterator(self._opener)
        try:
            items.open()
            yield items
        finally:
            items.close()

    if not TYPE_CHECKING:  # so that a type checker still reports these mistakes

        def _refuse_async(self, *_):
            raise TypeError(
                "a pipeline must be opened: write `async with pipeline.open() as items:` and then "
                "`async for item in items:`, or `await pipeline.collect()`, or `await pipeline.run()`"
            )

        def _refuse_sync(self, *_):
            raise TypeError(
                "a pipeline must be opened: write `with pipeline.open_sync() as items:` and then "
                "`for item in items:`; in async code, `async with pipeline.open() as items:`"
            )

        __aiter__ = __aenter__ = __aexit__ = _refuse_async
        __iter__ = __enter__ = __exit__ = _refuse_sync


class Stage(Generic[In, Out]):
    """A step that takes one kind of item and gives another. Make one with `@stage`."""

    def __init__(
        self,
        connect: Callable[[Opener[In]], AbstractAsyncContextManager[Batches[Out]]],
        needs_packets: str | None = None,
        needs_samples: str | None = None,
    ) -> None:
        """`needs_packets` and `needs_samples` are the name of a stage that can do nothing without them."""
        self._connect = connect
        self._needs_packets = needs_packets
        self._needs_samples = needs_samples

    @overload
    def __or__(self, stage: "PassThrough") -> "Stage[In, Out]": ...
    @overload
    def __or__(self, stage: "Stage[Out, U]") -> "Stage[In, U]": ...
    def __or__(self, stage: "Stage[Any, Any]") -> "Stage[Any, Any]":
        check_stage(stage)
        return Stage(
            lambda upstream: stage._connect(lambda: self._connect(upstream)),
            self._needs_packets or stage._needs_packets,
            self._needs_samples or stage._needs_samples,
        )


class PassThrough(Stage[Any, Any]):
    """A stage that takes any type and gives the same, so that a type checker sees through it."""

    @overload
    def __or__(self, stage: "PassThrough") -> "PassThrough": ...
    @overload
    def __or__(self, stage: Stage[T, U]) -> Stage[T, U]: ...
    def __or__(self, stage: Stage[Any, Any]) -> Stage[Any, Any]:
        joined = super().__or__(stage)
        return PassThrough(joined._connect, joined._needs_packets, joined._needs_samples)


class StageFunction(Stage[In, Out], Generic[In, P, Out]):
    """What `@stage` makes. Call it with the function's other arguments; with none, the call is optional."""

    def __init__(self, function: Callable[Concatenate[AsyncIterator[In], P], AsyncIterator[Out]]) -> None:
        self._function = function
        functools.update_wrapper(self, function)
        super().__init__(lambda upstream: cast(Callable[[], Stage[In, Out]], self)()._connect(upstream))

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Stage[In, Out]:
        inspect.signature(self._function).bind(None, *args, **kwargs)  # fail here, not once it is running

        async def transform(batches: Batches[In]) -> BatchGenerator[Out]:
            generator = cast(
                AsyncGenerator[Out, None], self._function(_ItemIterator(batches), *args, **kwargs)
            )
            async with aclosing(generator) as items:
                async for item in items:
                    yield (item,)

        return Stage(linear(transform))


def stage(function: Callable[Concatenate[AsyncIterator[T], P], AsyncIterator[U]]) -> StageFunction[T, P, U]:
    """Make a stage of an async generator function whose first argument is the items coming in.

    It must not yield inside a task group or a cancel scope. Closing the pipeline runs its `finally` blocks.
    """
    if not inspect.isasyncgenfunction(function):
        raise TypeError("@stage needs an async generator function: `async def` with a `yield`")
    return StageFunction(function)


def linear(
    transform: Callable[[Batches[T]], BatchGenerator[U]],
) -> Callable[[Opener[T]], AbstractAsyncContextManager[Batches[U]]]:
    """Turn a generator over batches into the `connect` argument of `Stage`."""

    @asynccontextmanager
    async def connect(upstream: Opener[T]) -> AsyncIterator[Batches[U]]:
        async with upstream() as incoming, aclosing(transform(incoming)) as outgoing:
            yield outgoing

    return connect


class _ItemIterator(Generic[T]):
    """Batches, one item at a time."""

    def __init__(self, batches: Batches[T]) -> None:
        self._batches = batches
        self._batch: Sequence[T] = ()
        self._next = 0
        self._interrupted = False

    def __aiter__(self) -> "_ItemIterator[T]":
        return self

    async def __anext__(self) -> T:
        while self._next == len(self._batch):
            if self._interrupted:
                raise RuntimeError("a cancelled wait ended the pipeline; to go on, put a buffer() before it")
            try:
                self._batch, self._next = await anext(self._batches), 0
            except BaseException as error:
                # Cancellation finishes a generator, which would then pass for the end of the stream.
                self._interrupted = not isinstance(error, Exception) and inspect.isasyncgen(self._batches)
                raise
        self._next += 1
        return self._batch[self._next - 1]


def check_stage(value: object) -> None:
    if isinstance(value, Stage):
        return
    if callable(value):
        raise TypeError(
            f"{getattr(value, '__name__', value)} is not a stage: call it, or put it under @stage"
        )
    kind = Pipeline if isinstance(value, Pipeline) else type(value)  # a subclass may be private
    raise TypeError(f"a stage is needed, not {kind.__name__}")
