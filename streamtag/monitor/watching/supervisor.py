"""Runs one task for each station, and restarts it whenever it fails."""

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
from streamtag.transports import poller
from streamtag.transports.http.url import loggable

_log = logging.getLogger(__name__)
_BACKOFF = st.Backoff(first=1, longest=30)
# Thousands of stations share the memory, and none has a reason to send a large tag.
_LIMITS = st.Limits(
    tag_bytes=8 << 20, packet_bytes=1 << 20, header_bytes=1 << 20, junk_bytes=256 << 10, tail_bytes=256 << 10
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
        self._tasks = tasks
        self._report = report
        self._warn = warn
        self._options = {
            "limiter": st.ConnectionLimiter(),
            "limits": _LIMITS,
            "reconnect": _BACKOFF,
            **source_options,
        }
        self._running: dict[str, tuple[StationConfig, anyio.CancelScope]] = {}
        self._last_event_time: dict[str, datetime] = {}

    def apply(self, stations: Iterable[StationConfig]) -> None:
        """Watch these and no others. One that has not changed keeps its connection."""
        wanted = {station.name: station for station in stations}
        for name in self._running.keys() - wanted.keys():
            self.stop(name)
        for station in wanted.values():
            self.start(station)

    def start(self, station: StationConfig) -> None:
        if station.name not in self._running or self._running[station.name][0] != station:
            self.stop(station.name)
            self._running[station.name] = station, (scope := anyio.CancelScope())
            self._tasks.start_soon(self._supervise, station, scope)
            tune_gc(len(self._running))

    def stop(self, name: str) -> None:
        if name in self._running:
            self._running.pop(name)[1].cancel()
            self._last_event_time.pop(name, None)

    async def _supervise(self, station: StationConfig, scope: anyio.CancelScope) -> None:
        """A source reconnects by itself once it has worked. This loop covers every other failure."""
        decodes, failures, garbled_at = station.dead_air is not None, 0, -math.inf
        idle_timeout = self._options.get("idle_timeout", _IDLE_TIMEOUT)
        with scope:
            while True:
                started, watchdog = anyio.current_time(), Watchdog(idle_timeout)
                try:
                    await self._watch(station, decodes, watchdog)
                    reason = watchdog.reason if watchdog.scope.cancelled_caught else "the stream has ended"
                except st.MissingExtraError as error:
                    self._warn(f"{station.name}: dead air is not checked: {error.reason}")
                    decodes = False
                    continue
                except st.StreamtagError as error:
                    reason = error.reason
                except Exception as error:  # a bug must affect only this station
                    reason = f"internal error ({type(error).__name__})"
                    log_internal_error(station, error, (self._options.get("headers") or {}).values())
                now = anyio.current_time()
                if now - started > 2 * _BACKOFF.longest:  # it worked for a while
                    failures = 0
                delay = _BACKOFF._delay(failures)
                failures += 1
                event = st.Disconnected(reason, delay, source=station.name)
                if watchdog.scope.cancelled_caught and watchdog.has_played:
                    # A few lost bytes look the same until the next title, so a new connection decides.
                    if now - garbled_at > _SECONDS_TO_FORGET_GARBAGE:
                        event, delay = Recheck(reason, 0.0, source=station.name), 0.0
                    garbled_at = now
                name = loggable(station.name)
                _log.info("%s: %s; restart %d in %.1f s", name, loggable(reason), failures, delay)
                await self._observe(station, event)
                await anyio.sleep(delay)

    async def _watch(self, station: StationConfig, decodes: bool, watchdog: Watchdog) -> None:
        options = {**self._options, "encoding": station.encoding or self._options.get("encoding")}
        pipeline = st.source(station.url, name=station.name, packets=decodes, **options)
        pipeline |= st.tracks(pattern=station.pattern, ignore=station.ignore, repeat_on_reconnect=True)
        if decodes and station.dead_air:
            pipeline = (
                pipeline
                | st.decode(limits=_LIMITS)
                | st.silence(duration=station.dead_air, close_at_end=False)
            )
        with watchdog.scope:
            async with (pipeline | history_events(watchdog.observe)).open() as events:
                async for event in events:
                    await self._observe(station, event)

    async def _observe(self, station: StationConfig, event: st.Event) -> None:
        # The history sorts by time, so times must rise even in a burst or when the clock is set back.
        earliest = self._last_event_time.get(station.name, _NEVER) + _TICK
        time = self._last_event_time[station.name] = max(datetime.now(UTC), earliest)
        match event:
            case st.Track():
                event = _shortened(event, time)
            case st.Disconnected(reason=reason) if len(reason) > MAX_TEXT_LENGTH:
                event = replace(event, reason=reason[:MAX_TEXT_LENGTH])
            case st.Silence(start=start, end=None):
                event = DeadAir(start, duration=station.dead_air or 0.0, source=event.source)
        await self._report(Observation(time, event))


def _shortened(track: st.Track, time: datetime) -> st.Track:
    """The track at that time, with its texts cut to the length that is stored."""
    artist, title, album, artwork = (
        text and text[:MAX_TEXT_LENGTH] for text in (track.artist, track.title, track.album, track.artwork)
    )
    text = track.text[:MAX_TEXT_LENGTH]
    return st.Track(artist, title, album, artwork, track.ad, text, time, track.position, source=track.source)


@asynccontextmanager
async def supervising(
    report: Callable[[Observation], Awaitable[None]],
    warn: Callable[[str], None],
    source_options: Mapping[str, Any],
) -> AsyncIterator[Supervisor]:
    poller.allow_delay(_MAX_READ_DELAY)
    async with background_tasks() as tasks:
        yield Supervisor(tasks, report, warn, source_options)
