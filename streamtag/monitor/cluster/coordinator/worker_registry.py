"""Which workers there are, by their own reports."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import anyio
from nats.js.errors import NotFoundError

from streamtag.events import jsonable
from streamtag.monitor.cluster.protocol import WorkerReport, key_of, workers_stream
from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.history.store import Store
from streamtag.transports.nats.connection import NatsConnection

_LATE = timedelta(seconds=7)
_POLL_INTERVAL = 1.0


class RegisteredWorker(NamedTuple):
    id: str
    report: WorkerReport
    seen: datetime

    @property
    def is_late(self) -> bool:
        return datetime.now(UTC) - self.seen > _LATE


class WorkerRegistry:
    def __init__(self, connection: NatsConnection, store: AsyncStore) -> None:
        self._connection = connection
        self._store = store
        self._workers: list[RegisteredWorker] = []
        self._announced: list[dict[str, object]] = []

    async def refresh(self) -> list[RegisteredWorker]:
        """The newest first. The stream forgets one that has not reported for as long as a claim lasts."""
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
        """Workers also become late while NATS is away, and no roll can be called."""
        while True:
            await anyio.sleep(_POLL_INTERVAL)
            await self._publish()

    async def _publish(self) -> None:
        name_counts, shown = Counter[str](), []
        for worker in sorted(self._workers, key=lambda worker: worker.report.name):
            name, capacity, dropped, keys = worker.report
            name_counts[name] += 1
            shown.append(
                {
                    "name": name if name_counts[name] == 1 else f"{name} ({name_counts[name]})",
                    "capacity": capacity,
                    "stations": len(keys),
                    "dropped": dropped,
                    "seen": jsonable(worker.seen),
                    "late": worker.is_late,
                }
            )
        self._store.workers = shown
        if (news := [{**worker, "seen": None, "dropped": None} for worker in shown]) != self._announced:
            self._announced = news
            await self._store.write(Store.append_reload)
