"""Giving merged sources names of their own: stages keep a state for each name."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import TypeVar

from streamtag.errors import StreamtagError
from streamtag.events import Event
from streamtag.pipeline import Batches, BatchGenerator, Conduit, Pipeline, linear

T = TypeVar("T")


def with_distinct_names(pipelines: Sequence[Pipeline[T]]) -> Iterator[Pipeline[T]]:
    given = {origin.name for pipeline in pipelines for origin in pipeline._origins}
    numbers = defaultdict[str, Iterator[int]](lambda: count(2))
    seen: set[str] = set()

    def numbered(name: str) -> str:
        return next(new for number in numbers[name] if (new := f"{name} ({number})") not in given)

    for pipeline in pipelines:
        names = [origin.name for origin in pipeline._origins]
        changes = {name: numbered(name) for name in names if name in seen}
        seen.update(names)
        yield _renamed(pipeline, changes) if changes else pipeline


def _renamed(pipeline: Pipeline[T], changes: Mapping[str, str]) -> Pipeline[T]:
    def rename(item: object) -> object:
        if isinstance(item, Event) and item.source in changes:
            return replace(item, source=changes[item.source])
        return item

    async def transform(batches: Batches[object]) -> BatchGenerator[object]:
        try:
            async for batch in batches:
                yield list(map(rename, batch))
        except StreamtagError as error:
            error.source = changes.get(error.source, error.source)
            raise

    origins = [origin._replace(name=changes.get(origin.name, origin.name)) for origin in pipeline._origins]
    return Pipeline((pipeline | Conduit(linear(transform)))._opener, origins)
