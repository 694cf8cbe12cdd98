"""Input from a file or a pipe, which may also be a capture."""

import os
from contextlib import aclosing

from streamtag.events import Event
from streamtag.parsers.detect import detector_for
from streamtag.pipeline import BatchGenerator
from streamtag.sources.session import Session
from streamtag.sources.sniff import PeekableReader
from streamtag.transports.files.read import open_file, open_seekable
from streamtag.transports.rtp.pcap import CAPTURE_OPENING, is_capture


async def read_local(
    session: Session, reader: PeekableReader, path: str | None = None
) -> BatchGenerator[Event]:
    detector = detector_for(session.settings.formats)
    opening = await reader.peek(max(CAPTURE_OPENING, detector.opening_size))
    if is_capture(opening) and not detector.own_format(opening):
        batches = _replay(session, reader, path)
    elif path and detector.seeks(opening) and os.path.isfile(path):  # noqa: ASYNC240
        batches = _read_seeking(session, path)
    else:
        batches = session.parse(reader)
    async with aclosing(batches):
        async for batch in batches:
            yield batch


async def _read_seeking(session: Session, path: str) -> BatchGenerator[Event]:
    """An MP4 file's `moov` may come after its audio."""
    async with open_seekable(path) as file, aclosing(session.parse_file(file)) as batches:
        async for batch in batches:
            yield batch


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
