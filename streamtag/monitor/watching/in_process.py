"""Watching the stations in this process."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, TypeAlias

import anyio

from streamtag.errors import TransportError
from streamtag.monitor.history.async_store import Hub
from streamtag.monitor.history.store import Store
from streamtag.monitor.models import Observation
from streamtag.monitor.station import Station
from streamtag.monitor.watching.fd_limit import make_room_for
from streamtag.monitor.watching.supervisor import supervising
from streamtag.stages.concurrent import background_tasks

Watch: TypeAlias = Callable[[Sequence[Station]], Awaitable[None]]
"""Has exactly these stations watched from now on."""

_MOST_WAITING = 50_000
_SECONDS_BETWEEN_COMMITS = 0.1
_SECONDS_TO_FINISH = 8.0


@asynccontextmanager
async def watching_here(hub: Hub, source_options: Mapping[str, Any]) -> AsyncIterator[Watch]:
    send, receive = anyio.create_memory_object_stream[Observation](_MOST_WAITING)
    batch: list[Observation] = []

    async def store_waiting() -> None:
        batch.extend(receive.receive_nowait() for _ in range(receive.statistics().current_buffer_used))
        await hub.write(partial(Store.record, observations=batch))
        batch.clear()

    async def keep_storing() -> None:
        while True:
            batch.append(await receive.receive())
            await store_waiting()
            await anyio.sleep(_SECONDS_BETWEEN_COMMITS)

    async def watch(stations: Sequence[Station]) -> None:
        make_room_for(len(stations))
        await hub.set_stations(stations)
        supervisor.apply(stations)

    await hub.write(partial(Store.stop_listening, just_now=False))
    with send, receive:
        try:
            async with (
                background_tasks() as tasks,
                supervising(send.send, hub.warn, source_options) as supervisor,
            ):
                tasks.start_soon(keep_storing)
                yield watch
        finally:
            with anyio.move_on_after(_SECONDS_TO_FINISH, shield=True) as scope:
                await store_waiting()
                await hub.write(partial(Store.stop_listening, just_now=True))
            if scope.cancelled_caught and hub.fault:
                raise TransportError(f"{hub.fault}; the last {len(batch):,} events were not stored")
