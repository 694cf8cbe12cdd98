"""A pipeline from a user's own events, for a source that is not bytes."""

import inspect
from collections.abc import AsyncGenerator, AsyncIterable, Callable
from contextlib import aclosing
from typing import Any, TypeVar

import anyio.lowlevel

from streamtag.errors import StreamtagError, check_type
from streamtag.events import Disconnected, Event, Header, PcmBlock, changed, with_source
from streamtag.pipeline import BatchGenerator, Pipeline, SourceInfo

T = TypeVar("T")
_MOST_LIKELY_CHANNELS = 255


def from_events(function: Callable[[], AsyncIterable[T]], *, name: str | None = None) -> Pipeline[T]:
    """A pipeline of what `function()` yields: events, or any other items.

    Args:
        function: Usually an async generator function. It is called each time that the pipeline is opened.
        name: The `source` of the events that have none; by default the function's name, in angle brackets.
    """
    if not callable(function):
        raise TypeError(
            f"from_events needs a function that returns an async iterable, not {type(function).__name__}: "
            "write from_events(events) or from_events(lambda: events(...))"
        )
    check_type("name", name, str | None, "text")
    source = f"<{getattr(function, '__name__', type(function).__name__)}>" if name is None else name
    return Pipeline(lambda: aclosing(_batches(function, source)), [SourceInfo(source, packets=True)])


async def _batches(function: Callable[[], AsyncIterable[Any]], name: str) -> BatchGenerator[Any]:
    iterable = function()
    if inspect.iscoroutine(iterable):
        iterable.close()  # or Python would warn of it, beside the error below
    check_type(
        "the function's result", iterable, AsyncIterable, "an async iterable (`async def` with `yield`)"
    )
    items = aiter(iterable)
    unplaced: dict[str, float] = {}
    try:
        async for item in items:
            if isinstance(item, Event) and not item.source:
                item = with_source(item, name)
            if isinstance(item, PcmBlock):
                item = _placed(_normalised(item), unplaced)
            elif isinstance(item, Header | Disconnected):
                unplaced.pop(item.source, None)
            yield (item,)
            await anyio.lowlevel.checkpoint()  # an iterable that never waits must not starve other tasks
    except StreamtagError as error:
        error.source = error.source or name
        raise
    finally:
        if isinstance(items, AsyncGenerator):  # other iterables belong to whoever made them
            await items.aclose()


def _normalised(block: PcmBlock) -> PcmBlock:
    """As `decode` would emit it, which later stages rely on."""
    samples: Any = block.samples
    if getattr(samples, "ndim", 0) not in (1, 2) or getattr(samples.dtype, "kind", "") != "f":
        raise TypeError("a PcmBlock needs a NumPy array of floats from -1 to 1, shaped (frames, channels)")
    if samples.ndim == 1:
        samples = samples[:, None]
    frames, channels = samples.shape
    if not channels or channels > max(frames, _MOST_LIKELY_CHANNELS):
        raise ValueError(f"a PcmBlock's samples must be shaped (frames, channels), not {samples.shape}")
    if not block.sample_rate >= 1 or block.sample_rate % 1:
        raise ValueError("a PcmBlock needs a sample_rate that is a whole number, 1 or more")
    return changed(block, samples=samples.astype("float32", copy=False), sample_rate=int(block.sample_rate))


def _placed(block: PcmBlock, ends: dict[str, float]) -> PcmBlock:
    """Put blocks that all have position 0 end to end. Later stages would see a gap before each."""
    if block.position:
        ends.pop(block.source, None)
        return block
    position = ends.get(block.source, 0.0)
    ends[block.source] = position + block.duration
    return changed(block, position=position) if position else block
