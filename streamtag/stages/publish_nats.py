"""The NATS sink."""

import os
from datetime import UTC, datetime
from functools import partial

from streamtag.errors import MissingExtraError
from streamtag.events import Event, Packet, PcmBlock, Track
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.transports.nats.options import DEFAULT_PREFIX, NatsOptions

_Path = str | os.PathLike[str] | None


def publish_nats(
    url: str,
    *,
    prefix: str = DEFAULT_PREFIX,
    creds_file: _Path = None,
    ca_file: _Path = None,
    cert_file: _Path = None,
    key_file: _Path = None,
    timeout: float = 60.0,
) -> Stage[Event, Event]:
    """Publish events, but not audio, to JetStream as `PREFIX.events.TYPE.SOURCE`, and pass every event on.

    An event is passed on once the server has stored it. Needs the extra `nats`, and asyncio.

    Args:
        url: `nats://` or `tls://`, with any `user:password@` or `token@`; several with commas between them.
        creds_file: A NATS credentials file, or an NKey seed.
        ca_file: Trust these certificates instead of the system's.
        cert_file: With `key_file`, the certificate to show to the server.
        timeout: Seconds to wait for a server that has gone away, before `TransportError`.
    """
    files = (path and os.fspath(path) for path in (creds_file, ca_file, cert_file, key_file))
    options = NatsOptions(url, prefix, None, None, *(path or None for path in files))
    if not timeout >= 0:
        raise ValueError("timeout must not be negative")

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        try:
            from streamtag.transports.nats.connection import connect
            from streamtag.transports.nats.events import OutgoingEvent, events_stream, publish
        except ModuleNotFoundError:
            raise MissingExtraError("publishing to NATS needs streamtag's extra [nats]") from None

        async with connect(options, "streamtag") as connection:
            await connection.set_up(partial(connection.ensure_stream, events_stream(prefix)))
            async for batch in batches:
                events = [
                    OutgoingEvent.of(event, event.time if isinstance(event, Track) else datetime.now(UTC))
                    for event in batch
                    if isinstance(event, Event) and not isinstance(event, Packet | PcmBlock)
                ]
                if events:
                    await connection.retry_for(partial(publish, connection, events), timeout)
                problems = [outgoing.problem for outgoing in events if outgoing.problem]
                yield [*batch, *problems] if problems else batch

    return Stage(linear(transform))
