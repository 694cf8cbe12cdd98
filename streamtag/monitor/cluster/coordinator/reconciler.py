"""Compares the workers' reports with the history, and corrects the differences."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from functools import partial
from typing import Generic, Literal, TypeVar

import anyio

from streamtag.monitor.cluster.coordinator.work_queue import WorkQueue
from streamtag.monitor.cluster.coordinator.worker_registry import RegisteredWorker, WorkerRegistry
from streamtag.monitor.cluster.protocol import LEASE_SECONDS, request_subject
from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.history.store import Store
from streamtag.monitor.models import StationState
from streamtag.transports.nats.connection import NatsConnection

T = TypeVar("T")
_SECONDS_TO_BE_TAKEN = 3.0
_SECONDS_FOR_A_FIRST_EVENT = 5.0
_SECONDS_TO_BE_HANDED_OVER = 10.0
_SECONDS_TO_ASK_AGAIN = 30.0
_MAX_KEYS_PER_REQUEST = 1000


class _GracePeriod(Generic[T]):
    """Finds what has stayed wrong for a while. Most differences end with the next report or event."""

    def __init__(self) -> None:
        self.since: dict[T, float] = {}

    def overdue(self, wrong: Iterable[T], seconds: float, again_after: float = 0.0) -> list[T]:
        now = anyio.current_time()
        self.since = {each: self.since.get(each, now) for each in wrong}
        overdue = [each for each, since in self.since.items() if now - since >= seconds]
        self.since |= dict.fromkeys(overdue, now - seconds + again_after)
        return overdue


class Reconciler:
    """Finds stations that no worker has, that two workers have, or whose events were missed."""

    def __init__(
        self, connection: NatsConnection, store: AsyncStore, queue: WorkQueue, registry: WorkerRegistry
    ) -> None:
        self._connection = connection
        self._store = store
        self._queue = queue
        self._registry = registry
        self._reconciled_at = 0.0
        self._last_held: dict[str, datetime] = {}
        """By name: the time of the last report that had each station."""
        self._unwatched = _GracePeriod[tuple[str, int]]()
        self._without_events = _GracePeriod[tuple[str, str]]()
        self._duplicated = _GracePeriod[tuple[str, str]]()

    async def reconcile(self) -> None:
        began_at = anyio.current_time()
        workers = await self._registry.refresh()
        if began_at - self._reconciled_at > _SECONDS_TO_BE_TAKEN:  # after a failure, time them afresh
            for grace in (self._unwatched, self._without_events, self._duplicated):
                grace.since.clear()
        self._note_held(workers)
        await self._mark_unwatched(workers)
        await self._correct([worker for worker in workers if not worker.is_late])
        self._reconciled_at = anyio.current_time()

    def _note_held(self, workers: list[RegisteredWorker]) -> None:
        names, held = self._queue.names, self._last_held
        for worker in sorted(workers, key=lambda worker: worker.seen):
            held |= {names[key]: worker.seen for key in worker.report.keys if key in names}
        if len(held) > len(names):
            self._last_held = {name: held[name] for name in names.values() if name in held}

    async def _mark_unwatched(self, workers: list[RegisteredWorker]) -> None:
        reports = [worker.report for worker in workers]
        keys = self._queue.names.keys() - {key for report in reports for key in report.keys}
        # Each event restarts the grace period, since a new worker's events arrive before its report.
        unwatched = [
            (state.name, state.last_event_ms)
            for state in map(self._state, keys)
            if state and state.status != "unassigned"
        ]
        has_room = any(len(report.keys) < report.capacity for report in reports)
        if overdue := self._unwatched.overdue(unwatched, _SECONDS_TO_BE_TAKEN + has_room * LEASE_SECONDS):
            last_held = {name: self._last_held.get(name) for name, _ in overdue}
            await self._store.write(partial(Store.set_unassigned, last_held=last_held))

    async def _correct(self, workers: list[RegisteredWorker]) -> None:
        """Ask workers to resend states that the history lacks, and to release stations that another has.

        Neither mends itself: a station may send nothing new for days, and a worker can miss a takeover.
        """
        held, without_events, duplicated = set[str](), [], []
        for worker in workers:
            for key in worker.report.keys:
                if key in held:
                    duplicated.append((worker.id, key))
                elif (state := self._state(key)) and state.status in ("connecting", "unassigned"):
                    without_events.append((worker.id, key))
                held.add(key)
        await self._ask(
            "retell",
            self._without_events.overdue(without_events, _SECONDS_FOR_A_FIRST_EVENT, _SECONDS_TO_ASK_AGAIN),
        )
        await self._ask(
            "release", self._duplicated.overdue(duplicated, _SECONDS_TO_BE_HANDED_OVER, _SECONDS_TO_ASK_AGAIN)
        )

    async def _ask(self, request: Literal["retell", "release"], leases: list[tuple[str, str]]) -> None:
        by_worker = defaultdict(list)
        for worker_id, key in leases:
            by_worker[worker_id].append(key)
        for worker_id, keys in by_worker.items():
            for start in range(0, len(keys), _MAX_KEYS_PER_REQUEST):
                body = " ".join(keys[start : start + _MAX_KEYS_PER_REQUEST]).encode()
                await self._connection.client.publish(
                    request_subject(self._connection, worker_id, request), body
                )

    def _state(self, key: str) -> StationState | None:
        return self._store.stations.get(self._queue.names.get(key, ""))
