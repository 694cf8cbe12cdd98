"""The sinks for samples: WAV files, and raw bytes."""

import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import count
from typing import TYPE_CHECKING

from streamtag.errors import FormatError
from streamtag.events import Event, FileStarted, Header, PcmBlock
from streamtag.pcm.layout import Layout
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.transports.output import Output, open_output

if TYPE_CHECKING:
    from streamtag.pcm.wav import SampleFormat


def write_wav(path: str | os.PathLike[str], *, format: "SampleFormat" = "s16") -> Stage[Event, Event]:
    """Write each `PcmBlock` to a WAV file, or to standard output for `-`, and pass every event on.

    `format` is `s16` or `f32`. A WAV file holds one rate, one number of channels and 4 GB. Past that, the
    audio goes on in `name-2.wav` and so on, skipping names that exist. A `FileStarted` announces each file.
    """
    from streamtag.pcm import wav  # loads NumPy

    if format not in ("s16", "f32"):
        raise ValueError("format must be s16 or f32")
    first_path = os.fspath(path)

    @asynccontextmanager
    async def open_wav(path: str, layout: Layout) -> AsyncIterator[Output]:
        async with open_output(path) as output:
            await output.write(head := wav.header(layout, format, None))
            try:
                yield output
            finally:
                if (size := output.size - len(head)) <= wav.MOST_DATA:
                    await output.rewrite_start(wav.header(layout, format, size))

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        output = layout = header = None
        async with AsyncExitStack() as current:
            async for batch in batches:
                for event in batch:
                    header = event if isinstance(event, Header) else header
                    if not isinstance(event, PcmBlock):
                        yield (event,)
                        continue
                    data = wav.encode(event.samples, format)
                    previous, layout = layout, Layout.of(event)
                    is_full = output and output.is_file and output.size + len(data) > wav.MOST_DATA
                    if output is None or layout != previous or is_full:
                        change = (
                            f"the audio changes to {layout}"
                            if layout != previous
                            else "a WAV file holds 4 GB"
                        )
                        if output and not output.is_file:
                            raise FormatError(
                                f"{change}, so it needs a second WAV file; write to a path, or raw samples"
                            )
                        name, reason = (_next_free(first_path), change) if output else (first_path, None)
                        await current.aclose()
                        output = await current.enter_async_context(open_wav(name, layout))
                        yield (FileStarted(name, reason, event.position, source=event.source),)
                    await output.write(data)
                    yield (event,)
            if output is None and header:  # a stream with no samples
                await current.enter_async_context(open_wav(first_path, Layout.of(header)))
                yield (FileStarted(first_path, None, header.position, source=header.source),)

    return Stage(linear(transform))


def write_raw(path: str, format: "SampleFormat") -> Stage[Event, Event]:
    """Write the samples of each `PcmBlock` with no header, whatever their rate and channels."""
    from streamtag.pcm.wav import encode

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        output: Output | None = None
        async with AsyncExitStack() as stack:
            async for batch in batches:
                for event in batch:
                    if isinstance(
                        event, Header | PcmBlock
                    ):  # an input that is no audio leaves the path alone
                        output = output or await stack.enter_async_context(open_output(path))
                        if isinstance(event, PcmBlock):
                            await output.write(encode(event.samples, format))
                yield batch

    return Stage(linear(transform))


def _next_free(path: str) -> str:
    stem, extension = os.path.splitext(path)
    return next(name for number in count(2) if not os.path.lexists(name := f"{stem}-{number}{extension}"))
