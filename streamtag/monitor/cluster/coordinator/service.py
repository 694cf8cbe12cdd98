"""Having the stations watched by workers."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial

from streamtag.errors import LimitError
from streamtag.monitor.cluster.coordinator.event_consumer import Intake
from streamtag.monitor.cluster.coordinator.reconciler import Census
from streamtag.monitor.cluster.coordinator.work_queue import Offers
from streamtag.monitor.cluster.coordinator.worker_registry import Roll
from streamtag.monitor.cluster.protocol import MOST_STATIONS, ensure_streams
from streamtag.monitor.cluster.retry_loop import Chores
from streamtag.monitor.history.async_store import Hub
from streamtag.monitor.station import Station
from streamtag.monitor.watching.in_process import Watch
from streamtag.stages.concurrent import background_tasks
from streamtag.transports.nats.connection import connect
from streamtag.transports.nats.options import Access

_SECONDS_BETWEEN_CENSUSES = 1.0


@asynccontextmanager
async def watching_on_workers(hub: Hub, access: Access) -> AsyncIterator[Watch]:
    """When this ends, the stations stay offered: the workers go on, and their events wait in the stream."""
    async with connect(access, "streamtag monitor") as link, background_tasks() as tasks:

        async def watch(stations: Sequence[Station]) -> None:
            if len(stations) > MOST_STATIONS:
                raise LimitError(f"one monitor can share out at most {MOST_STATIONS:,} stations")
            is_first = not offers.names
            await hub.set_stations(stations)
            offers.set(stations)
            if is_first:  # events and offers mean nothing before the list is known
                tasks.start_soon(chores.repeat, offers.publish)
                tasks.start_soon(chores.repeat, intake.store_some)
                tasks.start_soon(chores.repeat, census.take, _SECONDS_BETWEEN_CENSUSES)
                tasks.start_soon(roll.keep_showing)
                tasks.start_soon(chores.keep_repairing)

        chores, offers, intake = Chores(link, hub.warn), Offers(link, hub.warn), Intake(link, hub)
        roll = Roll(link, hub)
        census = Census(link, hub, offers, roll)
        await link.set_up(partial(ensure_streams, link))
        await link.set_up(intake.set_up)
        hub.workers, hub.is_cut_off = [], lambda: chores.is_in_trouble
        yield watch
