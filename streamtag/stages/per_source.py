"""Stages that keep a state for each source, and flush it when the source ends."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import anyio.lowlevel

from streamtag.errors import StreamtagError
from streamtag.events import Disconnected, Event, Packet, PcmBlock, Problem, SourceEnded
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.stages.pool import run_in_pool
from streamtag.transports.http.url import loggable

_log = logging.getLogger(__name__)
_BATCH_EVENTS = 256
_BATCH_SAMPLES = 1 << 20
_POOL_SAMPLES = 1 << 15  # fewer take less time than a hand-over to a thread


class Processor(Protocol):
    """The state that a stage keeps for one source."""

    def feed(self, event: Event) -> Iterator[Event]:
        """What takes the place of `event`."""

    def finish(self) -> Iterator[Event]:
        """What is left when the source ends."""


def warn_of_missing_decode(stage: str, source: str) -> str:
    """Log it, since a later stage may filter out the `Problem`. Returns the message."""
    message = f"{stage} needs samples, not packets: put decode() before it"
    _log.warning("%s: %s", loggable(source), message)
    return message


def per_source(
    start: Callable[[str], Processor], name: str, *, is_expensive: bool = False
) -> Stage[Event, Event]:
    """Give each source's events to a processor of its own. An error comes after what they still held.

    If `is_expensive`, a large batch is processed in the pool, all at once; so it must not grow much.
    """

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        processors: dict[str, Processor] = {}
        undecoded: set[str] = set()

        def process(batch: Sequence[Event]) -> Iterator[Event]:
            for event in batch:
                if isinstance(event, SourceEnded):  # it stays the last event of its source
                    undecoded.discard(event.source)
                    if event.source in processors:
                        yield from processors.pop(event.source).finish()
                    yield event
                    continue
                if event.source not in processors:
                    processors[event.source] = start(event.source)
                if isinstance(event, Packet) and event.source not in undecoded:
                    undecoded.add(event.source)
                    message = warn_of_missing_decode(name, event.source)
                    yield Problem("unsupported", message, source=event.source, code="stage.needs_decode")
                try:
                    yield from processors[event.source].feed(event)
                except StreamtagError as error:
                    error.source = event.source
                    raise
                if isinstance(event, Disconnected) and event.retry_delay is None:
                    yield from processors.pop(event.source).finish()

        failure = None
        try:
            async for batch in batches:
                if is_expensive and _count_samples(batch) > _POOL_SAMPLES:
                    yield await run_in_pool(list[Event], process(batch))
                    continue
                for index, part in enumerate(_batched(process(batch))):
                    if index:
                        await anyio.lowlevel.checkpoint()
                    yield part
        except StreamtagError as error:
            failure = error
        for processor in processors.values():
            for part in _batched(processor.finish()):
                yield part
        if failure:
            raise failure

    return Stage(linear(transform), needs_samples=name)


def _count_samples(batch: Sequence[Event]) -> int:
    return sum(event.samples.size for event in batch if isinstance(event, PcmBlock))


def _batched(events: Iterator[Event]) -> Iterator[list[Event]]:
    """Bounded, since one block can give thousands of overlapping windows."""
    batch: list[Event] = []
    samples = 0
    try:
        for event in events:
            batch.append(event)
            samples += event.samples.size if isinstance(event, PcmBlock) else 0
            if len(batch) >= _BATCH_EVENTS or samples >= _BATCH_SAMPLES:
                yield batch
                batch, samples = [], 0
    except StreamtagError:
        if batch:
            yield batch
        raise
    if batch:
        yield batch
