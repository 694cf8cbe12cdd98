"""Events in a durable stream: `PREFIX.events.TYPE.SOURCE`."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from hashlib import sha256
from secrets import token_hex
from typing import Any

from nats.js.api import StreamConfig
from nats.js.errors import NoStreamResponseError

from streamtag.events import Problem, jsonable
from streamtag.transports.nats.connection import TOO_LARGE, NatsConnection, run_concurrently

TIME_HEADER, WORKER_HEADER = "Streamtag-Time", "Streamtag-Worker"
_MAX_AGE = 7 * 24 * 3600
_MAX_TOKEN_LENGTH = 200
_UNSAFE = re.compile(rb"[^A-Za-z0-9_-]")


@dataclass(slots=True)
class OutgoingEvent:
    """An event on its way. Its id lets the server know it, if it is sent twice."""

    type: str
    source: str
    time: datetime
    body: bytes
    id: str = field(default_factory=lambda: token_hex(12))
    is_settled: bool = False
    problem: Problem | None = None
    """Set if it has turned out too large."""

    @classmethod
    def of(cls, event: dict[str, Any], time: datetime) -> "OutgoingEvent":
        return cls(event["type"], event["source"], time, json.dumps(event).encode())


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
    """Sources side by side, and each in its order. After a fault, call it again with the same letters.

    One that is too large would never be taken, so a `Problem` is published in its place, if that fits.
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
                outgoing.problem = Problem("limit", message, source=outgoing.source)
                await store(
                    replace(OutgoingEvent.of(outgoing.problem.to_json(), outgoing.time), id=f"{outgoing.id}-")
                )
            outgoing.is_settled = True

    try:
        await run_concurrently(by_source.values(), send, len(by_source))
    except NoStreamResponseError:  # the server may have come back empty
        await connection.ensure_stream(events_stream(connection.prefix))
        raise
