"""Events in a durable stream: `PREFIX.events.TYPE.SOURCE`."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from hashlib import sha256
from secrets import token_hex

from nats.js.api import StreamConfig
from nats.js.errors import NoStreamResponseError

from streamtag.events import Event, Problem, jsonable
from streamtag.transports.nats.connection import TOO_LARGE, NatsConnection, run_concurrently

TIME_HEADER, WORKER_HEADER = "Streamtag-Time", "Streamtag-Worker"
_MAX_AGE = 7 * 24 * 3600
_MAX_TOKEN_LENGTH = 200
_UNSAFE = re.compile(rb"[^A-Za-z0-9_-]")


@dataclass(slots=True)
class OutgoingEvent:
    """A serialised event that waits to be published. Its id lets the server discard a duplicate."""

    type: str
    source: str
    time: datetime
    body: bytes
    id: str = field(default_factory=lambda: token_hex(12))
    is_settled: bool = False
    problem: Problem | None = None
    """Set if it has turned out too large."""

    @classmethod
    def of(cls, event: Event, time: datetime) -> "OutgoingEvent":
        return cls(event.type, event.source, time, json.dumps(jsonable(event)).encode())


def events_stream(prefix: str) -> StreamConfig:
    return StreamConfig(name=f"{prefix}-events", subjects=[f"{prefix}.events.>"], max_age=_MAX_AGE)


def token(text: str) -> str:
    """Any text as one level of a subject, with no dot, space or wildcard."""
    data = text.encode(errors="replace")
    escaped = _UNSAFE.sub(lambda match: b"%%%02X" % match[0][0], data).decode() or "%"
    return escaped if len(escaped) <= _MAX_TOKEN_LENGTH else f"~{sha256(data).hexdigest()}"


async def publish(
    connection: NatsConnection, events: Iterable[OutgoingEvent], worker: str | None = None
) -> None:
    """Publish sources concurrently, each in order. After an error, call it again with the same events.

    An event that is too large is replaced by a `Problem`, if that fits.
    """
    connection.check()
    by_source: defaultdict[str, list[OutgoingEvent]] = defaultdict(list)
    for outgoing in events:
        if not outgoing.is_settled:
            by_source[outgoing.source].append(outgoing)

    async def store(outgoing: OutgoingEvent) -> bool:
        headers = {"Nats-Msg-Id": outgoing.id, TIME_HEADER: jsonable(outgoing.time)}
        if worker:
            headers[WORKER_HEADER] = worker
        subject = f"{connection.prefix}.events.{token(outgoing.type)}.{token(outgoing.source)}"
        return await connection.store(subject, outgoing.body, headers)

    async def send(run: list[OutgoingEvent]) -> None:
        for outgoing in run:
            if outgoing.problem or not await store(outgoing):
                message = f"a {outgoing.type} event was not published: {TOO_LARGE}"
                outgoing.problem = Problem(
                    "limit", message, source=outgoing.source, code="nats.event_too_large"
                )
                await store(replace(OutgoingEvent.of(outgoing.problem, outgoing.time), id=f"{outgoing.id}-"))
            outgoing.is_settled = True

    try:
        await run_concurrently(by_source.values(), send, len(by_source))
    except NoStreamResponseError:  # the server may have come back empty
        await connection.ensure_stream(events_stream(connection.prefix))
        raise
