"""Holding what the workers report against the history, and putting right where the two differ."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from functools import partial
from typing import Generic, Literal, TypeVar

import anyio

from streamtag.monitor.cluster.coordinator.work_queue import Offers
from streamtag.monitor.cluster.coordinator.worker_registry import Roll, Worker
from streamtag.monitor.cluster.protocol import CLAIM_SECONDS, request_subject
from streamtag.monitor.history.async_store import Hub
from streamtag.monitor.history.store import State, Store
from streamtag.transports.nats.connection import Link

T = TypeVar("T")
_SECONDS_TO_BE_TAKEN = 3.0
_SECONDS_TO_BE_HEARD = 5.0
_SECONDS_TO_BE_HANDED_OVER = 10.0
_SECONDS_TO_ASK_AGAIN = 30.0
_MOST_A_REQUEST = 1000


class _Patience(Generic[T]):
    """Tells what has stayed wrong for a while: most things are wrong only until the next report or event."""

    def __init__(self) -> None:
        self.since: dict[T, float] = {}

    def overdue(self, wrong: Iterable[T], seconds: float, again_after: float = 0.0) -> list[T]:
        now = anyio.current_time()
        self.since = {each: self.since.get(each, now) for each in wrong}
        overdue = [each for each, since in self.since.items() if now - since >= seconds]
        self.since |= dict.fromkeys(overdue, now - seconds + again_after)
        return overdue


class Census:
    def __init__(self, link: Link, hub: Hub, offers: Offers, roll: Roll) -> None:
        self._link = link
        self._hub = hub
        self._offers = offers
        self._roll = roll
        self._taken_at = 0.0
        self._last_held: dict[str, datetime] = {}
        """By name: the time of the last report that had each station."""
        self._unwatched = _Patience[tuple[str, int]]()
        self._unheard = _Patience[tuple[str, str]]()
        self._doubled = _Patience[tuple[str, str]]()

    async def take(self) -> None:
        began_at = anyio.current_time()
        workers = await self._roll.call()
        if began_at - self._taken_at > _SECONDS_TO_BE_TAKEN:  # a fault starts the counts anew
            for patience in (self._unwatched, self._unheard, self._doubled):
                patience.since.clear()
        self._note_held(workers)
        await self._mark_unwatched(workers)
        await self._correct([worker for worker in workers if not worker.is_late])
        self._taken_at = anyio.current_time()

    def _note_held(self, workers: list[Worker]) -> None:
        names, held = self._offers.names, self._last_held
        for worker in sorted(workers, key=lambda worker: worker.seen):
            held |= {names[key]: worker.seen for key in worker.report.keys if key in names}
        if len(held) > len(names):
            self._last_held = {name: held[name] for name in names.values() if name in held}

    async def _mark_unwatched(self, workers: list[Worker]) -> None:
        reports = [worker.report for worker in workers]
        keys = self._offers.names.keys() - {key for report in reports for key in report.keys}
        # Each event starts the count anew: it comes sooner than the report of the worker that took over.
        unwatched = [
            (state["name"], state["heard_ms"])
            for state in map(self._state, keys)
            if state and state["status"] != "unassigned"
        ]
        has_room = any(len(report.keys) < report.capacity for report in reports)
        if overdue := self._unwatched.overdue(unwatched, _SECONDS_TO_BE_TAKEN + has_room * CLAIM_SECONDS):
            last_held = {name: self._last_held.get(name) for name, _ in overdue}
            await self._hub.write(partial(Store.set_unassigned, last_held=last_held))

    async def _correct(self, workers: list[Worker]) -> None:
        """A station may be quiet for days, and a worker can miss the notice that another has its station."""
        held, unheard, doubled = set[str](), [], []
        for worker in workers:
            for key in worker.report.keys:
                if key in held:
                    doubled.append((worker.id, key))
                elif self._state(key).get("status") in ("connecting", "unassigned"):
                    unheard.append((worker.id, key))
                held.add(key)
        await self._ask("retell", self._unheard.overdue(unheard, _SECONDS_TO_BE_HEARD, _SECONDS_TO_ASK_AGAIN))
        await self._ask(
            "release", self._doubled.overdue(doubled, _SECONDS_TO_BE_HANDED_OVER, _SECONDS_TO_ASK_AGAIN)
        )

    async def _ask(self, request: Literal["retell", "release"], claims: list[tuple[str, str]]) -> None:
        by_worker = defaultdict(list)
        for worker_id, key in claims:
            by_worker[worker_id].append(key)
        for worker_id, keys in by_worker.items():
            for start in range(0, len(keys), _MOST_A_REQUEST):
                body = " ".join(keys[start : start + _MOST_A_REQUEST]).encode()
                await self._link.client.publish(request_subject(self._link, worker_id, request), body)

    def _state(self, key: str) -> State:
        return self._hub.stations.get(self._offers.names.get(key, ""), {})
