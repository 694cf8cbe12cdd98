"""A worker's hold on its stations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import anyio
from nats.aio.msg import Msg

from streamtag.monitor.cluster.protocol import (
    CONSUMER,
    LEASE_SECONDS,
    decode_station,
    key_of,
    request_subject,
    stations_stream,
)
from streamtag.monitor.cluster.worker.outbox import Outbox
from streamtag.monitor.watching.supervisor import Supervisor
from streamtag.transports.nats.connection import REQUEST_TIMEOUT, NatsConnection
from streamtag.transports.nats.pull import pull

_PULL_BATCH = 16  # workers that wait take turns, so small pulls spread the stations evenly
_PULL_TIMEOUT = 1.0
_POLL_INTERVAL = 0.25
_SECONDS_HELD = LEASE_SECONDS - 2 * _POLL_INTERVAL  # stop before the server reassigns it


@dataclass(slots=True)
class _Lease:
    name: str
    ack_subject: str
    confirmed_at: float
    """When we sent the last request that was answered. The server's timer started no earlier."""


class Leases:
    """Starts and stops stations as their leases begin and end.

    A lease is a message pulled from the work queue. The worker renews it by marking it in progress.
    """

    def __init__(
        self,
        connection: NatsConnection,
        supervisor: Supervisor,
        outbox: Outbox,
        capacity: int,
        warn: Callable[[str], None],
    ) -> None:
        self._connection = connection
        self._supervisor = supervisor
        self._outbox = outbox
        self._capacity = capacity
        self._warn = warn
        self._held: dict[str, _Lease] = {}
        self._key_by_name: dict[str, str] = {}
        self._checked_state: object = None
        self._acquired_subject = f"{connection.prefix}.claims"

    @property
    def keys(self) -> list[str]:
        return list(self._held)

    async def listen(self, worker_id: str) -> None:
        """If a server loses track, it hands out a station that is still held. The newer lease wins."""

        async def release(message: Msg) -> None:
            self._drop(_keys_in(message))

        async def resend(message: Msg) -> None:
            self._outbox.resend(self._held[key].name for key in _keys_in(message) if key in self._held)

        subscribe = self._connection.client.subscribe
        await subscribe(self._acquired_subject, cb=release)
        await subscribe(request_subject(self._connection, worker_id, "release"), cb=release)
        await subscribe(request_subject(self._connection, worker_id, "retell"), cb=resend)

    async def acquire_more(self) -> None:
        await self._outbox.wait_for_room()  # else the first events of the new stations would be dropped
        if not (room := self._capacity - len(self._held)):
            await anyio.sleep(_POLL_INTERVAL)
            return
        asked_at, taken, unreadable = anyio.current_time(), [], []

        def take(message: Msg) -> None:
            if station := decode_station(message.data):
                key = key_of(message.subject)
                if (earlier := self._key_by_name.get(station.name, key)) != key:
                    self._drop([earlier])
                self._held[key] = _Lease(station.name, message.reply, asked_at)
                self._key_by_name[station.name] = key
                self._checked_state = None
                self._supervisor.start(station)
                taken.append(key)
            else:
                unreadable.append(message)

        stream = stations_stream(self._connection)
        await pull(self._connection, stream, CONSUMER, min(room, _PULL_BATCH), _PULL_TIMEOUT, take)
        if taken := [key for key in taken if key in self._held]:
            await self._connection.client.publish(self._acquired_subject, " ".join(taken).encode())
        for message in unreadable:
            self._warn(f"{message.subject} is not a station that can be watched")
            await message.term()

    async def renew(self) -> None:
        self._drop_expired()
        asked_at, leases = anyio.current_time(), list(self._held.values())
        await self._acknowledge(leases, b"+WPI")
        for lease in leases:
            lease.confirmed_at = asked_at

    async def drop_removed(self) -> None:
        stream = stations_stream(self._connection)
        state = (await self._connection.jetstream.stream_info(stream)).state
        if (state.messages, state.last_seq) != self._checked_state:
            before = dict(self._held)
            listed = set(map(key_of, await self._connection.subjects(stream)))
            self._checked_state = (state.messages, state.last_seq) if before == self._held else None
            self._drop([key for key in before.keys() - listed if self._held.get(key) is before[key]])

    async def keep_dropping_expired(self) -> None:
        while True:
            self._drop_expired()
            await anyio.sleep(_POLL_INTERVAL)

    async def release_all(self) -> None:
        self._drop_expired()
        leases = list(self._held.values())
        self._drop(self.keys)
        await self._acknowledge(leases, b"-NAK")

    async def _acknowledge(self, leases: list[_Lease], kind: bytes) -> None:
        """The server handles them in order, so its response to the last confirms them all."""
        self._connection.check()
        for lease in leases[:-1]:
            await self._connection.client.publish(lease.ack_subject, kind)
        if leases:
            await self._connection.client.request(leases[-1].ack_subject, kind, REQUEST_TIMEOUT)

    def _drop_expired(self) -> None:
        oldest = anyio.current_time() - _SECONDS_HELD
        if expired := [key for key, lease in self._held.items() if lease.confirmed_at < oldest]:
            self._drop(expired)
            self._warn(f"let go of {len(expired):,} of the stations: the claim on them has lapsed")

    def _drop(self, keys: Iterable[str]) -> None:
        for key in keys:
            if lease := self._held.pop(key, None):
                self._key_by_name.pop(lease.name, None)
                self._supervisor.stop(lease.name)
                self._outbox.forget(lease.name)


def _keys_in(message: Msg) -> list[str]:
    return message.data.decode(errors="replace").split()
