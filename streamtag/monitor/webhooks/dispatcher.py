"""Plays and outages, sent from the journal until they are accepted."""

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial
from itertools import count

import anyio

from streamtag.errors import HttpError, StreamtagError
from streamtag.monitor.history import webhook_cursors as deliveries
from streamtag.monitor.history.async_store import Hub
from streamtag.monitor.history.database import now_milliseconds
from streamtag.monitor.history.webhook_cursors import Account, Refusal
from streamtag.monitor.models import Announcement
from streamtag.monitor.webhooks.endpoint import Receiver
from streamtag.transports.backoff import Backoff
from streamtag.transports.http.pool import Pool, open_pool

_SENT_TYPES = ("play", "outage")
_LANES = 8
_BACKOFF, _REFUSAL_BACKOFF = Backoff(first=0.5, longest=60), Backoff(first=2, longest=3600)
_TRIES_AFTER_4XX, _TRIES_AFTER_500 = 4, 8  # about three seconds, and about a minute
_MOST_RETRIED_AT_ONCE = 50
_SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_AFTER_A_REFUSAL = 0.1
_SECONDS_BETWEEN_WARNINGS = 60.0


class Webhook:
    def __init__(self, url: str, secret: str, ca_file: str | None = None) -> None:
        """Raises ValueError for a bad URL or secret."""
        self.key = hashlib.sha256(url.encode(errors="replace")).hexdigest()
        self._receiver = Receiver(url, secret, ca_file)

    async def deliver(self, hub: Hub) -> None:
        """For ever."""
        courier = _Courier(hub, self.key, self._receiver)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(courier.follow_journal)
            tasks.start_soon(courier.retry_refused)


class _Courier:
    def __init__(self, hub: Hub, key: str, receiver: Receiver) -> None:
        self._hub = hub
        self._key = key
        self._receiver = receiver
        self._failing: set[int] = set()
        """The announcements that hold up their lanes."""
        self._fresh_refusals: list[Refusal] = []
        """Not yet stored."""
        self._warned_at = -math.inf

    @property
    def _account(self) -> Account:
        return self._hub.webhooks[self._key]

    async def follow_journal(self) -> None:
        """A station's events are sent in order, and those of different stations side by side."""
        async with AsyncExitStack() as stack:
            pools = [await stack.enter_async_context(open_pool()) for _ in range(_LANES)]
            while True:
                due = await self._hub.announcements(self._account.delivered)
                lanes = defaultdict[int, list[Announcement]](list)
                for announcement in due:
                    if announcement.type in _SENT_TYPES:
                        lanes[hash(json.loads(announcement.json)["station"]) % _LANES].append(announcement)
                async with anyio.create_task_group() as tasks:
                    for lane, announcements in lanes.items():
                        tasks.start_soon(self._send_all, announcements, pools[lane])
                delivered, refusals = due[-1].id if due else self._hub.last_id, self._fresh_refusals
                self._fresh_refusals = []
                self._account.refused += len(refusals)
                if lanes:
                    await self._hub.change(
                        partial(deliveries.advance, key=self._key, delivered=delivered, refusals=refusals)
                    )
                self._account.delivered = delivered

    async def retry_refused(self) -> None:
        async with open_pool() as pool:
            while True:
                look = partial(
                    deliveries.due, key=self._key, now_ms=now_milliseconds(), limit=_MOST_RETRIED_AT_ONCE
                )
                if self._account.refused and (refusals := await self._hub.keep_reading(look)):
                    await self._retry(refusals, pool)
                else:
                    await anyio.sleep(_SECONDS_BETWEEN_LOOKS)

    async def _send_all(self, announcements: Sequence[Announcement], pool: Pool) -> None:
        for announcement in announcements:
            for failures in count():
                if not (error := await self._post(announcement, pool)):
                    break
                # Waiting keeps the order through a hiccup. Once some are set aside, there is none to keep.
                tries, has_refused = _tries_for(error), self._account.refused or self._fresh_refusals
                if tries and (has_refused or failures + 1 >= tries):
                    self._set_aside(announcement, error)
                    break
                if not self._failing:
                    self._hub.warn(f"{self._receiver} fails, and will be retried: {error}")
                self._failing.add(announcement.id)
                await anyio.sleep(_BACKOFF._delay(failures, _retry_after(error)))
            self._failing.discard(announcement.id)

    def _set_aside(self, announcement: Announcement, error: StreamtagError) -> None:
        self._fresh_refusals.append(_refusal(announcement, 0, error))
        if anyio.current_time() - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = anyio.current_time()
            self._hub.warn(
                f"{self._receiver} refuses the {announcement.type} event {self._name(announcement)}: {error};"
                f" it is set aside ({self._account.refused + len(self._fresh_refusals):,} in all),"
                " and will be retried"
            )

    async def _retry(self, refusals: Sequence[Refusal], pool: Pool) -> None:
        accepted, again = [], []
        for announcement, failures, _ in refusals:
            if error := await self._post(announcement, pool):
                again.append(_refusal(announcement, failures + 1, error))
                await anyio.sleep(_SECONDS_AFTER_A_REFUSAL)
            else:
                accepted.append(announcement.id)
        await self._hub.change(partial(deliveries.settle, key=self._key, accepted=accepted, refusals=again))
        self._account.refused -= len(accepted)
        if not self._account.refused:
            self._hub.warn(f"{self._receiver} has accepted the events that were set aside")

    async def _post(self, announcement: Announcement, pool: Pool) -> StreamtagError | None:
        return await self._receiver.post(self._name(announcement), announcement.json, pool)

    def _name(self, announcement: Announcement) -> str:
        return f"{self._hub.id}-{announcement.id}"


def _tries_for(error: StreamtagError) -> int | None:
    """Before the event is set aside. None if the receiver is away or busy, which is no fault of the event."""
    status = error.status if isinstance(error, HttpError) else 0
    if status // 100 == 4 and status not in (408, 429):
        return _TRIES_AFTER_4XX
    return _TRIES_AFTER_500 if status == 500 else None


def _refusal(announcement: Announcement, failures: int, error: StreamtagError) -> Refusal:
    delay = _REFUSAL_BACKOFF._delay(failures, _retry_after(error))
    return Refusal(announcement, failures, now_milliseconds() + round(1000 * delay))


def _retry_after(error: StreamtagError) -> float | None:
    return error.retry_after if isinstance(error, HttpError) else None
