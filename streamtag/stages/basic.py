"""Stages that choose and change items."""

import inspect
import operator
from collections.abc import Awaitable, Callable, Iterable
from functools import partial
from typing import Any, Literal, TypeVar, overload

import anyio.to_thread

from streamtag.errors import ProblemError, check_type
from streamtag.events import Problem
from streamtag.pipeline import Batches, BatchGenerator, PassThrough, Stage, linear
from streamtag.stages.concurrent import concurrent_map

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")
_DROPPED = object()
_ASYNC_IN_THREAD = "thread=True is for a blocking function: leave it out for an async one"


@overload
def only(kind: type[T], /) -> Stage[object, T]: ...
@overload
def only(kind: type[T], second: type[U], /) -> Stage[object, T | U]: ...
@overload
def only(kind: type[T], second: type[U], third: type[V], /) -> Stage[object, T | U | V]: ...
@overload
def only(kind: type[T], /, *others: type[T]) -> Stage[object, T]: ...
def only(kind: type[Any], /, *others: type[Any]) -> Stage[object, Any]:
    """Keep the items of the given classes."""
    kinds = (kind, *others)
    try:
        for each in kinds:
            isinstance(None, each)
    except TypeError:
        raise TypeError(f"only needs classes, such as Track, not {each!r}") from None

    async def transform(batches: Batches[object]) -> BatchGenerator[object]:
        async for batch in batches:
            if kept := [item for item in batch if isinstance(item, kinds)]:
                yield kept

    return Stage(linear(transform))


@overload
def map(
    function: Callable[[T], Awaitable[U]], *, concurrency: int = 1, thread: Literal[False] = False
) -> Stage[T, U]: ...
@overload
def map(function: Callable[[T], U], *, concurrency: int = 1, thread: bool = False) -> Stage[T, U]: ...
def map(function: Callable[[Any], object], *, concurrency: int = 1, thread: bool = False) -> Stage[Any, Any]:
    """Replace each item with `function(item)`. The function may be async. Results keep the items' order.

    Args:
        concurrency: How many calls may run at a time. Over 1, it needs an async function or `thread`.
        thread: Call a blocking function in a thread. Closing the pipeline waits for the calls that run.
    """
    _check_function(function)
    check_type("thread", thread, bool, "True or False")
    if isinstance(concurrency, bool) or not hasattr(concurrency, "__index__"):
        raise TypeError(f"concurrency must be a whole number, not {type(concurrency).__name__}")
    if (concurrency := operator.index(concurrency)) < 1:
        raise ValueError("concurrency must be 1 or more")
    if thread and any(inspect.iscoroutinefunction(each) for each in (function, type(function).__call__)):
        raise TypeError(_ASYNC_IN_THREAD)
    if not thread and concurrency == 1:
        return _each(function, lambda item, result: result)
    return concurrent_map(partial(_call_in_thread if thread else _call_async, function), concurrency)


async def _call_async(function: Callable[[T], object], item: T) -> object:
    """Only a call can tell a plain function from a lambda that returns a coroutine."""
    if not inspect.isawaitable(result := function(item)):
        raise TypeError("calls of a plain function cannot overlap: with concurrency, give thread=True too")
    return await result


async def _call_in_thread(function: Callable[[T], object], item: T) -> object:
    def call() -> object:
        if inspect.iscoroutine(result := function(item)):
            result.close()
            raise TypeError(_ASYNC_IN_THREAD)
        return result

    # `concurrency` is the limit. Under anyio's shared one, slow calls would starve files and web frameworks.
    return await anyio.to_thread.run_sync(call, limiter=anyio.CapacityLimiter(1))


def filter(predicate: Callable[[T], object]) -> Stage[T, T]:
    """Keep the items for which `predicate(item)` is true. The predicate may be async."""
    return _each(predicate, lambda item, keep: item if keep else _DROPPED)


def take(count: int) -> PassThrough:
    """End the pipeline after `count` items, without waiting for one more."""
    if operator.index(count) < 0:
        raise ValueError("take needs a count of 0 or more")

    async def transform(batches: Batches[T]) -> BatchGenerator[T]:
        left = count
        while left and (batch := await anext(batches, None)) is not None:
            batch = batch[:left]
            left -= len(batch)
            yield batch

    return PassThrough(linear(transform))


def strict(*, allow: str | Iterable[str] = ()) -> PassThrough:
    """Raise `ProblemError` at the first `Problem`. Put it before a stage that would filter problems out.

    Args:
        allow: Kinds, such as `truncated`, and codes, such as `ogg.pages_missing`, that are passed on instead.
    """
    allowed = tuple(allow) if isinstance(allow, Iterable) and not isinstance(allow, str) else (allow,)
    for each in allowed:
        check_type("each of allow", each, str, "a problem's kind or code")

    async def transform(batches: Batches[T]) -> BatchGenerator[T]:
        async for batch in batches:
            for index, item in enumerate(batch):
                if isinstance(item, Problem) and item.kind not in allowed and item.code not in allowed:
                    if index:
                        yield batch[:index]
                    raise ProblemError(item)
            yield batch

    return PassThrough(linear(transform))


def _check_function(function: object) -> None:
    if not callable(function):
        raise TypeError(f"a function is needed, not {type(function).__name__}")


def _each(function: Callable[[Any], object], outcome: Callable[[object, object], object]) -> Stage[Any, Any]:
    _check_function(function)

    async def transform(batches: Batches[object]) -> BatchGenerator[object]:
        async for batch in batches:
            done: list[object] = []
            for item in batch:
                try:
                    result = function(item)
                except Exception:
                    if done:  # the items before the failure still count
                        yield done
                    raise
                if waited := inspect.isawaitable(result):
                    result = await result
                if (result := outcome(item, result)) is not _DROPPED:
                    done.append(result)
                if waited and done:  # a result is not kept waiting for the next
                    yield done
                    done = []
            if done:
                yield done

    return Stage(linear(transform))
