"""The monitor's list as a work queue: one message a station, which stays for as long as the station does."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import anyio
from nats.js.errors import APIError, NotFoundError

from streamtag.monitor.cluster.protocol import encode_station, key_of, stations_stream
from streamtag.monitor.station import Station
from streamtag.transports.nats.connection import TOO_LARGE, Link, side_by_side

_SIDE_BY_SIDE = 16
_SECONDS_BETWEEN_CHECKS = 5.0
_ALREADY_THERE = 10071


class Offers:
    def __init__(self, link: Link, warn: Callable[[str], None]) -> None:
        self.names: dict[str, str] = {}
        """By key."""
        self._link = link
        self._warn = warn
        self._stream = stations_stream(link)
        self._bodies: dict[str, bytes] = {}
        self._changed = anyio.Event()
        self._published_state: object = None

    def set(self, stations: Sequence[Station]) -> None:
        encoded = [(station.name, *encode_station(station)) for station in stations]
        self.names = {key: name for name, key, _ in encoded}
        self._bodies = {key: body for _, key, body in encoded}
        self._changed.set()

    async def publish(self) -> None:
        """Make the queue match the list, touching no station that stays; then wait for a change."""
        if self._changed.is_set():
            self._changed, self._published_state = anyio.Event(), None
        if await self._state() != self._published_state:
            bodies, listed = self._bodies, set(map(key_of, await self._link.subjects(self._stream)))
            if self._published_state is not None and listed - bodies.keys():
                self._warn(
                    f"restoring the stations in {self._link.name}: has another monitor the same prefix?"
                )
            self._published_state = None
            await side_by_side(listed - bodies.keys(), self._withdraw, _SIDE_BY_SIDE)
            missing = [key for key in bodies if key not in listed]
            await side_by_side(missing, lambda key: self._offer(key, bodies[key]), _SIDE_BY_SIDE)
            self._published_state = await self._state()
        with anyio.move_on_after(_SECONDS_BETWEEN_CHECKS):
            await self._changed.wait()

    async def _state(self) -> object:
        try:
            state = (await self._link.jetstream.stream_info(self._stream)).state
        except NotFoundError:  # the server has come back empty
            self._published_state = None
            raise
        return state.messages, state.last_seq

    async def _offer(self, key: str, body: bytes) -> None:
        only_once = {"Nats-Expected-Last-Subject-Sequence": "0"}
        try:
            if not await self._link.store(f"{self._link.prefix}.stations.{key}", body, only_once):
                self._warn(f"{self.names.get(key)}: the station cannot be offered to workers: {TOO_LARGE}")
        except APIError as error:
            if error.err_code != _ALREADY_THERE:
                raise

    async def _withdraw(self, key: str) -> None:
        with suppress(NotFoundError):
            message = await self._link.jetstream.get_last_msg(
                self._stream, f"{self._link.prefix}.stations.{key}"
            )
            await self._link.jetstream.delete_msg(self._stream, message.seq or 0)
