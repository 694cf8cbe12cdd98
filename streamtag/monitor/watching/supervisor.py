"""Runs the stations as a `PipelineGroup`, which restarts each whenever it fails."""

import logging
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import anyio
from anyio.abc import TaskGroup

import streamtag as st
from streamtag.monitor.models import MAX_TEXT_LENGTH, DeadAir, Observation, Recheck, StationConfig
from streamtag.monitor.watching.event_filter import history_events
from streamtag.monitor.watching.internal_errors import log_internal_error
from streamtag.monitor.watching.process_tuning import tune_gc
from streamtag.monitor.watching.watchdog import Watchdog
from streamtag.stages.concurrent import background_tasks
from streamtag.stages.group import Member, reason_of
from streamtag.stages.queue import Queue
from streamtag.transports import poller
from streamtag.transports.http.url import loggable

_log = logging.getLogger(__name__)
_BACKOFF = st.Backoff(first=1, longest=30)
# Thousands of stations share the memory, and none has a reason to send a large tag.
_LIMITS = st.Limits(
    tag_bytes=8 << 20,
    packet_bytes=1 << 20,
    header_bytes=1 << 20,
    junk_bytes=256 << 10,
    tail_bytes=256 << 10,
    spool_bytes=1 << 30,
    status_bytes=4 << 20,
)
_IDLE_TIMEOUT = 30.0
_SECONDS_TO_FORGET_GARBAGE = 300.0
_MAX_READ_DELAY = 0.2  # stations that are read together cost less, and share a commit
_TICK, _NEVER = timedelta(milliseconds=1), datetime.min.replace(tzinfo=UTC)


class Supervisor:
    """Keeps stations connected and passes their events to `report`. No station can stall another."""

    def __init__(
        self,
        tasks: TaskGroup,
        report: Callable[[Observation], Awaitable[None]],
        warn: Callable[[str], None],
        source_options: Mapping[str, Any],
    ) -> None:
        self.report = report
        self.warn = warn
        self.options: dict[str, Any] = {
            "limiter": st.ConnectionLimiter(),
            "limits": _LIMITS,
            "reconnect": _BACKOFF,
            **source_options,
        }
        self._stations: dict[str, StationConfig] = {}
        self._group = st.PipelineGroup[st.Event]()
        tasks.start_soon(self._group.run)

    def apply(self, stations: Iterable[StationConfig]) -> None:
        """Watch these and no others. One that has not changed keeps its connection."""
        wanted = {station.name: station for station in stations}
        for name in self._stations.keys() - wanted.keys():
            self.stop(name)
        for station in wanted.values():
            self.start(station)

    def start(self, station: StationConfig) -> None:
        if self._stations.get(station.name) != station:
            self._stations[station.name] = station
            self._group._add(_StationMember(station, self))
            tune_gc(len(self._stations))

    def stop(self, name: str) -> None:
        self._stations.pop(name, None)
        self._group.remove(name)


class _StationMember(Member):
    """A source reconnects by itself once it has worked. The group restarts it after every other failure.

    Events go straight to `report`. Behind the group's one queue, a slow report would hold up all stations.
    """

    __slots__ = "_decodes", "_garbled_at", "_last_event_time", "_station", "_supervisor", "_watchdog"

    def __init__(self, station: StationConfig, supervisor: Supervisor) -> None:
        super().__init__(station.name, _BACKOFF)
        self._station = station
        self._supervisor = supervisor
        self._decodes = station.dead_air is not None and station.titles == "stream"
        self._garbled_at = -math.inf
        self._last_event_time = _NEVER

    async def play(self, queue: Queue[Any]) -> None:
        self._watchdog = watchdog = Watchdog(self._supervisor.options.get("idle_timeout", _IDLE_TIMEOUT))
        wanted = history_events(watchdog.observe, has_audio=self._station.titles == "stream")
        try:
            with watchdog.scope:
                async with (self._pipeline() | wanted).open() as events:
                    async for event in events:
                        await self._observe(event)
            return
        except st.MissingExtraError as error:
            self._supervisor.warn(f"{self.name}: dead air is not checked: {error.reason}")
            self._decodes = False
        await self.play(queue)

    async def prepare_restart(
        self, queue: Queue[Any], error: Exception | None, count: int, delay: float
    ) -> float:
        watchdog, now = self._watchdog, anyio.current_time()
        if error is None:
            reason = watchdog.reason if watchdog.scope.cancelled_caught else "the stream has ended"
        else:
            reason = reason_of(error)
            if not isinstance(error, st.StreamtagError):  # a bug must affect only this station
                headers = self._supervisor.options.get("headers") or {}
                log_internal_error(self._station, error, headers.values())
        event = st.Disconnected(reason, delay, source=self.name)
        if watchdog.scope.cancelled_caught and watchdog.has_played:
            # A few lost bytes look the same until the next title, so a new connection decides.
            if now - self._garbled_at > _SECONDS_TO_FORGET_GARBAGE:
                event, delay = Recheck(reason, 0.0, source=self.name), 0.0
            self._garbled_at = now
        _log.info("%s: %s; restart %d in %.1f s", loggable(self.name), loggable(reason), count, delay)
        await self._observe(event)
        return delay

    def _pipeline(self) -> st.Pipeline[st.Event]:
        station, options = self._station, self._supervisor.options
        options = {**options, "encoding": station.encoding or options.get("encoding")}
        options |= {"titles": station.titles, "insecure": station.insecure}
        pipeline = st.source(station.url, name=station.name, packets=self._decodes, **options)
        pipeline |= st.tracks(pattern=station.pattern, ignore=station.ignore, repeat_on_reconnect=True)
        if self._decodes and station.dead_air:
            pipeline |= st.decode(limits=_LIMITS) | st.silence(duration=station.dead_air, close_at_end=False)
        return pipeline

    async def _observe(self, event: st.Event) -> None:
        # The history sorts by time, so times must rise even in a burst or when the clock is set back.
        time = self._last_event_time = max(datetime.now(UTC), self._last_event_time + _TICK)
        match event:
            case st.Track():
                event = _shortened(event, time)
            case st.Disconnected(reason=reason) if len(reason) > MAX_TEXT_LENGTH:
                event = replace(event, reason=reason[:MAX_TEXT_LENGTH])
            case st.Silence(start=start, end=None):
                event = DeadAir(start, duration=self._station.dead_air or 0.0, source=event.source)
        await self._supervisor.report(Observation(time, event))


def _shortened(track: st.Track, time: datetime) -> st.Track:
    """The track at that time, with its texts cut to the length that is stored."""
    artist, title, album, artwork = (
        text and text[:MAX_TEXT_LENGTH] for text in (track.artist, track.title, track.album, track.artwork)
    )
    text = track.text[:MAX_TEXT_LENGTH]
    return replace(track, artist=artist, title=title, album=album, artwork=artwork, text=text, time=time)


@asynccontextmanager
async def supervising(
    report: Callable[[Observation], Awaitable[None]],
    warn: Callable[[str], None],
    source_options: Mapping[str, Any],
) -> AsyncIterator[Supervisor]:
    poller.allow_delay(_MAX_READ_DELAY)
    async with background_tasks() as tasks:
        yield Supervisor(tasks, report, warn, source_options)
