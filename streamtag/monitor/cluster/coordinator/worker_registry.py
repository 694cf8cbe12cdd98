"""Which workers there are, by their own reports."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import anyio
from nats.js.errors import NotFoundError

from streamtag.monitor.cluster.protocol import WorkerReport, key_of, workers_stream
from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.history.store import Store
from streamtag.monitor.models import WorkerState
from streamtag.transports.nats.connection import NatsConnection

_LATE = timedelta(seconds=7)
_POLL_INTERVAL = 1.0


class RegisteredWorker(NamedTuple):
    """A worker's last report, and when the server stored it."""

    id: str
    report: WorkerReport
    seen: datetime

    @property
    def is_late(self) -> bool:
        return datetime.now(UTC) - self.seen > _LATE


class WorkerRegistry:
    """Reads the workers' reports, and keeps `AsyncStore.workers` up to date."""

    def __init__(self, connection: NatsConnection, store: AsyncStore) -> None:
        self._connection = connection
        self._store = store
        self._workers: list[RegisteredWorker] = []
        self._journaled: list[tuple[str, int, int, bool]] = []

    async def refresh(self) -> list[RegisteredWorker]:
        """Return the workers, newest first. A report expires after as long as a lease lasts."""
        stream, workers = workers_stream(self._connection), []
        for subject in sorted(await self._connection.subjects(stream), reverse=True):
            with suppress(NotFoundError):
                message = await self._connection.jetstream.get_last_msg(stream, subject)
                if report := WorkerReport.decode(message.data or b""):
                    workers.append(
                        RegisteredWorker(key_of(subject), report, message.time or datetime.now(UTC))
                    )
        self._workers = workers
        await self._publish()
        return workers

    async def keep_publishing(self) -> None:
        """Workers also become late while NATS is down, when `refresh` fails."""
        while True:
            await anyio.sleep(_POLL_INTERVAL)
            await self._publish()

    async def _publish(self) -> None:
        name_counts, states = Counter[str](), []
        for worker in sorted(self._workers, key=lambda worker: worker.report.name):
            name, capacity, dropped, keys = worker.report
            name_counts[name] += 1
            unique_name = name if name_counts[name] == 1 else f"{name} ({name_counts[name]})"
            states.append(WorkerState(unique_name, capacity, len(keys), dropped, worker.seen, worker.is_late))
        self._store.workers = states
        # `seen` and `dropped` change too often for each change to reload the clients.
        summary = [(state.name, state.capacity, state.stations, state.late) for state in states]
        if summary != self._journaled:
            self._journaled = summary
            await self._store.write(Store.append_reload)
