"""The JSON Lines sink."""

import json
import os
import sys
from collections.abc import Sequence
from typing import TextIO, TypeVar

from streamtag.events import jsonable
from streamtag.pipeline import Batches, BatchGenerator, PassThrough, linear
from streamtag.transports.files.pipes import write_text
from streamtag.transports.files.read import open_async_file, os_errors

T = TypeVar("T")


def write_jsonl(file: str | os.PathLike[str] | TextIO = "-", *, append: bool = False) -> PassThrough:
    """Write each item as a line of JSON, flushed at once, and pass it on.

    `file` is a path, `-` for standard output, or an open text file. An open file is left open, and is
    written from the pipeline's own task. A full pipe makes this pipeline wait, and not the event loop.
    """
    if not isinstance(file, str | os.PathLike) and not hasattr(file, "write"):
        raise TypeError(f"write_jsonl needs a path or an open text file, not {type(file).__name__}")

    async def to_path(batches: Batches[T]) -> BatchGenerator[T]:
        assert isinstance(file, str | os.PathLike)
        action = f"write {os.fspath(file)}"
        async with open_async_file(os.fspath(file), "ab" if append else "wb", action) as opened:
            async for batch in batches:
                with os_errors(action):
                    await opened.write(json_lines(batch).encode())
                    await opened.flush()
                yield batch

    async def to_open_file(batches: Batches[T]) -> BatchGenerator[T]:
        opened = sys.stdout if isinstance(file, str | os.PathLike) else file
        async for batch in batches:
            with os_errors("write the output"):
                await write_text(opened, json_lines(batch))
            yield batch

    is_path = isinstance(file, str | os.PathLike) and file != "-"
    return PassThrough(linear(to_path if is_path else to_open_file))


def json_lines(items: Sequence[object]) -> str:
    """In ASCII, so that a line is safe in any terminal and any locale."""
    values = map(jsonable, items)
    return "".join(json.dumps(value) + "\n" for value in values)
