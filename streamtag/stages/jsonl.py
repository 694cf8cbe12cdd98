"""The JSON Lines sink."""

import json
import os
import sys
from collections.abc import Sequence
from typing import TextIO, TypeVar

import anyio.lowlevel

from streamtag.events import jsonable
from streamtag.pipeline import Batches, BatchGenerator, PassThrough, linear
from streamtag.transports.files.pipes import write_text
from streamtag.transports.files.read import os_errors
from streamtag.transports.files.write import open_writer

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
        path = os.fspath(file)
        if path == "-":  # `Path("-")` is a file
            path = "./-"
        async with open_writer(path, append=append) as writer:
            async for batch in batches:
                await anyio.lowlevel.checkpoint_if_cancelled()  # a write to a file is shielded
                await writer.write(json_lines(batch).encode())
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
