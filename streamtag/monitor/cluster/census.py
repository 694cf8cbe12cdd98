"""Which workers there are, and which stations none of them watches."""

from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

import anyio
from nats.js.errors import NotFoundError

from streamtag.events import jsonable
from streamtag.monitor.cluster.offers import Offers
from streamtag.monitor.cluster.streams import CLAIM_SECONDS, Report, workers_stream
from streamtag.monitor.hub import Hub
from streamtag.monitor.store import Store
from streamtag.transports.nats.link import Link

_SECONDS_TO_BE_TAKEN = 3.0


class Census:
    def __init__(self, link: Link, hub: Hub, offers: Offers) -> None:
        self._link = link
        self._hub = hub
        self._offers = offers
        self._unwatched_since: dict[str, float] = {}
        self._announced: list[tuple[str, int, int]] = []

    async def take(self) -> None:
        unwatched_since, self._unwatched_since = self._unwatched_since, {}  # a fault starts the count anew
        reports = sorted(await self._reports())
        self._hub.workers = [
            {
                "name": report.name,
                "capacity": report.capacity,
                "stations": len(report.keys),
                "dropped": report.dropped,
                "seen": jsonable(seen),
            }
            for report, seen in reports
        ]
        loads = [(report.name, report.capacity, len(report.keys)) for report, _ in reports]
        if loads != self._announced:
            await self._hub.write(Store.announce_reload)
            self._announced = loads

        now, names = anyio.current_time(), self._offers.names
        unwatched = names.keys() - {key for report, _ in reports for key in report.keys}
        self._unwatched_since = {key: unwatched_since.get(key, now) for key in unwatched}
        has_room = any(held < capacity for _, capacity, held in loads)
        patience = _SECONDS_TO_BE_TAKEN + has_room * CLAIM_SECONDS
        overdue = (names[key] for key, since in self._unwatched_since.items() if now - since >= patience)
        if news := [
            name for name in overdue if self._hub.stations.get(name, {}).get("status") != "unassigned"
        ]:
            await self._hub.write(partial(Store.set_unassigned, names=news))

    async def _reports(self) -> list[tuple[Report, datetime]]:
        """The stream forgets a worker that has not reported for as long as a claim lasts."""
        stream, reports = workers_stream(self._link), []
        for subject in await self._link.subjects(stream):
            with suppress(NotFoundError):
                message = await self._link.jetstream.get_last_msg(stream, subject)
                if report := Report.decode(message.data or b""):
                    reports.append((report, message.time or datetime.now(UTC)))
        return reports
