"""Publishes the station list to JetStream."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import anyio
from nats.js.errors import APIError, NotFoundError

from streamtag.monitor.cluster.protocol import encode_station, key_of, stations_stream
from streamtag.monitor.models import StationConfig
from streamtag.transports.nats.connection import TOO_LARGE, NatsConnection, run_concurrently

_CONCURRENCY = 16
_SECONDS_BETWEEN_CHECKS = 5.0
_ALREADY_THERE = 10071


class WorkQueue:
    """One message for each station. It is never acknowledged, so it stays while the station is listed."""

    def __init__(self, connection: NatsConnection, warn: Callable[[str], None]) -> None:
        self.names: dict[str, str] = {}
        """The stations' names, by key."""
        self._connection = connection
        self._warn = warn
        self._stream = stations_stream(connection)
        self._bodies: dict[str, bytes] = {}
        self._changed = anyio.Event()
        self._published_state: object = None

    def set(self, stations: Sequence[StationConfig]) -> None:
        encoded = [(station.name, *encode_station(station)) for station in stations]
        self.names = {key: name for name, key, _ in encoded}
        self._bodies = {key: body for _, key, body in encoded}
        self._changed.set()

    async def publish(self) -> None:
        """Make the queue match the list, touching no station that stays; then wait for a change."""
        if self._changed.is_set():
            self._changed, self._published_state = anyio.Event(), None
        if await self._state() != self._published_state:
            bodies, listed = self._bodies, set(map(key_of, await self._connection.subjects(self._stream)))
            if self._published_state is not None and listed - bodies.keys():
                self._warn(
                    f"restoring the stations in {self._connection.name}: has another monitor the same prefix?"
                )
            self._published_state = None
            await run_concurrently(listed - bodies.keys(), self._delete, _CONCURRENCY)
            missing = [key for key in bodies if key not in listed]
            await run_concurrently(missing, lambda key: self._enqueue(key, bodies[key]), _CONCURRENCY)
            self._published_state = await self._state()
        with anyio.move_on_after(_SECONDS_BETWEEN_CHECKS):
            await self._changed.wait()

    async def _state(self) -> object:
        try:
            state = (await self._connection.jetstream.stream_info(self._stream)).state
        except NotFoundError:  # the server has come back empty
            self._published_state = None
            raise
        return state.messages, state.last_seq

    async def _enqueue(self, key: str, body: bytes) -> None:
        only_once = {"Nats-Expected-Last-Subject-Sequence": "0"}
        try:
            if not await self._connection.store(f"{self._connection.prefix}.stations.{key}", body, only_once):
                self._warn(f"{self.names.get(key)}: the station cannot be offered to workers: {TOO_LARGE}")
        except APIError as error:
            if error.err_code != _ALREADY_THERE:
                raise

    async def _delete(self, key: str) -> None:
        with suppress(NotFoundError):
            message = await self._connection.jetstream.get_last_msg(
                self._stream, f"{self._connection.prefix}.stations.{key}"
            )
            await self._connection.jetstream.delete_msg(self._stream, message.seq or 0)
