"""Ending a pipeline after an amount of audio."""

from dataclasses import replace

from streamtag.events import Disconnected, Event, Packet, PcmBlock
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear


def first_seconds(seconds: float) -> Stage[Event, Event]:
    """Pass events on until their samples add up to `seconds`, cutting the last block to fit."""

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        left = seconds
        async for batch in batches:
            for index, event in enumerate(batch):
                if isinstance(event, PcmBlock):
                    frames = round(min(left * event.sample_rate, len(event.samples) + 1))
                    if frames <= len(event.samples):
                        yield [*batch[:index], replace(event, samples=event.samples[:frames])]
                        return
                    left -= event.duration
            yield batch

    return Stage(linear(transform))


def disconnect_after(seconds: float) -> Stage[Event, Event]:
    """End with a `Disconnected`, which tells a recorder that the track was not over."""

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        left = seconds
        async for batch in batches:
            for index, event in enumerate(batch):
                if isinstance(event, Packet):
                    if left < 1e-6 < event.duration:
                        yield [*batch[:index], Disconnected("the time is up", source=event.source)]
                        return
                    left -= event.silence + event.duration
            yield batch

    return Stage(linear(transform))
