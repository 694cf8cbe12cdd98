"""Stages that choose and change items."""

import inspect
import operator
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar, overload

from streamtag.errors import ProblemError, check_type
from streamtag.events import Problem
from streamtag.pipeline import Batches, BatchGenerator, PassThrough, Stage, linear

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")
_DROPPED = object()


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
def map(function: Callable[[T], Awaitable[U]]) -> Stage[T, U]: ...
@overload
def map(function: Callable[[T], U]) -> Stage[T, U]: ...
def map(function: Callable[[Any], object]) -> Stage[Any, Any]:
    """Replace each item with `function(item)`. The function may be async."""
    return _each(function, lambda item, result: result)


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


def _each(function: Callable[[Any], object], outcome: Callable[[object, object], object]) -> Stage[Any, Any]:
    if not callable(function):
        raise TypeError(f"a function is needed, not {type(function).__name__}")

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
