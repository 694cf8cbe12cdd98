"""Sends plays and outages from the journal, and retries until they are accepted."""

import hashlib
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial
from itertools import count

import anyio

from streamtag.errors import HttpError, StreamtagError
from streamtag.monitor.history import webhook_cursors
from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.history.database import now_milliseconds
from streamtag.monitor.history.webhook_cursors import RefusedEvent, WebhookCursor
from streamtag.monitor.models import JournalEntry
from streamtag.monitor.webhooks.endpoint import WebhookEndpoint
from streamtag.transports.backoff import Backoff
from streamtag.transports.http.pool import Pool, open_pool
from streamtag.transports.http.url import loggable

_log = logging.getLogger(__name__)
_SENT_TYPES = ("play", "outage")
_PARTITIONS = 8
_BACKOFF, _REFUSAL_BACKOFF = Backoff(first=0.5, longest=60), Backoff(first=2, longest=3600)
_TRIES_AFTER_4XX, _TRIES_AFTER_500 = 4, 8  # about three seconds, and about a minute
_RETRY_BATCH_SIZE = 50
_POLL_INTERVAL = 1.0
_SECONDS_AFTER_A_REFUSAL = 0.1
_SECONDS_BETWEEN_WARNINGS = 60.0


class Webhook:
    """A `--webhook` URL. Its `key` identifies it in the database, which must not hold the URL itself."""

    def __init__(self, url: str, secret: str, ca_file: str | None = None) -> None:
        """Raises ValueError for a bad URL or secret."""
        self.key = hashlib.sha256(url.encode(errors="replace")).hexdigest()
        self._endpoint = WebhookEndpoint(url, secret, ca_file)

    async def deliver(self, store: AsyncStore) -> None:
        """Run until cancelled."""
        dispatcher = _Dispatcher(store, self.key, self._endpoint)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(dispatcher.follow_journal)
            tasks.start_soon(dispatcher.retry_refused)


class _Dispatcher:
    """One webhook's delivery: a task follows the journal, and another retries what was refused."""

    def __init__(self, store: AsyncStore, key: str, endpoint: WebhookEndpoint) -> None:
        self._store = store
        self._key = key
        self._endpoint = endpoint
        self._failing: set[int] = set()
        """The ids of the entries that are blocking their partitions."""
        self._unsaved_refusals: list[RefusedEvent] = []
        """Not yet stored."""
        self._warned_at = -math.inf

    @property
    def _cursor(self) -> WebhookCursor:
        return self._store.webhooks[self._key]

    async def follow_journal(self) -> None:
        """A station's events are sent in order, and those of different stations concurrently."""
        async with AsyncExitStack() as stack:
            pools = [await stack.enter_async_context(open_pool()) for _ in range(_PARTITIONS)]
            while True:
                due = await self._store.journal(self._cursor.delivered)
                partitions = defaultdict[int, list[JournalEntry]](list)
                for entry in due:
                    if entry.type in _SENT_TYPES:
                        partitions[hash(entry.station()) % _PARTITIONS].append(entry)
                async with anyio.create_task_group() as tasks:
                    for partition, entries in partitions.items():
                        tasks.start_soon(self._send_all, entries, pools[partition])
                delivered, refusals = due[-1].id if due else self._store.last_id, self._unsaved_refusals
                self._unsaved_refusals = []
                self._cursor.refused += len(refusals)
                if partitions:
                    await self._store.change(
                        partial(
                            webhook_cursors.advance, key=self._key, delivered=delivered, refusals=refusals
                        )
                    )
                self._cursor.delivered = delivered

    async def retry_refused(self) -> None:
        async with open_pool() as pool:
            while True:
                query = partial(
                    webhook_cursors.due, key=self._key, now_ms=now_milliseconds(), limit=_RETRY_BATCH_SIZE
                )
                if self._cursor.refused and (refusals := await self._store.keep_reading(query)):
                    await self._retry(refusals, pool)
                else:
                    await anyio.sleep(_POLL_INTERVAL)

    async def _send_all(self, entries: Sequence[JournalEntry], pool: Pool) -> None:
        for entry in entries:
            for failures in count():
                if not (error := await self._post(entry, pool)):
                    break
                # Waiting keeps the order. Once an event is set aside, the order is lost anyway.
                tries, has_refused = _tries_for(error), self._cursor.refused or self._unsaved_refusals
                if tries and (has_refused or failures + 1 >= tries):
                    self._set_aside(entry, error)
                    break
                if not self._failing:
                    self._store.warn(f"{self._endpoint} fails, and will be retried: {error}")
                self._failing.add(entry.id)
                delay = _BACKOFF._delay(failures, _retry_after(error))
                self._log_retry(entry, error, delay)
                await anyio.sleep(delay)
            self._failing.discard(entry.id)

    def _set_aside(self, entry: JournalEntry, error: StreamtagError) -> None:
        self._unsaved_refusals.append(self._schedule_retry(entry, 0, error))
        if anyio.current_time() - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = anyio.current_time()
            self._store.warn(
                f"{self._endpoint} refuses the {entry.type} event {self._message_id(entry)}: {error};"
                f" it is set aside ({self._cursor.refused + len(self._unsaved_refusals):,} in all),"
                " and will be retried"
            )

    async def _retry(self, refusals: Sequence[RefusedEvent], pool: Pool) -> None:
        accepted, again = [], []
        for entry, failures, _ in refusals:
            if error := await self._post(entry, pool):
                again.append(self._schedule_retry(entry, failures + 1, error))
                await anyio.sleep(_SECONDS_AFTER_A_REFUSAL)
            else:
                accepted.append(entry.id)
        await self._store.change(
            partial(webhook_cursors.record_retries, key=self._key, accepted=accepted, refusals=again)
        )
        self._cursor.refused -= len(accepted)
        if not self._cursor.refused:
            self._store.warn(f"{self._endpoint} has accepted the events that were set aside")

    def _schedule_retry(self, entry: JournalEntry, failures: int, error: StreamtagError) -> RefusedEvent:
        delay = _REFUSAL_BACKOFF._delay(failures, _retry_after(error))
        self._log_retry(entry, error, delay)
        return RefusedEvent(entry, failures, now_milliseconds() + round(1000 * delay))

    def _log_retry(self, entry: JournalEntry, error: StreamtagError, delay: float) -> None:
        name = self._message_id(entry)
        _log.info("%s, event %s: %s; retry in %.1f s", str(self._endpoint), name, loggable(error), delay)

    async def _post(self, entry: JournalEntry, pool: Pool) -> StreamtagError | None:
        return await self._endpoint.post(self._message_id(entry), entry.json, pool)

    def _message_id(self, entry: JournalEntry) -> str:
        return f"{self._store.id}-{entry.id}"


def _tries_for(error: StreamtagError) -> int | None:
    """How often to try before the event is set aside. None if the receiver is down or busy."""
    status = error.status if isinstance(error, HttpError) else 0
    if status // 100 == 4 and status not in (408, 429):
        return _TRIES_AFTER_4XX
    return _TRIES_AFTER_500 if status == 500 else None


def _retry_after(error: StreamtagError) -> float | None:
    return error.retry_after if isinstance(error, HttpError) else None
