"""Ending a recording after an amount of audio."""

from streamtag.events import Disconnected, Event, Packet
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear


def hang_up_after(seconds: float) -> Stage[Event, Event]:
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
