"""The workers' events on their way into the history. Only what is stored is acknowledged."""

from datetime import UTC, datetime
from functools import partial

import anyio
from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig

from streamtag.monitor.cluster.protocol import LARGEST_NUMBER, parse
from streamtag.monitor.history.async_store import Hub
from streamtag.monitor.history.database import storable
from streamtag.monitor.history.store import Store
from streamtag.monitor.models import LONGEST_TEXT, Observation
from streamtag.transports.nats.connection import SECONDS_TO_ANSWER, Link
from streamtag.transports.nats.events import TIME_HEADER, WORKER_HEADER, events_stream
from streamtag.transports.nats.pull import pull

_MOST_A_PULL = 1000
_SECONDS_A_PULL = 0.2
_SECONDS_TO_ACKNOWLEDGE = 3.0


class Intake:
    def __init__(self, link: Link, hub: Hub) -> None:
        self._link = link
        self._hub = hub
        self._stream = events_stream(link.prefix).name or ""
        self._consumer = f"monitor-{hub.id}"
        self._is_in_step = False

    async def set_up(self) -> None:
        """Each database has its own place in the stream."""
        config = ConsumerConfig(
            durable_name=self._consumer,
            ack_policy=AckPolicy.EXPLICIT,
            ack_wait=_SECONDS_TO_ACKNOWLEDGE,
            max_deliver=-1,
            max_ack_pending=4 * _MOST_A_PULL,
        )
        await self._link.ensure_consumer(self._stream, config)

    async def store_some(self) -> None:
        if not self._is_in_step:
            await self._get_in_step()
        self._is_in_step = False
        messages: list[Msg] = []
        is_whole = await pull(
            self._link, self._stream, self._consumer, _MOST_A_PULL, _SECONDS_A_PULL, messages.append
        )
        if observations := [observation for message in messages if (observation := self._read(message))]:
            await self._hub.write(partial(Store.record, observations=observations))
        for message in messages[:-1]:
            await message.ack()
        if messages:
            await messages[-1].ack_sync(SECONDS_TO_ANSWER)
        self._is_in_step = is_whole

    async def _get_in_step(self) -> None:
        """Events that were sent and not stored come again when their time is up. Let none overtake them."""
        await self.set_up()
        if (await self._link.jetstream.consumer_info(self._stream, self._consumer)).num_ack_pending:
            await anyio.sleep(_SECONDS_TO_ACKNOWLEDGE + 0.5)

    def _read(self, message: Msg) -> Observation | None:
        headers = message.headers or {}
        if not (worker := headers.get(WORKER_HEADER)):
            return None  # from some other pipeline's sink
        event = parse(message.data)
        if isinstance(event, dict) and _is_sound(event):
            return Observation(_time(headers.get(TIME_HEADER, ""), message), event, worker[:LONGEST_TEXT])
        self._hub.warn(
            f"skipped message {message.metadata.sequence.stream} of {self._stream}: it is not an event"
        )
        return None


def _is_sound(event: dict[str, object]) -> bool:
    return (
        isinstance(event.get("type"), str)
        and isinstance(source := event.get("source"), str)
        and source == storable(source[:LONGEST_TEXT])
        and isinstance(codec := event.get("codec"), str | None)
        and len(codec or "") <= LONGEST_TEXT
        and isinstance(bitrate := event.get("bitrate"), int | None)
        and 0 <= (bitrate or 0) < LARGEST_NUMBER
        and isinstance(seconds := event.get("duration") or 0, int | float)
        and 0 <= seconds < LARGEST_NUMBER
    )


def _time(stated: str, message: Msg) -> datetime:
    """Never after the server stored it: a worker whose clock is ahead would outrank the next one."""
    stored = message.metadata.timestamp.astimezone(UTC)
    try:
        return min(datetime.fromisoformat(stated).astimezone(UTC), stored)
    except (ValueError, OverflowError):
        return stored
