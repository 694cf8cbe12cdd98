"""A worker's events, kept until JetStream has stored them."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from itertools import islice

from streamtag.events import Disconnected, Header, Silence
from streamtag.monitor.cluster.event_codec import encode_event
from streamtag.monitor.models import DeadAir, Observation
from streamtag.stages.notifier import Notifier
from streamtag.transports.nats.connection import TOO_LARGE, NatsConnection
from streamtag.transports.nats.events import OutgoingEvent, publish

_BATCH_SIZE = 256
_MAX_NAMED = 5


class Outbox:
    """A bounded queue of events to publish. After dropping some, it resends the state of their stations."""

    def __init__(
        self, connection: NatsConnection, worker: str, size: int, warn: Callable[[str], None]
    ) -> None:
        self.dropped = 0
        self._connection = connection
        self._worker = worker
        self._size = size
        self._warn = warn
        self._events: deque[OutgoingEvent] = deque()
        self._changed = Notifier()
        self._unreported_drops: _DroppedEvents | None = None
        self._last_state = LastState()
        self._to_resend: set[str] = set()

    @property
    def has_room(self) -> bool:
        return len(self._events) <= self._size // 2

    async def put(self, observation: Observation) -> None:
        """Never waits. When full it drops the newest, so that the history has one gap and stays in order."""
        self._last_state.note(observation)
        outgoing = encode_event(observation)
        if len(self._events) < self._size:
            self._events.append(outgoing)
            self._changed.notify_all()
        else:
            if self._unreported_drops is None:
                self._warn(f"the buffer of {self._size:,} events is full: dropping new events")
            self._drop(outgoing)

    def resend(self, stations: Iterable[str]) -> None:
        """Queue the last state of these stations, as soon as there is room."""
        self._to_resend.update(stations)
        while self._to_resend and self.has_room:
            for observation in self._last_state.of(self._to_resend.pop(), datetime.now(UTC)):
                self._events.append(encode_event(observation))
        self._changed.notify_all()

    def forget(self, station: str) -> None:
        self._last_state.forget(station)

    async def send_some(self) -> None:
        await self._changed.until(lambda: self._events)
        events = list(islice(self._events, _BATCH_SIZE))
        await publish(self._connection, events, self._worker)
        for outgoing in events:
            self._events.popleft()
            if outgoing.problem:
                self.dropped += 1
                self._warn(f"{outgoing.source}: dropped a {outgoing.type} event: {TOO_LARGE}")
        self._changed.notify_all()
        if self.has_room:
            missed = self._unreported_drops.stations if self._unreported_drops else ()
            self._warn_of_dropped()
            self.resend(missed)

    async def wait_for_room(self) -> None:
        await self._changed.until(lambda: self.has_room)

    async def emptied(self) -> None:
        await self._changed.until(lambda: not self._events)

    def close(self) -> None:
        for outgoing in self._events:
            if outgoing.problem or not outgoing.is_settled:
                self._drop(outgoing)
        self._events.clear()
        self._warn_of_dropped()

    def _drop(self, outgoing: OutgoingEvent) -> None:
        self.dropped += 1
        self._unreported_drops = self._unreported_drops or _DroppedEvents(outgoing.time)
        self._unreported_drops.add(outgoing)

    def _warn_of_dropped(self) -> None:
        if self._unreported_drops:
            self._warn(str(self._unreported_drops))
        self._unreported_drops = None


class _DroppedEvents:
    """A summary of the events lost in one overflow, for the warning."""

    def __init__(self, time: datetime) -> None:
        self._first = self._last = time
        self._types = Counter[str]()
        self.stations: set[str] = set()

    def add(self, outgoing: OutgoingEvent) -> None:
        self._first, self._last = min(self._first, outgoing.time), max(self._last, outgoing.time)
        self._types[outgoing.type] += 1
        self.stations.add(outgoing.source)

    def __str__(self) -> str:
        types = ", ".join(f"{count:,} {kind}" for kind, count in self._types.most_common())
        more = len(self.stations) - _MAX_NAMED
        names = ", ".join(sorted(self.stations)[:_MAX_NAMED]) + (f" and {more:,} more" if more > 0 else "")
        period = f"{self._first:%Y-%m-%d %H:%M:%S} to {self._last:%Y-%m-%d %H:%M:%S} UTC"
        return f"dropped {self._types.total():,} events ({types}) from {period}, of {names}"


class LastState:
    """The few events that say how each station is now, for a monitor that has missed them."""

    def __init__(self) -> None:
        self._latest: defaultdict[str, dict[str, Observation]] = defaultdict(dict)
        """By station and type."""

    def note(self, observation: Observation) -> None:
        event = observation.event
        latest = self._latest[event.source]
        if isinstance(event, Disconnected) or Disconnected.type in latest:
            latest.clear()
        if isinstance(event, Header | Silence):
            latest.pop(Silence.type, None)
        if isinstance(event, DeadAir) or not isinstance(event, Silence):
            latest[event.type] = observation

    def of(self, station: str, now: datetime) -> list[Observation]:
        """The events are dated now, because the history ignores a status older than the one it has."""
        latest = self._latest.get(station, {}).values()
        time = max([now, *(observation.time for observation in latest)])
        return [Observation(time, observation.event) for observation in latest]

    def forget(self, station: str) -> None:
        self._latest.pop(station, None)
