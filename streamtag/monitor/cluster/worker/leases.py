"""A worker's stations. Each is a message that it has pulled, and keeps by marking it in progress."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import anyio
from nats.aio.msg import Msg

from streamtag.monitor.cluster.protocol import (
    CLAIM_SECONDS,
    CONSUMER,
    decode_station,
    key_of,
    request_subject,
    stations_stream,
)
from streamtag.monitor.cluster.worker.outbox import Outbox
from streamtag.monitor.watching.supervisor import Supervisor
from streamtag.transports.nats.connection import SECONDS_TO_ANSWER, Link
from streamtag.transports.nats.pull import pull

_MOST_A_PULL = 16  # workers that wait take turns, so small pulls spread the stations evenly
_SECONDS_A_PULL = 1.0
_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_HELD = CLAIM_SECONDS - 2 * _SECONDS_BETWEEN_LOOKS  # we let go before the server gives it away


@dataclass(slots=True)
class _Claim:
    name: str
    ack_subject: str
    confirmed_at: float
    """When we sent the last request that the server answered: its own count began no sooner."""


class Claims:
    def __init__(
        self, link: Link, supervisor: Supervisor, outbox: Outbox, capacity: int, warn: Callable[[str], None]
    ) -> None:
        self._link = link
        self._supervisor = supervisor
        self._outbox = outbox
        self._capacity = capacity
        self._warn = warn
        self._held: dict[str, _Claim] = {}
        self._key_by_name: dict[str, str] = {}
        self._checked_state: object = None
        self._notices = f"{link.prefix}.claims"

    @property
    def keys(self) -> list[str]:
        return list(self._held)

    async def listen(self, worker_id: str) -> None:
        """If a server loses track, it hands out a station that is still held. The newer claim wins."""

        async def release(message: Msg) -> None:
            self._drop(_keys_in(message))

        async def retell(message: Msg) -> None:
            self._outbox.retell(self._held[key].name for key in _keys_in(message) if key in self._held)

        subscribe = self._link.client.subscribe
        await subscribe(self._notices, cb=release)
        await subscribe(request_subject(self._link, worker_id, "release"), cb=release)
        await subscribe(request_subject(self._link, worker_id, "retell"), cb=retell)

    async def take_more(self) -> None:
        await self._outbox.wait_for_room()  # else the first events of the new stations would be dropped
        if not (room := self._capacity - len(self._held)):
            await anyio.sleep(_SECONDS_BETWEEN_LOOKS)
            return
        asked_at, taken, unreadable = anyio.current_time(), [], []

        def take(message: Msg) -> None:
            if station := decode_station(message.data):
                key = key_of(message.subject)
                if (earlier := self._key_by_name.get(station.name, key)) != key:
                    self._drop([earlier])
                self._held[key] = _Claim(station.name, message.reply, asked_at)
                self._key_by_name[station.name] = key
                self._checked_state = None
                self._supervisor.start(station)
                taken.append(key)
            else:
                unreadable.append(message)

        stream = stations_stream(self._link)
        await pull(self._link, stream, CONSUMER, min(room, _MOST_A_PULL), _SECONDS_A_PULL, take)
        if taken := [key for key in taken if key in self._held]:
            await self._link.client.publish(self._notices, " ".join(taken).encode())
        for message in unreadable:
            self._warn(f"{message.subject} is not a station that can be watched")
            await message.term()

    async def renew(self) -> None:
        self._drop_lapsed()
        asked_at, claims = anyio.current_time(), list(self._held.values())
        await self._tell(claims, b"+WPI")
        for claim in claims:
            claim.confirmed_at = asked_at

    async def drop_removed(self) -> None:
        stream = stations_stream(self._link)
        state = (await self._link.jetstream.stream_info(stream)).state
        if (state.messages, state.last_seq) != self._checked_state:
            before = dict(self._held)
            listed = set(map(key_of, await self._link.subjects(stream)))
            self._checked_state = (state.messages, state.last_seq) if before == self._held else None
            self._drop([key for key in before.keys() - listed if self._held.get(key) is before[key]])

    async def keep_dropping_lapsed(self) -> None:
        while True:
            self._drop_lapsed()
            await anyio.sleep(_SECONDS_BETWEEN_LOOKS)

    async def hand_back(self) -> None:
        self._drop_lapsed()
        claims = list(self._held.values())
        self._drop(self.keys)
        await self._tell(claims, b"-NAK")

    async def _tell(self, claims: list[_Claim], word: bytes) -> None:
        """The server takes them in order, so its answer to the last is one to all."""
        self._link.check()
        for claim in claims[:-1]:
            await self._link.client.publish(claim.ack_subject, word)
        if claims:
            await self._link.client.request(claims[-1].ack_subject, word, SECONDS_TO_ANSWER)

    def _drop_lapsed(self) -> None:
        oldest = anyio.current_time() - _SECONDS_HELD
        if lapsed := [key for key, claim in self._held.items() if claim.confirmed_at < oldest]:
            self._drop(lapsed)
            self._warn(f"let go of {len(lapsed):,} of the stations: the claim on them has lapsed")

    def _drop(self, keys: Iterable[str]) -> None:
        for key in keys:
            if claim := self._held.pop(key, None):
                self._key_by_name.pop(claim.name, None)
                self._supervisor.stop(claim.name)
                self._outbox.forget(claim.name)


def _keys_in(message: Msg) -> list[str]:
    return message.data.decode(errors="replace").split()
