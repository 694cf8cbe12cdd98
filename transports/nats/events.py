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
from streamtag.transports.nats.connection import TOO_LARGE, Link, side_by_side

TIME_HEADER, WORKER_HEADER = "Streamtag-Time", "Streamtag-Worker"
_SECONDS_KEPT = 7 * 24 * 3600
_LONGEST_TOKEN = 200
_UNSAFE = re.compile(rb"[^A-Za-z0-9_-]")


@dataclass(slots=True)
class Letter:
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
    def of(cls, event: dict[str, Any], time: datetime) -> "Letter":
        return cls(event["type"], event["source"], time, json.dumps(event).encode())


def events_stream(prefix: str) -> StreamConfig:
    return StreamConfig(name=f"{prefix}-events", subjects=[f"{prefix}.events.>"], max_age=_SECONDS_KEPT)


def token(text: str) -> str:
    """Any text as one level of a subject, with no dot, space or wildcard."""
    data = text.encode(errors="replace")
    escaped = _UNSAFE.sub(lambda match: b"%%%02X" % match[0][0], data).decode() or "%"
    return escaped if len(escaped) <= _LONGEST_TOKEN else f"~{sha256(data).hexdigest()}"


async def publish(link: Link, letters: Iterable[Letter], worker: str | None = None) -> None:
    """Sources side by side, and each in its order. After a fault, call it again with the same letters.

    One that is too large would never be taken, so a `Problem` is published in its place, if that fits.
    """
    link.check()
    by_source: defaultdict[str, list[Letter]] = defaultdict(list)
    for letter in letters:
        if not letter.is_settled:
            by_source[letter.source].append(letter)

    async def store(letter: Letter) -> bool:
        headers = {"Nats-Msg-Id": letter.id, TIME_HEADER: jsonable(letter.time)}
        if worker:
            headers[WORKER_HEADER] = worker
        subject = f"{link.prefix}.events.{token(letter.type)}.{token(letter.source)}"
        return await link.store(subject, letter.body, headers)

    async def send(run: list[Letter]) -> None:
        for letter in run:
            if letter.problem or not await store(letter):
                message = f"a {letter.type} event was not published: {TOO_LARGE}"
                letter.problem = Problem("limit", message, source=letter.source)
                await store(replace(Letter.of(letter.problem.to_json(), letter.time), id=f"{letter.id}-"))
            letter.is_settled = True

    try:
        await side_by_side(by_source.values(), send, len(by_source))
    except NoStreamResponseError:  # the server may have come back empty
        await link.ensure_stream(events_stream(link.prefix))
        raise
