"""The sinks for samples: WAV files, and raw bytes."""

import os
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from itertools import count
from typing import TYPE_CHECKING

import anyio.lowlevel

from streamtag.errors import FormatError
from streamtag.events import Event, FileStarted, Header, Packet, PcmBlock, Problem
from streamtag.pcm.layout import Layout
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.stages.per_source import warn_of_missing_decode
from streamtag.stages.pool import import_in_pool, import_unless_in_loop
from streamtag.transports.files.read import to_completion
from streamtag.transports.files.write import ByteWriter, open_writer

if TYPE_CHECKING:
    from streamtag.pcm.wav import SampleFormat

_ENCODER = "streamtag.pcm.wav"  # loads NumPy


def write_wav(path: str | os.PathLike[str], *, format: "SampleFormat" = "s16") -> Stage[Event, Event]:
    """Write each `PcmBlock` to a WAV file, or to standard output for `-`, and pass every event on.

    `format` is `s16` or `f32`. A WAV file holds one rate, one number of channels and 4 GB. Past that, the
    audio goes on in `name-2.wav` and so on, skipping names that exist. A `FileStarted` announces each file.
    """
    if format not in ("s16", "f32"):
        raise ValueError("format must be s16 or f32")
    return _sink(_WavWriter, os.fspath(path), format)


def write_raw(path: str, format: "SampleFormat") -> Stage[Event, Event]:
    """Write the samples of each `PcmBlock` with no header, whatever their rate and channels."""
    return _sink(_RawWriter, path, format)


def _sink(kind: "type[_RawWriter]", path: str, format: "SampleFormat") -> Stage[Event, Event]:
    """The path is opened at the first samples, so input that cannot be decoded leaves it alone."""
    import_unless_in_loop(_ENCODER)

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        await import_in_pool(_ENCODER)
        from streamtag.pcm.wav import encode

        clean_header: Header | None = None
        async with AsyncExitStack() as files:
            writer = kind(files, path, format)
            async for batch in batches:
                for event in batch:
                    if isinstance(event, PcmBlock):
                        data = encode(event.samples, format)
                        if started := await writer.start_if_needed(event, len(data)):
                            yield (started,)
                        await writer.write(data)
                    elif isinstance(event, Packet):
                        raise FormatError(warn_of_missing_decode("write_wav", event.source))
                    elif isinstance(event, Header):
                        clean_header = event
                    elif isinstance(event, Problem):
                        clean_header = None
                    yield (event,)
            if clean_header and not writer.output:  # a stream with no samples, and nothing wrong
                yield (await writer.start(clean_header, path),)

    return Stage(linear(transform), needs_samples="write_wav")


class _RawWriter:
    """Writes all samples to one file, with no header."""

    def __init__(self, files: AsyncExitStack, path: str, format: "SampleFormat") -> None:
        self._files = files
        self._path = path
        self._format = format
        self._layout: Layout | None = None
        self.output: ByteWriter | None = None

    async def start_if_needed(self, block: PcmBlock, size: int) -> FileStarted | None:
        """Start a file if the block, of `size` bytes, needs one."""
        return None if self.output else await self.start(block, self._path)

    async def start(self, event: Header | PcmBlock, path: str, reason: str | None = None) -> FileStarted:
        await self._files.aclose()
        self._layout = Layout.of(event)
        opening = self._files.enter_async_context(self._open(path, self._layout))
        # Cancelled half way, this would leave a file without its header. Standard output may be full.
        self.output = await (opening if path == "-" else to_completion(opening))
        return FileStarted(path, reason, event.position, source=event.source)

    async def write(self, data: bytes) -> None:
        assert self.output
        await anyio.lowlevel.checkpoint_if_cancelled()  # a write to a file is shielded
        await self.output.write(data)

    def _open(self, path: str, layout: Layout) -> AbstractAsyncContextManager[ByteWriter]:
        return open_writer(path)


class _WavWriter(_RawWriter):
    """Adds WAV headers, and starts another file when the layout changes or the file is full."""

    async def start_if_needed(self, block: PcmBlock, size: int) -> FileStarted | None:
        from streamtag.pcm.wav import MOST_DATA

        if not self.output:
            return await self.start(block, self._path)
        if Layout.of(block) != self._layout:
            reason = f"the audio changes to {Layout.of(block)}"
        elif self.output.is_file and self.output.size + size > MOST_DATA:
            reason = "a WAV file holds 4 GB"
        else:
            return None
        if not self.output.is_file:
            raise FormatError(f"{reason}, so it needs a second WAV file; write to a path, or raw samples")
        return await self.start(block, _next_free(self._path), reason)

    @asynccontextmanager
    async def _open(self, path: str, layout: Layout) -> AsyncIterator[ByteWriter]:
        from streamtag.pcm.wav import MOST_DATA, header

        head = header(layout, self._format, None)
        async with open_writer(path) as output:
            await output.write(head)
            try:
                yield output
            finally:
                if (size := output.size - len(head)) <= MOST_DATA:
                    await output.rewrite_start(header(layout, self._format, size))


def _next_free(path: str) -> str:
    stem, extension = os.path.splitext(path)
    return next(name for number in count(2) if not os.path.lexists(name := f"{stem}-{number}{extension}"))
