"""Input from a file or a pipe, which may also be a capture."""

import os
from contextlib import aclosing

from streamtag.events import Event
from streamtag.pipeline import BatchGenerator
from streamtag.sources.opening import Replay
from streamtag.sources.session import Session
from streamtag.transports.file import open_file
from streamtag.transports.pcap import CAPTURE_OPENING, is_capture


async def read_local(session: Session, reader: Replay, path: str | None = None) -> BatchGenerator[Event]:
    is_rtp = is_capture(await reader.peek(CAPTURE_OPENING))
    async with aclosing(_replay(session, reader, path) if is_rtp else session.parse(reader)) as batches:
        async for batch in batches:
            yield batch


async def _replay(session: Session, reader: Replay, path: str | None) -> BatchGenerator[Event]:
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
    session.played += 1
