"""One task a station, each kept going for ever, none able to stall or stop another."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

import anyio
from anyio.abc import TaskGroup

import streamtag as st
from streamtag.monitor.records import Observation
from streamtag.monitor.station import Station
from streamtag.stages.concurrent import background_tasks

_BACKOFF = st.Backoff(first=1, longest=30)
# Thousands of stations share the memory, and none has a reason to send a large tag.
_LIMITS = st.Limits(tag_bytes=8 << 20, packet_bytes=1 << 20, junk_bytes=256 << 10, tail_bytes=256 << 10)
_EVENTS_A_SECOND, _BURST = 100, 500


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
        self._running: dict[str, tuple[Station, anyio.CancelScope]] = {}

    def apply(self, stations: Iterable[Station]) -> None:
        """Watch these and no others. One that has not changed keeps its connection."""
        wanted = {station.name: station for station in stations}
        for name in self._running.keys() - wanted.keys():
            self.stop(name)
        for station in wanted.values():
            self.start(station)

    def start(self, station: Station) -> None:
        if station.name not in self._running or self._running[station.name][0] != station:
            self.stop(station.name)
            self._running[station.name] = station, (scope := anyio.CancelScope())
            self._tasks.start_soon(self._keep, station, scope)

    def stop(self, name: str) -> None:
        if name in self._running:
            self._running.pop(name)[1].cancel()

    async def _keep(self, station: Station, scope: anyio.CancelScope) -> None:
        """A source reconnects by itself once it has worked. This covers everything else."""
        decodes, failures = station.dead_air is not None, 0
        with scope:
            while True:
                try:
                    await self._watch(station, decodes)
                    reason = "the stream has ended"
                except st.MissingDecoderError as error:
                    self._warn(f"{station.name}: dead air is not checked: {error.reason}")
                    decodes = False
                    continue
                except st.StreamtagError as error:
                    reason = error.reason
                except Exception as error:  # a fault of ours must still cost only this station
                    reason = f"internal error ({type(error).__name__})"
                    self._warn(f"{station.name}: {reason}")
                delay = _BACKOFF.delay(failures)
                failures += 1
                await self._observe(st.Disconnected(reason, delay, source=station.name))
                await anyio.sleep(delay)

    async def _watch(self, station: Station, decodes: bool) -> None:
        options = {**self._options, "encoding": station.encoding or self._options.get("encoding")}
        pipeline = st.source(station.url, name=station.name, packets=decodes, **options)
        pipeline |= st.tracks(pattern=station.pattern, ignore=station.ignore, repeat_on_reconnect=True)
        if decodes and station.dead_air:
            pipeline = (
                pipeline
                | st.decode(limits=_LIMITS)
                | st.silence(duration=station.dead_air, close_at_end=False)
            )
        async with (pipeline | _news()).open() as events:
            async for event in events:
                await self._observe(event)

    async def _observe(self, event: st.Event) -> None:
        time = event.time if isinstance(event, st.Track) else datetime.now(UTC)
        await self._report(Observation(time, event.to_json()))


@st.stage
async def _news(events: AsyncIterator[st.Event]) -> AsyncIterator[st.Event]:
    """What a history needs. A station that floods us with anything is read more slowly."""
    last_format = None
    allowance, counted_at = float(_BURST), anyio.current_time()
    async for event in events:
        match event:
            case st.Packet() | st.PcmBlock():
                continue
            case st.Header(codec=codec, bitrate=bitrate) if (codec, bitrate) != last_format:
                last_format = codec, bitrate
                yield st.Header(
                    event.container, codec, event.sample_rate, event.channels, bitrate, source=event.source
                )
            case st.Disconnected(retry_delay=delay):
                last_format = None
                if delay is not None:  # else a playlist goes on with its next entry, or an error follows
                    yield event
            case st.Track() | st.Silence():
                yield event
        now = anyio.current_time()
        allowance, counted_at = min(_BURST, allowance + (now - counted_at) * _EVENTS_A_SECOND) - 1, now
        if allowance < 0:
            await anyio.sleep(-allowance / _EVENTS_A_SECOND)


@asynccontextmanager
async def supervising(
    report: Callable[[Observation], Awaitable[None]],
    warn: Callable[[str], None],
    source_options: Mapping[str, Any],
) -> AsyncIterator[Supervisor]:
    async with background_tasks() as tasks:
        yield Supervisor(tasks, report, warn, source_options)
