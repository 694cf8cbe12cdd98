"""Watches the stations in the monitor's own process, and stores their events in batches."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, TypeAlias

import anyio

from streamtag.errors import TransportError
from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.history.store import Store
from streamtag.monitor.models import Observation, StationConfig
from streamtag.monitor.watching.process_tuning import raise_file_limit
from streamtag.monitor.watching.supervisor import supervising
from streamtag.stages.concurrent import background_tasks

Watch: TypeAlias = Callable[[Sequence[StationConfig]], Awaitable[None]]
"""Replaces the set of stations that are watched."""

_QUEUE_SIZE = 50_000
_SECONDS_BETWEEN_COMMITS = 0.1
_SECONDS_TO_FINISH = 8.0


@asynccontextmanager
async def watching_in_process(store: AsyncStore, source_options: Mapping[str, Any]) -> AsyncIterator[Watch]:
    send, receive = anyio.create_memory_object_stream[Observation](_QUEUE_SIZE)
    batch: list[Observation] = []

    async def store_waiting() -> None:
        batch.extend(receive.receive_nowait() for _ in range(receive.statistics().current_buffer_used))
        await store.write(partial(Store.record, observations=batch))
        batch.clear()

    async def keep_storing() -> None:
        while True:
            batch.append(await receive.receive())
            await store_waiting()
            await anyio.sleep(_SECONDS_BETWEEN_COMMITS)

    async def watch(stations: Sequence[StationConfig]) -> None:
        raise_file_limit(len(stations))
        await store.set_stations(stations)
        supervisor.apply(stations)

    await store.write(partial(Store.stop_listening, just_now=False))
    with send, receive:
        try:
            async with (
                background_tasks() as tasks,
                supervising(send.send, store.warn, source_options) as supervisor,
            ):
                tasks.start_soon(keep_storing)
                yield watch
        finally:
            with anyio.move_on_after(_SECONDS_TO_FINISH, shield=True) as scope:
                await store_waiting()
                await store.write(partial(Store.stop_listening, just_now=True))
            if scope.cancelled_caught and store.error:
                raise TransportError(f"{store.error}; the last {len(batch):,} events were not stored")
