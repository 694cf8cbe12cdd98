"""Which workers there are, by their own reports."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import anyio
from nats.js.errors import NotFoundError

from streamtag.events import jsonable
from streamtag.monitor.cluster.protocol import Report, key_of, workers_stream
from streamtag.monitor.history.async_store import Hub
from streamtag.monitor.history.store import Store
from streamtag.transports.nats.connection import Link

_LATE = timedelta(seconds=7)
_SECONDS_BETWEEN_LOOKS = 1.0


class Worker(NamedTuple):
    id: str
    report: Report
    seen: datetime

    @property
    def is_late(self) -> bool:
        return datetime.now(UTC) - self.seen > _LATE


class Roll:
    def __init__(self, link: Link, hub: Hub) -> None:
        self._link = link
        self._hub = hub
        self._workers: list[Worker] = []
        self._announced: list[dict[str, object]] = []

    async def call(self) -> list[Worker]:
        """The newest first. The stream forgets one that has not reported for as long as a claim lasts."""
        stream, workers = workers_stream(self._link), []
        for subject in sorted(await self._link.subjects(stream), reverse=True):
            with suppress(NotFoundError):
                message = await self._link.jetstream.get_last_msg(stream, subject)
                if report := Report.decode(message.data or b""):
                    workers.append(Worker(key_of(subject), report, message.time or datetime.now(UTC)))
        self._workers = workers
        await self._show()
        return workers

    async def keep_showing(self) -> None:
        """Workers also become late while NATS is away, and no roll can be called."""
        while True:
            await anyio.sleep(_SECONDS_BETWEEN_LOOKS)
            await self._show()

    async def _show(self) -> None:
        namesakes, shown = Counter[str](), []
        for worker in sorted(self._workers, key=lambda worker: worker.report.name):
            name, capacity, dropped, keys = worker.report
            namesakes[name] += 1
            shown.append(
                {
                    "name": name if namesakes[name] == 1 else f"{name} ({namesakes[name]})",
                    "capacity": capacity,
                    "stations": len(keys),
                    "dropped": dropped,
                    "seen": jsonable(worker.seen),
                    "late": worker.is_late,
                }
            )
        self._hub.workers = shown
        if (news := [{**worker, "seen": None, "dropped": None} for worker in shown]) != self._announced:
            self._announced = news
            await self._hub.write(Store.announce_reload)
