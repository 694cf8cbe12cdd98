"""The JSON Lines sink."""

import json
import os
import sys
from collections.abc import Sequence
from typing import TextIO, TypeVar

from streamtag.events import Event, jsonable
from streamtag.pipeline import Batches, BatchGenerator, Conduit, linear
from streamtag.transports.file import open_async_file, os_errors

T = TypeVar("T")


def write_jsonl(target: str | os.PathLike[str] | TextIO = "-", *, append: bool = False) -> Conduit:
    """Write each item as a line of JSON, flushed at once, and pass it on.

    `target` is a path, `-` for standard output, or an open text file. An open file is left open, and is
    written from the pipeline's own task.
    """
    if not isinstance(target, str | os.PathLike) and not hasattr(target, "write"):
        raise TypeError(f"write_jsonl needs a path or an open text file, not {type(target).__name__}")

    async def to_path(batches: Batches[T]) -> BatchGenerator[T]:
        assert isinstance(target, str | os.PathLike)
        action = f"write {os.fspath(target)}"
        async with open_async_file(os.fspath(target), "ab" if append else "wb", action) as file:
            async for batch in batches:
                with os_errors(action):
                    await file.write(json_lines(batch).encode())
                    await file.flush()
                yield batch

    async def to_open_file(batches: Batches[T]) -> BatchGenerator[T]:
        file = sys.stdout if isinstance(target, str | os.PathLike) else target
        async for batch in batches:
            with os_errors("write the output"):
                file.write(json_lines(batch))
                file.flush()
            yield batch

    is_path = isinstance(target, str | os.PathLike) and target != "-"
    return Conduit(linear(to_path if is_path else to_open_file))


def json_lines(items: Sequence[object]) -> str:
    """In ASCII, so that a line is safe in any terminal and any locale."""
    values = (item.to_json() if isinstance(item, Event) else jsonable(item) for item in items)
    return "".join(json.dumps(value) + "\n" for value in values)
