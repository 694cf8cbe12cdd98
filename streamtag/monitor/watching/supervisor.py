"""One task a station, each kept going for ever, none able to stall or stop another."""

import math
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

import anyio
from anyio.abc import TaskGroup

import streamtag as st
from streamtag.events import jsonable
from streamtag.monitor.models import MAX_TEXT_LENGTH, SECOND_LOOK, Observation, StationConfig
from streamtag.monitor.watching.event_filter import news
from streamtag.monitor.watching.process_tuning import install_dns_executor, tune_gc
from streamtag.monitor.watching.watchdog import Watchdog
from streamtag.stages.concurrent import background_tasks
from streamtag.transports import poller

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
            self._tasks.start_soon(self._keep, station, scope)
            tune_gc(len(self._running))

    def stop(self, name: str) -> None:
        if name in self._running:
            self._running.pop(name)[1].cancel()
            self._last_event_time.pop(name, None)

    async def _keep(self, station: StationConfig, scope: anyio.CancelScope) -> None:
        """A source reconnects by itself once it has worked. This covers everything else."""
        decodes, failures, garbled_at = station.dead_air is not None, 0, -math.inf
        idle_timeout = self._options.get("idle_timeout", _IDLE_TIMEOUT)
        with scope:
            while True:
                started, watchdog = anyio.current_time(), Watchdog(idle_timeout, _LIMITS.junk_bytes)
                try:
                    await self._watch(station, decodes, watchdog)
                    reason = watchdog.reason if watchdog.scope.cancelled_caught else "the stream has ended"
                except st.MissingExtraError as error:
                    self._warn(f"{station.name}: dead air is not checked: {error.reason}")
                    decodes = False
                    continue
                except st.StreamtagError as error:
                    reason = error.reason
                except Exception as error:  # a fault of ours must still cost only this station
                    reason = f"internal error ({type(error).__name__})"
                    self._warn(f"{station.name}: {reason}")
                now = anyio.current_time()
                if now - started > 2 * _BACKOFF.longest:  # it was no mere attempt
                    failures = 0
                delay = _BACKOFF._delay(failures)
                failures += 1
                if watchdog.scope.cancelled_caught and watchdog.has_played:
                    # A few lost bytes look the same until the next title, so a new connection decides.
                    if now - garbled_at > _SECONDS_TO_FORGET_GARBAGE:
                        reason, delay = SECOND_LOOK, 0.0
                    garbled_at = now
                await self._observe(station, st.Disconnected(reason, delay, source=station.name))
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
            async with (pipeline | news(watchdog.notice)).open() as events:
                async for event in events:
                    await self._observe(station, event)

    async def _observe(self, station: StationConfig, event: st.Event) -> None:
        # The history goes by time, so a station's own must rise: in a burst, and when the clock is set back.
        time = datetime.now(UTC)
        time = self._last_event_time[station.name] = max(
            time, self._last_event_time.get(station.name, _NEVER) + _TICK
        )
        told = {
            key: value[:MAX_TEXT_LENGTH] if isinstance(value, str) else value
            for key, value in event.to_json().items()
        }
        if isinstance(event, st.Silence) and event.end is None:
            told["duration"] = station.dead_air
        elif isinstance(event, st.Track):
            told["time"] = jsonable(time)
        await self._report(Observation(time, told))


@asynccontextmanager
async def supervising(
    report: Callable[[Observation], Awaitable[None]],
    warn: Callable[[str], None],
    source_options: Mapping[str, Any],
) -> AsyncIterator[Supervisor]:
    install_dns_executor()
    poller.allow_delay(_MAX_READ_DELAY)
    async with background_tasks() as tasks:
        yield Supervisor(tasks, report, warn, source_options)
