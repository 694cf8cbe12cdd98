"""Moves the workers' events from JetStream into the history."""

from datetime import UTC, datetime
from functools import partial

import anyio
from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig

from streamtag.monitor.cluster.event_codec import decode_event
from streamtag.monitor.history.async_store import AsyncStore
from streamtag.monitor.history.store import Store
from streamtag.monitor.models import MAX_TEXT_LENGTH, Observation
from streamtag.transports.nats.connection import REQUEST_TIMEOUT, NatsConnection
from streamtag.transports.nats.events import TIME_HEADER, WORKER_HEADER, events_stream
from streamtag.transports.nats.pull import pull

_PULL_BATCH = 1000
_PULL_TIMEOUT = 0.2
_ACK_WAIT = 3.0


class EventConsumer:
    """Pulls events in batches, and acknowledges them only after they are stored."""

    def __init__(self, connection: NatsConnection, store: AsyncStore) -> None:
        self._connection = connection
        self._store = store
        self._stream = events_stream(connection.prefix).name or ""
        self._consumer = f"monitor-{store.id}"
        self._is_synchronized = False

    async def set_up(self) -> None:
        """Each database has its own consumer, and so its own position in the stream."""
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
        """Wait until unacknowledged events are due again, so that newer ones do not overtake them."""
        await self.set_up()
        if (await self._connection.jetstream.consumer_info(self._stream, self._consumer)).num_ack_pending:
            await anyio.sleep(_ACK_WAIT + 0.5)

    def _read(self, message: Msg) -> Observation | None:
        headers = message.headers or {}
        if not (worker := headers.get(WORKER_HEADER)):
            return None  # from some other pipeline's sink
        time = _time(headers.get(TIME_HEADER, ""), message)
        try:
            return Observation(time, decode_event(message.data, time), worker[:MAX_TEXT_LENGTH])
        except ValueError:
            number = message.metadata.sequence.stream
            self._store.warn(f"skipped message {number} of {self._stream}: it is not an event")
            return None


def _time(stated: str, message: Msg) -> datetime:
    """The stated time, but no later than the server's. A fast clock would make later events look stale."""
    stored = message.metadata.timestamp.astimezone(UTC)
    try:
        return min(datetime.fromisoformat(stated).astimezone(UTC), stored)
    except (ValueError, OverflowError):
        return stored
