"""Input from a file, a pipe or an object, which may also be a capture."""

import os
from contextlib import AbstractAsyncContextManager, aclosing, nullcontext

from streamtag.events import Event
from streamtag.parsers.detect import detector_for
from streamtag.pipeline import BatchGenerator
from streamtag.sources.session import Session
from streamtag.sources.sniff import PeekableReader, holds_capture, read_opening
from streamtag.sources.tee import TeeFile
from streamtag.transports.base import RandomReader
from streamtag.transports.files.objects import FileObject
from streamtag.transports.files.read import open_file, open_seekable


async def read_unnamed(session: Session, reader: PeekableReader) -> BatchGenerator[Event]:
    """Input that has no path or URL. It is never followed as a playlist or an SDP."""
    async with reader.teeing_refused():
        if not session.settings.follow_playlists:
            await read_opening(reader, session.settings)
        async with aclosing(read_local(session, reader)) as batches:
            async for batch in batches:
                yield batch


async def read_local(
    session: Session, reader: PeekableReader, path: str | None = None
) -> BatchGenerator[Event]:
    detector = detector_for(session.settings.formats)
    seeks = detector.seeks(await reader.peek(detector.opening_size))
    if await holds_capture(reader, session.settings):
        batches = _replay(session, reader, path)
    elif seeks and path and os.path.isfile(path):  # noqa: ASYNC240
        batches = _read_seeking(session, reader, open_seekable(path))
    elif seeks and (file := await seekable_object(reader)):
        batches = _read_seeking(session, reader, nullcontext(file))
    else:
        batches = session.parse(reader)
    async with aclosing(batches):
        async for batch in batches:
            yield batch


async def seekable_object(reader: PeekableReader) -> FileObject | None:
    """The user's file, if `reader` has only peeked at one and it can seek."""
    file = reader.inner
    if isinstance(file, FileObject) and not reader.failure and await file.try_seeking(bytes(reader.data)):
        return file
    return None


async def _read_seeking(
    session: Session, peeked: PeekableReader, opening: AbstractAsyncContextManager[RandomReader]
) -> BatchGenerator[Event]:
    """An MP4 file's `moov` may come after its audio."""
    tee, peeked.tee = peeked.tee, None
    async with opening as file:
        teed = TeeFile(file, tee) if tee else None
        async with (
            tee.on_refusal(teed.read_rest) if tee and teed else nullcontext(),
            aclosing(session.parse_file(teed or file)) as batches,
        ):
            async for batch in batches:
                yield batch
        if teed:
            await teed.read_rest()


async def _replay(session: Session, reader: PeekableReader, path: str | None) -> BatchGenerator[Event]:
    from streamtag.sources.rtp.capture import NotOnPortError, replay

    try:
        async with aclosing(replay(session, reader)) as batches:
            async for batch in batches:
                yield batch
    except NotOnPortError:
        if path is None or not os.path.isfile(path):  # noqa: ASYNC240
            raise
        async with open_file(path) as again, aclosing(replay(session, again, any_port=True)) as batches:
            async for batch in batches:
                yield batch
    session.bodies_played += 1
