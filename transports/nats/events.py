"""Events in a durable stream: `PREFIX.events.TYPE.SOURCE`."""

import json
import re
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import sha256
from secrets import token_hex
from typing import Any

import anyio
from nats.js.api import StreamConfig
from nats.js.errors import NoStreamResponseError

from streamtag.transports.nats.link import FAULTS, Link

TIME_HEADER, WORKER_HEADER = "Streamtag-Time", "Streamtag-Worker"
_SECONDS_KEPT = 7 * 24 * 3600
_ROOM_FOR_HEADERS = 1024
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
    is_stored: bool = False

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


def fits(link: Link, letter: Letter) -> bool:
    return len(letter.body) + _ROOM_FOR_HEADERS <= link.client.max_payload


async def publish(link: Link, letters: Iterable[Letter], worker: str | None = None) -> None:
    """Sources side by side, and each in its order. After a fault, call it again with the same letters."""
    link.check()
    by_source: defaultdict[str, deque[Letter]] = defaultdict(deque)
    for letter in letters:
        if not letter.is_stored:
            by_source[letter.source].append(letter)
    faults: list[Exception] = []

    async def send(run: Iterable[Letter]) -> None:
        try:
            for letter in run:
                headers = {
                    "Nats-Msg-Id": letter.id,
                    TIME_HEADER: letter.time.isoformat(timespec="milliseconds"),
                }
                if worker:
                    headers[WORKER_HEADER] = worker
                subject = f"{link.prefix}.events.{token(letter.type)}.{token(letter.source)}"
                await link.jetstream.publish(subject, letter.body, headers=headers)
                letter.is_stored = True
        except FAULTS as fault:
            faults.append(fault)

    async with anyio.create_task_group() as tasks:
        for run in by_source.values():
            tasks.start_soon(send, run)
    if faults:
        if isinstance(faults[0], NoStreamResponseError):  # the server may have come back empty
            await link.ensure_stream(events_stream(link.prefix))
        raise faults[0]
