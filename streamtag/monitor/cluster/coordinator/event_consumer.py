"""The workers' events on their way into the history. Only what is stored is acknowledged."""

from datetime import UTC, datetime
from functools import partial

import anyio
from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig

from streamtag.monitor.cluster.protocol import MAX_NUMBER, parse
from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.history.database import storable
from streamtag.monitor.history.store import Store
from streamtag.monitor.models import MAX_TEXT_LENGTH, Observation
from streamtag.transports.nats.connection import REQUEST_TIMEOUT, NatsConnection
from streamtag.transports.nats.events import TIME_HEADER, WORKER_HEADER, events_stream
from streamtag.transports.nats.pull import pull

_PULL_BATCH = 1000
_PULL_TIMEOUT = 0.2
_ACK_WAIT = 3.0


class EventConsumer:
    def __init__(self, connection: NatsConnection, store: AsyncStore) -> None:
        self._connection = connection
        self._store = store
        self._stream = events_stream(connection.prefix).name or ""
        self._consumer = f"monitor-{store.id}"
        self._is_synchronized = False

    async def set_up(self) -> None:
        """Each database has its own place in the stream."""
        config = ConsumerConfig(
            durable_name=self._consumer,
            ack_policy=AckPolicy.EXPLICIT,
            ack_wait=_ACK_WAIT,
            max_deliver=-1,
            max_ack_pending=4 * _PULL_BATCH,
        )
        await self._connection.ensure_consumer(self._stream, config)

    async def store_some(self) -> None:
        if not self._is_synchronized:
            await self._synchronize()
        self._is_synchronized = False
        messages: list[Msg] = []
        is_whole = await pull(
            self._connection, self._stream, self._consumer, _PULL_BATCH, _PULL_TIMEOUT, messages.append
        )
        if observations := [observation for message in messages if (observation := self._read(message))]:
            await self._store.write(partial(Store.record, observations=observations))
        for message in messages[:-1]:
            await message.ack()
        if messages:
            await messages[-1].ack_sync(REQUEST_TIMEOUT)
        self._is_synchronized = is_whole

    async def _synchronize(self) -> None:
        """Events that were sent and not stored come again when their time is up. Let none overtake them."""
        await self.set_up()
        if (await self._connection.jetstream.consumer_info(self._stream, self._consumer)).num_ack_pending:
            await anyio.sleep(_ACK_WAIT + 0.5)

    def _read(self, message: Msg) -> Observation | None:
        headers = message.headers or {}
        if not (worker := headers.get(WORKER_HEADER)):
            return None  # from some other pipeline's sink
        event = parse(message.data)
        if isinstance(event, dict) and _is_valid(event):
            return Observation(_time(headers.get(TIME_HEADER, ""), message), event, worker[:MAX_TEXT_LENGTH])
        self._store.warn(
            f"skipped message {message.metadata.sequence.stream} of {self._stream}: it is not an event"
        )
        return None


def _is_valid(event: dict[str, object]) -> bool:
    return (
        isinstance(event.get("type"), str)
        and isinstance(source := event.get("source"), str)
        and source == storable(source[:MAX_TEXT_LENGTH])
        and isinstance(codec := event.get("codec"), str | None)
        and len(codec or "") <= MAX_TEXT_LENGTH
        and isinstance(bitrate := event.get("bitrate"), int | None)
        and 0 <= (bitrate or 0) < MAX_NUMBER
        and isinstance(seconds := event.get("duration") or 0, int | float)
        and 0 <= seconds < MAX_NUMBER
    )


def _time(stated: str, message: Msg) -> datetime:
    """Never after the server stored it: a worker whose clock is ahead would outrank the next one."""
    stored = message.metadata.timestamp.astimezone(UTC)
    try:
        return min(datetime.fromisoformat(stated).astimezone(UTC), stored)
    except (ValueError, OverflowError):
        return stored
