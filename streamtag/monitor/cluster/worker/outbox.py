"""A worker's events, kept until JetStream has stored them."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from itertools import islice

from streamtag.monitor.cluster.worker.last_state import Recap
from streamtag.monitor.models import Observation
from streamtag.stages.notifier import Bell
from streamtag.transports.nats.connection import TOO_LARGE, Link
from streamtag.transports.nats.events import Letter, publish

_MOST_AT_ONCE = 256
_MOST_NAMED = 5


class Outbox:
    def __init__(self, link: Link, worker: str, size: int, warn: Callable[[str], None]) -> None:
        self.dropped = 0
        self._link = link
        self._worker = worker
        self._size = size
        self._warn = warn
        self._letters: deque[Letter] = deque()
        self._changed = Bell()
        self._losses: _Losses | None = None
        self._recap = Recap()
        self._to_retell: set[str] = set()

    @property
    def has_room(self) -> bool:
        return len(self._letters) <= self._size // 2

    async def put(self, observation: Observation) -> None:
        """Never waits. When it is full the newest go, so that the history has one gap and no disorder."""
        self._recap.note(observation)
        letter = Letter.of(observation.event, observation.time)
        if len(self._letters) < self._size:
            self._letters.append(letter)
            self._changed.ring()
        else:
            if self._losses is None:
                self._warn(f"the buffer of {self._size:,} events is full: dropping new events")
            self._drop(letter)

    def retell(self, stations: Iterable[str]) -> None:
        """Say again how these are and what they play, as soon as there is room."""
        self._to_retell.update(stations)
        while self._to_retell and self.has_room:
            for observation in self._recap.of(self._to_retell.pop(), datetime.now(UTC)):
                self._letters.append(Letter.of(observation.event, observation.time))
        self._changed.ring()

    def forget(self, station: str) -> None:
        self._recap.forget(station)

    async def send_some(self) -> None:
        await self._changed.until(lambda: self._letters)
        letters = list(islice(self._letters, _MOST_AT_ONCE))
        await publish(self._link, letters, self._worker)
        for letter in letters:
            self._letters.popleft()
            if letter.problem:
                self.dropped += 1
                self._warn(f"{letter.source}: dropped a {letter.type} event: {TOO_LARGE}")
        self._changed.ring()
        if self.has_room:
            missed = self._losses.stations if self._losses else ()
            self._tell_losses()
            self.retell(missed)

    async def wait_for_room(self) -> None:
        await self._changed.until(lambda: self.has_room)

    async def emptied(self) -> None:
        await self._changed.until(lambda: not self._letters)

    def close(self) -> None:
        for letter in self._letters:
            if letter.problem or not letter.is_settled:
                self._drop(letter)
        self._letters.clear()
        self._tell_losses()

    def _drop(self, letter: Letter) -> None:
        self.dropped += 1
        self._losses = self._losses or _Losses(letter.time)
        self._losses.add(letter)

    def _tell_losses(self) -> None:
        if self._losses:
            self._warn(str(self._losses))
        self._losses = None


class _Losses:
    def __init__(self, time: datetime) -> None:
        self._first = self._last = time
        self._types = Counter[str]()
        self.stations: set[str] = set()

    def add(self, letter: Letter) -> None:
        self._first, self._last = min(self._first, letter.time), max(self._last, letter.time)
        self._types[letter.type] += 1
        self.stations.add(letter.source)

    def __str__(self) -> str:
        types = ", ".join(f"{count:,} {kind}" for kind, count in self._types.most_common())
        more = len(self.stations) - _MOST_NAMED
        names = ", ".join(sorted(self.stations)[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
        period = f"{self._first:%Y-%m-%d %H:%M:%S} to {self._last:%Y-%m-%d %H:%M:%S} UTC"
        return f"dropped {self._types.total():,} events ({types}) from {period}, of {names}"
