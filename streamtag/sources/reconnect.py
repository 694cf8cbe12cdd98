"""Following an address: back to the start whenever a live stream ends."""

import logging
import os
from contextlib import aclosing

import anyio

from streamtag.errors import HttpError, StreamtagError, TransportError
from streamtag.events import Event
from streamtag.pipeline import BatchGenerator
from streamtag.sources.attempt import Attempt
from streamtag.sources.errors import ExpiredError, InterruptionError, is_transient
from streamtag.sources.hls.player import EncryptedError
from streamtag.sources.hls.segment_feeder import SegmentFeeder
from streamtag.sources.session import Session
from streamtag.transports.http.connection import BrokenConnectionError
from streamtag.transports.http.url import loggable

_log = logging.getLogger(__name__)


async def follow(target: str | os.PathLike[str], session: Session) -> BatchGenerator[Event]:
    """Every attempt starts from `target` itself, since the addresses that it leads to expire."""
    backoff = session.settings.backoff
    has_worked = False
    failures = 0
    feeder = SegmentFeeder(session)
    while True:
        attempt = Attempt(session, feeder, has_worked)
        try:
            async with aclosing(attempt.run(target)) as batches:
                async for batch in batches:
                    yield batch
            return
        except ExpiredError:
            continue
        except StreamtagError as error:
            if events := feeder.end_run():
                yield events
            flowed = isinstance(error, InterruptionError) and error.played
            has_worked = has_worked or feeder.has_audio
            feeder.is_renewing, feeder.renewed_at = False, None
            has_worked = has_worked or flowed
            # Once a stream has worked no answer is final: SHOUTcast says 401 for "no source", Icecast 404.
            if (
                backoff is None
                or not (has_worked or is_transient(error))
                or isinstance(error, EncryptedError)
            ):
                if attempt.connected:
                    yield [attempt.disconnected(error.reason)]
                if not isinstance(error, InterruptionError):
                    raise
                if flowed and isinstance(error.failure, BrokenConnectionError | None):
                    return
                raise TransportError(error.reason) from error.failure
            failures = 0 if flowed else failures
            delay = backoff._delay(failures, error.retry_after if isinstance(error, HttpError) else None)
            failures += 1
            _log.info(
                "%s: %s; retry %d in %.1f s",
                loggable(session.settings.name),
                loggable(error.reason),
                failures,
                delay,
            )
            notice = attempt.disconnected(error.reason, delay)
        yield [notice]
        await anyio.sleep(delay)
