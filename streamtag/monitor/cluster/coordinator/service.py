"""Has the stations watched by workers."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial

from streamtag.errors import LimitError
from streamtag.monitor.cluster.coordinator.event_consumer import EventConsumer
from streamtag.monitor.cluster.coordinator.reconciler import Reconciler
from streamtag.monitor.cluster.coordinator.work_queue import WorkQueue
from streamtag.monitor.cluster.coordinator.worker_registry import WorkerRegistry
from streamtag.monitor.cluster.protocol import MAX_STATIONS, ensure_streams
from streamtag.monitor.cluster.retry_loop import RetryLoop
from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.models import StationConfig
from streamtag.monitor.watching.in_process import Watch
from streamtag.stages.concurrent import background_tasks
from streamtag.transports.nats.connection import connect
from streamtag.transports.nats.options import NatsOptions

_RECONCILE_INTERVAL = 1.0


@asynccontextmanager
async def watching_on_workers(store: AsyncStore, nats: NatsOptions) -> AsyncIterator[Watch]:
    """When this ends, the stations stay queued. The workers go on, and their events wait in the stream."""
    async with connect(nats, "streamtag monitor") as connection, background_tasks() as tasks:

        async def watch(stations: Sequence[StationConfig]) -> None:
            if len(stations) > MAX_STATIONS:
                raise LimitError(f"one monitor can share out at most {MAX_STATIONS:,} stations")
            is_first = not queue.names
            await store.set_stations(stations)
            queue.set(stations)
            if is_first:  # none of these can work before the list is known
                tasks.start_soon(retry_loop.repeat, queue.publish)
                tasks.start_soon(retry_loop.repeat, consumer.store_some)
                tasks.start_soon(retry_loop.repeat, reconciler.reconcile, _RECONCILE_INTERVAL)
                tasks.start_soon(registry.keep_publishing)
                tasks.start_soon(retry_loop.keep_repairing)

        retry_loop, queue, consumer = (
            RetryLoop(connection, store.warn),
            WorkQueue(connection, store.warn),
            EventConsumer(connection, store),
        )
        registry = WorkerRegistry(connection, store)
        reconciler = Reconciler(connection, store, queue, registry)
        await connection.set_up(partial(ensure_streams, connection))
        await connection.set_up(consumer.set_up)
        store.workers, store.is_nats_failing = [], lambda: retry_loop.is_failing
        yield watch
