"""The sink for a sound device."""

import threading
from collections import deque
from collections.abc import AsyncIterator, Iterable
from contextlib import aclosing, asynccontextmanager

import anyio
import anyio.lowlevel

from streamtag.errors import FormatError, check_type
from streamtag.events import Connected, Disconnected, Event, Packet, PcmBlock, changed, with_source
from streamtag.pipeline import Batches, BatchGenerator, Opener, Stage
from streamtag.stages.concurrent import background_tasks, stray_cancellation_as_error
from streamtag.stages.per_source import warn_of_missing_decode
from streamtag.stages.pool import import_in_pool, import_unless_in_loop
from streamtag.transports.sound_device import LATENCY, SAMPLE_RATE, SoundDevice, open_sound_device

_BUFFER_MODULE = "streamtag.pcm.playback"  # loads NumPy
_LONGEST_BUFFER = 10.0
_POLL_INTERVAL = 0.05
_STEP = 0.25  # the seconds of audio that are converted at a time
_MOST_WAITING_EVENTS = 100_000


def play(device: str | None = None, *, buffer: float = 1.0) -> Stage[Event, Event]:
    """Play each `PcmBlock` of one source on a sound device, and pass every event on when it is heard.

    This needs the extra `play`. A device that is missing, or goes away, is a `TransportError`.

    Args:
        device: Its name, or a part of that; by default the system's.
        buffer: The seconds of audio to gather before the sound starts, or starts again after a stall.
    """
    check_type("device", device, str | None, "a name")
    check_type("buffer", buffer, int | float, "a number of seconds")
    if not 0 < buffer <= _LONGEST_BUFFER:
        raise ValueError(f"buffer must be more than 0, and at most {_LONGEST_BUFFER:g} seconds")
    import_unless_in_loop(_BUFFER_MODULE)

    @asynccontextmanager
    async def connect(upstream: Opener[Event]) -> AsyncIterator[Batches[Event]]:
        await import_in_pool(_BUFFER_MODULE)
        playback = _Playback(buffer)
        async with open_sound_device(device, playback.read) as opened, background_tasks() as tasks:
            tasks.start_soon(playback.fill, upstream)
            async with aclosing(playback.heard_events(opened)) as outgoing:
                yield outgoing

    return Stage(connect, needs_samples="play")


class _Playback:
    """Joins the task that fills the buffer, the device's thread, and the task that takes the events."""

    def __init__(self, prebuffer: float) -> None:
        from streamtag.pcm.convert import Converter
        from streamtag.pcm.playback import GapFader, PlaybackBuffer

        self._buffer = PlaybackBuffer(SAMPLE_RATE, prebuffer, LATENCY)
        self._lock = threading.Lock()
        self._fader = GapFader()
        self._converter = Converter(SAMPLE_RATE, mono=False)
        self._waiting: deque[tuple[int, Event]] = deque()
        """Each event, with the number of frames that come before it."""
        self._source: str | None = None
        self._error: Exception | None = None

    def read(self, frames: int) -> bytes:
        with self._lock:
            return self._buffer.read(frames).clip(-1, 1).tobytes()

    async def fill(self, upstream: Opener[Event]) -> None:
        try:
            await self._add_all(upstream)
            await self._write(self._converter.finish())
            self._buffer.has_ended = True
        finally:
            del self._converter  # soxr prints a page about leaks if a resampler is left at the exit

    async def _add_all(self, upstream: Opener[Event]) -> None:
        try:
            with stray_cancellation_as_error():
                async with upstream() as batches:
                    async for batch in batches:
                        for event in batch:
                            await self._add(event)
        except Exception as error:
            self._error = error  # raised once the audio before it has been heard

    async def heard_events(self, device: SoundDevice) -> BatchGenerator[Event]:
        buffer = self._buffer
        while not buffer.has_ended or self._waiting or buffer.heard < buffer.written:
            await anyio.sleep(_POLL_INTERVAL)
            device.check()
            with self._lock:
                problems = buffer.take_problems()
            events: list[Event] = [with_source(problem, self._source or "") for problem in problems]
            while self._waiting and self._waiting[0][0] <= buffer.heard:
                events.append(self._waiting.popleft()[1])
            if events:
                yield events
        if self._error:
            raise self._error

    async def _add(self, event: Event) -> None:
        match event:
            case Packet():
                raise FormatError(warn_of_missing_decode("play", event.source))
            case Connected():
                self._buffer.is_live = event.live
            case Disconnected():
                await self._write(self._converter.finish())
        await self._wait_for_room()
        self._waiting.append((self._buffer.written, event))
        if isinstance(event, PcmBlock):
            await self._add_samples(event)

    async def _add_samples(self, block: PcmBlock) -> None:
        from streamtag.pcm.convert import finite, to_stereo

        if self._source not in (None, block.source):
            raise FormatError("play takes the audio of one source, so it cannot follow a merge")
        self._source = block.source
        step = max(1, round(_STEP * block.sample_rate))
        for start in range(0, len(block.samples), step):
            samples = to_stereo(finite(block.samples[start : start + step]))
            if self._buffer.is_live:
                samples = self._fader.feed(samples, block.sample_rate)
            position = block.position + start / block.sample_rate
            await self._write(self._converter.feed(changed(block, samples=samples, position=position)))
            await anyio.lowlevel.checkpoint()

    async def _write(self, blocks: Iterable[Event]) -> None:
        for block in blocks:
            assert isinstance(block, PcmBlock)
            for start in range(0, len(block.samples), SAMPLE_RATE):
                await self._wait_for_room()
                with self._lock:
                    self._buffer.write(block.samples[start : start + SAMPLE_RATE])

    async def _wait_for_room(self) -> None:
        while self._is_full():  # noqa: ASYNC110  Room is made by the device's thread.
            await anyio.sleep(_POLL_INTERVAL)

    def _is_full(self) -> bool:
        """Events that a slow consumer has not taken count too, since they hold samples."""
        buffer, waiting = self._buffer, self._waiting
        oldest = min(buffer.heard, waiting[0][0]) if waiting else buffer.heard
        return buffer.written - oldest >= buffer.capacity or len(waiting) >= _MOST_WAITING_EVENTS
